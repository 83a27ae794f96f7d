// One picture at full size, and what can be done with it.

import { askOnce } from "./decoder.js";
import { byId, facts, frame, html, setText } from "./dom.js";
import { explained } from "./problems.js";
import { remove } from "./store.js";
import { duration, stem, title, utc, when } from "./words.js";

/** @import {Picture} from "./store.js" */

/** Some browsers read a download only after they have asked the user. */
const DOWNLOAD_MS = 120_000;

const dialog = /** @type {HTMLDialogElement} */ (byId("viewer"));

/**
 * @param {string} label
 * @param {() => unknown} action
 */
function button(label, action, kind = "") {
  const element = html("button", { type: "button", class: `button ${kind}` }, label);
  element.addEventListener("click", action);
  return element;
}

/** @param {File} file */
function download(file) {
  const href = URL.createObjectURL(file);
  html("a", { href, download: file.name }).click();
  setTimeout(URL.revokeObjectURL, DOWNLOAD_MS, href);
}

/** @param {Picture} picture */
function forStacking(picture) {
  const satellite = html("input", { id: "satellite", placeholder: "iss", autocapitalize: "none", spellcheck: "false", maxlength: 60 });
  const status = html("p", { role: "status" });
  async function save() {
    setText(status, "Packing");
    const label = { stem: stem(picture), start_ms: picture.start_ms, satellite: satellite.value.trim() || null };
    try {
      const { parts } = await askOnce({ kind: "pack", ...label }, [picture.png, picture.measured]);
      download(new File(parts, `${label.stem}.zip`, { type: "application/zip" }));
      setText(status, "");
    } catch (error) {
      setText(status, explained(error));
    }
  }
  const explanation = html("p", {}, "This saves a ZIP file. Unpack it, and ", html("code", {}, "sstvd stack"), " can merge the picture with a station's own copies.");
  const field = html("label", {}, html("span", { class: "muted" }, "The satellite's ID at that station"), satellite);
  const body = html("div", { class: "stack" }, explanation, field, button("Save with measurements", save), status);
  return html("details", {}, html("summary", {}, "For an sstvd station"), body);
}

/** @param {Picture} picture */
function figuresOf({ figures, start_ms: startMs, made_ms: madeMs }) {
  return facts([
    startMs === null ? ["Decoded", utc(madeMs)] : ["Received", utc(startMs)],
    ["Rows", `${figures.rows_received} of ${figures.height}`],
    ["Callsign", figures.fsk_id],
    ["Carrier over noise", figures.cnr_db !== null && `${figures.cnr_db.toFixed(1).replace("-", "−")} dB`],
    ["Mistuned", Math.abs(figures.tone_offset_hz) >= 20 && `${Math.abs(figures.tone_offset_hz).toFixed(0)} Hz ${figures.tone_offset_hz < 0 ? "low" : "high"}`],
  ]);
}

/**
 * @param {Picture} picture
 * @param {string} src
 */
export function view(picture, src) {
  const file = new File([picture.png], `${stem(picture)}.png`, { type: "image/png" });
  async function erase() {
    if (!confirm("Delete this picture from the browser? That cannot be undone.")) return;
    dialog.close();
    await remove(picture.id);
    byId("pictures-name").focus();
  }
  // Sharing also fails when the user thinks better of it.
  const share = () => navigator.share({ files: [file] }).catch((error) => error.name === "AbortError" || download(file));
  const canShare = navigator.canShare?.({ files: [file] }) ?? false;
  const actions = html("div", { class: "buttons" }, button("Save", () => download(file), "primary"), canShare && button("Share", share), button("Delete", erase));
  const origin = picture.recording && html("p", {}, `From ${picture.recording}, at ${duration(picture.figures.offset_s)}.`);
  // A station would count the copies in a merged picture twice.
  const side = html("div", { class: "stack" }, figuresOf(picture), origin, actions, picture.source !== "merge" && forStacking(picture));
  const heading = html("div", { class: "heading" }, html("h2", { id: "viewer-name" }, title(picture)), button("Close", () => dialog.close()));
  const image = frame({ src, alt: `${title(picture)}, ${when(picture)}` });
  dialog.replaceChildren(html("div", { class: "stack" }, heading, html("div", { class: "viewer" }, image, side)));
  dialog.showModal();
}
