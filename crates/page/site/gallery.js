// The kept pictures as tiles, and the choice of copies to merge.

import { askOnce } from "./decoder.js";
import { byId, frame, html, setText } from "./dom.js";
import { explained } from "./problems.js";
import { allPictures, changes, keep, newPicture } from "./store.js";
import { view } from "./viewer.js";
import { title, when } from "./words.js";

/** @import {Picture} from "./store.js" */

/** More would need too much of a phone's memory. */
const MOST_COPIES = 8;

const mergeButton = /** @type {HTMLButtonElement} */ (byId("merge"));
/** @type {Map<Picture, {element: HTMLButtonElement, src: string}>} */
const tiles = new Map();
/** @type {Set<Picture> | null} Null unless copies are being chosen. */
let chosen = null;

/** @param {Picture} picture */
function tile(picture) {
  const src = URL.createObjectURL(picture.png);
  const caption = [html("strong", {}, title(picture)), html("span", { class: "muted" }, when(picture))];
  const element = html("button", { type: "button", class: "tile" }, frame({ src, alt: "", loading: "lazy" }), ...caption);
  element.addEventListener("click", () => {
    if (!chosen) return view(picture, src);
    if (!chosen.delete(picture)) chosen.add(picture);
    showChoice();
  });
  return { element, src };
}

/** Tiles that stay are not touched, so the keyboard keeps its place. */
function showPictures() {
  const pictures = allPictures();
  for (const [picture, { element, src }] of tiles) {
    if (pictures.includes(picture)) continue;
    element.remove();
    URL.revokeObjectURL(src);
    tiles.delete(picture);
    chosen?.delete(picture);
  }
  pictures.forEach((picture, index) => {
    if (tiles.has(picture)) return;
    const made = tile(picture);
    tiles.set(picture, made);
    byId("pictures").insertBefore(made.element, byId("pictures").children[index] ?? null);
  });
  byId("no-pictures").hidden = pictures.length > 0;
  showChoice();
}

function showChoice() {
  const [first] = chosen ?? [];
  const receptions = [...tiles.keys()].filter((picture) => picture.source !== "merge");
  for (const [picture, { element }] of tiles) {
    const fits = picture.source !== "merge" && picture.figures.mode === (first ?? picture).figures.mode;
    element.disabled = chosen !== null && !chosen.has(picture) && (!fits || chosen.size >= MOST_COPIES);
    if (chosen) element.setAttribute("aria-pressed", String(chosen.has(picture)));
    else element.removeAttribute("aria-pressed");
  }
  byId("choose").hidden = !chosen && receptions.length < 2;
  setText(byId("choose"), chosen ? "Cancel" : "Merge copies");
  [mergeButton.hidden, mergeButton.disabled] = [!chosen, !chosen || chosen.size < 2];
}

function toggleChoosing() {
  chosen = chosen ? null : new Set();
  setText(byId("merging"), chosen ? "Choose two or more copies of the same slide, and press Merge." : "");
  showChoice();
}

async function merge() {
  const copies = [...(chosen ?? [])];
  toggleChoosing();
  byId("choose").focus();
  setText(byId("merging"), "Merging");
  try {
    const report = await askOnce({ kind: "merge" }, copies.map((copy) => copy.measured));
    if (report.kind !== "picture") return;
    const startsMs = copies.flatMap((copy) => copy.start_ms ?? []);
    const startMs = startsMs.length ? Math.min(...startsMs) : null;
    await keep(newPicture(report.figures, report.parts, { source: "merge", start_ms: startMs }));
    setText(byId("merging"), "The merged picture is the first one below. Its copies are still there.");
  } catch (error) {
    setText(byId("merging"), explained(error));
  }
}

export function startGallery() {
  changes.addEventListener("change", showPictures);
  byId("choose").addEventListener("click", toggleChoosing);
  mergeButton.addEventListener("click", merge);
}
