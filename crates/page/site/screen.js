// The picture that is arriving, revealed row by row.

import { byId, setText } from "./dom.js";

/** @import {Figures} from "./decoder.js" */

/** The level of rows that have not come. */
const BLANK = 128;
/** Rows that came all at once are caught up with in about this time. */
const CATCH_UP_S = 4;

const canvas = /** @type {HTMLCanvasElement} */ (byId("arriving"));
const context = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
/** @type {{image: ImageData, figures: Figures, rows: number, shownRows: number} | null} */
let arriving = null;

/** @param {string} state */
function setState(state) {
  setText(byId("state"), state);
}

/** @param {Figures | null} figures Null for no picture. */
function clear(figures) {
  arriving = null;
  [canvas.hidden, byId("waiting").hidden] = [!figures, Boolean(figures)];
  if (figures) [canvas.width, canvas.height] = [figures.width, figures.height];
  setText(byId("rows"), "");
}

/** @param {"microphone" | "trial"} source */
export function openScreen(source) {
  dropPreview();
  byId("live").hidden = false;
  byId("instruments").hidden = source !== "microphone";
  byId("about-trial").hidden = source !== "trial";
}

/** A picture stays up. */
export function closeScreen() {
  arriving = null;
  byId("live").hidden = canvas.hidden || !byId("instruments").hidden;
}

/** At the start, and for a picture that turned out to be none. */
export function dropPreview() {
  clear(null);
  setState("Waiting for a picture");
}

/**
 * @param {Figures} figures
 * @param {ArrayBuffer} pixels
 */
export function showPreview(figures, pixels) {
  if (arriving?.figures.mode !== figures.mode) clear(figures);
  const [rgb, image] = [new Uint8Array(pixels), arriving?.image ?? new ImageData(figures.width, figures.height)];
  let end = rgb.length;
  while (end > 0 && rgb[end - 1] === BLANK) end--;
  const rows = Math.ceil(end / (3 * figures.width));
  const rgba = image.data;
  for (let from = 0, to = 0; to < 4 * rows * figures.width; from += 3, to += 4) {
    rgba[to] = rgb[from];
    rgba[to + 1] = rgb[from + 1];
    rgba[to + 2] = rgb[from + 2];
    rgba[to + 3] = 255;
  }
  arriving = { image, figures, rows, shownRows: Math.min(rows, arriving?.shownRows ?? 0) };
  context.putImageData(image, 0, 0, 0, 0, figures.width, arriving.shownRows);
  setState(`Receiving ${figures.mode_name}`);
  setText(byId("rows"), `${figures.rows_received} of ${figures.height} rows`);
}

/** @param {number} heardS Since the last call. */
export function revealRows(heardS) {
  if (!arriving) return;
  const { image, figures, rows, shownRows } = arriving;
  const rowsPerS = Math.max(figures.height / figures.duration_s, (rows - shownRows) / CATCH_UP_S);
  arriving.shownRows = Math.min(rows, shownRows + rowsPerS * heardS);
  const [from, to] = [shownRows, arriving.shownRows].map(Math.floor);
  if (to > from) context.putImageData(image, 0, 0, 0, from, figures.width, to - from);
}

/**
 * @param {Figures} figures
 * @param {Blob} png
 */
export async function showFinished(figures, png) {
  arriving = null;
  const bitmap = await createImageBitmap(png);
  if (!arriving) {
    clear(figures);
    context.drawImage(bitmap, 0, 0);
    setState(`Received ${figures.mode_name}`);
    setText(byId("rows"), `${figures.rows_received} of ${figures.height} rows`);
  }
  bitmap.close();
}
