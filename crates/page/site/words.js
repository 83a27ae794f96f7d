// Times and pictures in words.

/** @import {Picture} from "./store.js" */

/** @param {number} seconds */
export function duration(seconds) {
  const whole = Math.round(Math.max(0, seconds));
  const parts = [whole >= 60 && `${Math.floor(whole / 60)}\u00a0min`, (whole % 60 || !whole) && `${whole % 60}\u00a0s`];
  return parts.filter(Boolean).join(" ");
}

/** @param {number} timeMs */
export function utc(timeMs) {
  return `${new Date(timeMs).toISOString().slice(0, 19).replace("T", " ")}\u00a0UTC`;
}

/** @param {Picture} picture */
export function title({ figures, source, is_checkpoint: isCheckpoint }) {
  if (isCheckpoint) return `${figures.mode_name}, being finished`;
  if (source === "merge") return `${figures.mode_name}, merged`;
  if (source === "trial") return `${figures.mode_name}, trial`;
  return figures.rows_received < figures.height ? `${figures.mode_name}, incomplete` : figures.mode_name;
}

/**
 * A recording need not say when it was made.
 * @param {Picture} picture
 */
export function when(picture) {
  return picture.start_ms === null ? `Decoded ${utc(picture.made_ms)}` : utc(picture.start_ms);
}

/**
 * The name of its files, much as in a station's archive.
 * @param {Picture} picture
 */
export function stem({ figures, source, start_ms: startMs, made_ms: madeMs, recording }) {
  const stamp = (/** @type {number} */ timeMs) => new Date(timeMs).toISOString().replace(/[-:]|\.\d+/g, "");
  const label = recording?.replace(/\.[^.]*$/, "").replace(/[^\p{L}\p{N}]/gu, "_").slice(0, 40);
  const offset = String(Math.floor(Math.max(0, figures.offset_s))).padStart(5, "0");
  const start = startMs === null && label ? `${label}_${offset}s` : stamp(startMs ?? madeMs);
  return `${start}_${figures.mode}${source === "merge" ? "_merged" : ""}`;
}
