// The colours of a waterfall.

const COLOURS = [
  [7, 10, 18],
  [24, 58, 138],
  [36, 170, 168],
  [246, 214, 74],
  [255, 255, 255],
];

/** Red, green, blue and alpha for each of 256 levels. */
export const PALETTE = Array.from({ length: 256 }, (_, level) => {
  const stop = (level / 256) * (COLOURS.length - 1);
  const [from, to] = COLOURS.slice(Math.floor(stop));
  return [...from.map((value, band) => value + (to[band] - value) * (stop % 1)), 255];
});
