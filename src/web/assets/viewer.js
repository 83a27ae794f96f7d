// Tiles of pictures, and the dialog that shows one large.

import { relative } from "./api.js";
import { byId, facts, focusLink, html } from "./dom.js";
import { counted, dayAndClock, joined, megahertz, mode, signed, utc } from "./format.js";

/**
 * @import {Picture, Stack} from "./api.js"
 * @import {Child} from "./dom.js"
 * @typedef {{url: string, title: string, caption: string, details: () => Child[]}} Exhibit
 */

const dialog = /** @type {HTMLDialogElement} */ (byId("viewer"));
const SOURCES_SHOWN = 12;

dialog.addEventListener("click", ({ target }) => {
  if (target === dialog) dialog.close();
});
addEventListener("hashchange", () => dialog.close());

/**
 * The page of the pass in whose folder a path lies, if it does.
 * @param {string} path
 */
export function passAddress(path) {
  const [satellite, pass] = path.split("/");
  if (!satellite || !/^\d{8}T\d{6}Z[^.]*$/.test(pass)) return null;
  return `#/passes/${encodeURIComponent(satellite)}/${encodeURIComponent(pass)}`;
}

/**
 * @param {string} path
 * @param {string} text
 */
function passLink(path, text) {
  const href = passAddress(path);
  return href ? html("a", { href }, text) : text;
}

/**
 * @param {Picture} picture
 * @returns {Exhibit}
 */
export function pictureExhibit(picture) {
  const { start, frequency_hz } = picture;
  const when = start ? dayAndClock(start) : "Time unknown";
  return {
    url: relative(picture.url),
    title: picture.satellite_name ?? "Recording",
    caption: joined(when, mode(picture.mode), !picture.complete && "partial"),
    details: () => [
      facts([
        ["Start (UTC)", start && utc(start)],
        ["Frequency", frequency_hz === null ? null : megahertz([frequency_hz])],
        ["Signal (CNR)", signed(picture.cnr_db, 1, "dB")],
        ["Frequency error", signed(picture.frequency_error_hz, 0, "Hz")],
        ["Rows", `${picture.rows_received} of ${picture.height}`],
        ["FSK ID", picture.fsk_id],
        ["Grid square", picture.locator],
        ["Pass", passAddress(picture.path) && passLink(picture.path, "Track and signal")],
      ]),
    ],
  };
}

/**
 * @param {Stack} stack
 * @returns {Exhibit}
 */
export function stackExhibit(stack) {
  const copies = counted(stack.sources.length, "copy", "copies");
  return {
    url: relative(stack.url),
    title: stack.satellite_name ?? "Slide",
    caption: joined(copies, mode(stack.mode), stack.coverage < 1 && `${Math.floor(stack.coverage * 100)} % covered`),
    details: () => [
      facts(
        stack.sources
          .slice(0, SOURCES_SHOWN)
          .map(({ path, start }, rank) => [
            rank === 0 ? "Best copy" : `Copy ${rank + 1}`,
            passLink(path, start ? dayAndClock(start) : path),
          ]),
      ),
    ],
  };
}

/** @param {Exhibit[]} exhibits */
export function tiles(exhibits) {
  const tile = (/** @type {Exhibit} */ { url, title, caption }, /** @type {number} */ index) => {
    const link = html(
      "a",
      { class: "tile", href: url, "aria-haspopup": "dialog" },
      html("img", { loading: "lazy", alt: "", src: url }),
      html("strong", {}, title),
      html("span", { class: "muted" }, caption),
    );
    link.addEventListener("click", (event) => {
      if (event.ctrlKey || event.metaKey || event.shiftKey) return;
      event.preventDefault();
      show(exhibits, index, "Close");
    });
    return html("li", {}, link);
  };
  return html("ul", { class: "tiles" }, ...exhibits.map(tile));
}

/**
 * @param {Exhibit[]} exhibits
 * @param {number} index
 * @param {string} focus The text of the button that gets the keyboard.
 */
function show(exhibits, index, focus) {
  const { url, title, caption, details } = exhibits[index];
  const button = (/** @type {string} */ text, /** @type {() => void} */ action) => {
    const element = html("button", { class: "button", type: "button" }, text);
    element.addEventListener("click", action);
    return element;
  };
  const [previous, next] = Object.entries({ Previous: index - 1, Next: index + 1 }).map(([text, target]) => {
    const element = button(text, () => exhibits[target] && show(exhibits, target, text));
    element.setAttribute("aria-disabled", String(!exhibits[target]));
    element.hidden = exhibits.length === 1;
    return element;
  });
  const close = button("Close", () => dialog.close());
  const download = html("a", { class: "button", href: url, download: "" }, "Save");
  dialog.replaceChildren(
    html(
      "div",
      { class: "stack" },
      html("div", { class: "screen" }, html("img", { src: url, alt: `${title}, ${caption}` })),
      html(
        "div",
        { class: "heading" },
        html("div", {}, html("h2", {}, title), html("p", { class: "muted" }, caption)),
        html("div", { class: "buttons" }, previous, next, download, close),
      ),
      ...details(),
    ),
  );
  dialog.onkeydown = ({ key, altKey }) => {
    if (key === "ArrowLeft" && !altKey) previous.click();
    if (key === "ArrowRight" && !altKey) next.click();
  };
  dialog.onclose = () => focusLink(byId("view"), url);
  if (!dialog.open) dialog.showModal();
  [previous, next, close].find((element) => element.textContent === focus)?.focus({ preventScroll: true });
}
