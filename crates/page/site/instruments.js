// The level, the tone and the waterfall, which show that the microphone hears.

import { byId, setText } from "./dom.js";
import { PALETTE } from "./palette.js";

const [LOW_HZ, HIGH_HZ] = [800, 2800];
const BIN_HZ = 24;
const WATERFALL_ROWS = 60;
/** The colours run from a little below the noise to this much above that. */
const RANGE_DB = 50;
/** The strongest bin of noise is about 8 dB above the median. */
const LEAST_TONE_DB = 14;
/** Figures that changed faster could not be read. */
const PIECES_PER_READING = 2;

const meter = /** @type {HTMLMeterElement} */ (byId("level"));
const canvas = /** @type {HTMLCanvasElement} */ (byId("waterfall"));
const context = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));

/** @param {number} peakDb */
function levelInWords(peakDb) {
  if (peakDb > meter.high) return "Too loud";
  if (peakDb >= meter.low) return "Good";
  return peakDb > meter.min ? "Too quiet" : "Silent";
}

/**
 * Gives a function to call after each piece of sound, with the size of its largest sample.
 * @param {AudioNode} source
 */
export function startInstruments(source) {
  const fftSize = 2 ** Math.round(Math.log2(source.context.sampleRate / BIN_HZ));
  const analyser = new AnalyserNode(source.context, { fftSize, smoothingTimeConstant: 0 });
  source.connect(analyser);
  const binHz = source.context.sampleRate / fftSize;
  const [first, end] = [LOW_HZ, HIGH_HZ].map((hz) => Math.round(hz / binHz));
  const [spectrumDb, image] = [new Float32Array(end), new ImageData(end - first, WATERFALL_ROWS)];
  [canvas.width, canvas.height] = [image.width, image.height];
  for (let at = 0; at < image.data.length; at += 4) image.data.set(PALETTE[0], at);
  let [pieces, loudest] = [0, 0];

  return (/** @type {number} */ peak) => {
    if (document.hidden) return;
    analyser.getFloatFrequencyData(spectrumDb);
    const bandDb = spectrumDb.subarray(first);
    const sortedDb = bandDb.slice().sort();
    const [medianDb, strongestDb] = [sortedDb[sortedDb.length >> 1], sortedDb[sortedDb.length - 1]];
    const floorDb = Math.max(medianDb - 8, strongestDb - RANGE_DB);
    image.data.copyWithin(4 * image.width, 0);
    bandDb.forEach((db, x) => image.data.set(PALETTE[Math.floor((255 * (db - floorDb)) / RANGE_DB)] ?? PALETTE[0], 4 * x));
    context.putImageData(image, 0, 0);

    loudest = Math.max(loudest, peak);
    if (++pieces % PIECES_PER_READING) return;
    const peakDb = Math.max(meter.min, Math.round(20 * Math.log10(loudest)));
    [meter.value, loudest] = [peakDb, 0];
    setText(byId("level-text"), levelInWords(peakDb));
    const toneHz = 10 * Math.round(((first + bandDb.indexOf(strongestDb)) * binHz) / 10);
    setText(byId("tone"), strongestDb - medianDb > LEAST_TONE_DB ? `${toneHz} Hz` : "None");
  };
}
