// One picture or stack, large, at an address of its own.

import { passAddress, pictureAddress, withQuery } from "./address.js";
import { get, onArchiveChange } from "./api.js";
import { byId, command, facts, frame, html, render } from "./dom.js";
import { filterQuery } from "./filter.js";
import { counted, dayAndClock, megahertz, signed, utc } from "./format.js";
import { pictureTile, stackTile } from "./tiles.js";

/**
 * @import {Picture, Slide, Stack, View} from "./api.js"
 * @import {Child} from "./dom.js"
 * @import {Tile} from "./tiles.js"
 */

const SOURCES_SHOWN = 12;

addEventListener("keydown", ({ key, altKey, ctrlKey, metaKey, shiftKey }) => {
  if (altKey || ctrlKey || metaKey || shiftKey) return;
  const links = [...byId("view").querySelectorAll("a")];
  links.find((link) => link.getAttribute("aria-keyshortcuts") === key)?.click();
});

/**
 * @param {Tile} tile
 * @param {Child[]} buttons
 * @param {[string, Child][]} details
 */
function large({ url, title, caption }, buttons, details) {
  const heading = html("div", {}, html("h1", {}, title), html("p", { class: "muted" }, caption));
  const save = html("a", { class: "button", href: url, download: "" }, "Save");
  const about = html("div", { class: "stack" }, heading, html("div", { class: "buttons" }, ...buttons, save), facts(details));
  return [frame({ src: url, alt: `${title}, ${caption}` }), about];
}

/**
 * Stepping replaces the address, so that one Back returns to the list.
 * @param {string} text
 * @param {string} key
 * @param {string | null} path
 */
function step(text, key, path) {
  if (!path) return html("span", { class: "button", "aria-disabled": "true" }, text);
  return html("a", { class: "button", href: pictureAddress(path), "aria-keyshortcuts": key, "data-replace": "" }, text);
}

/** @param {Picture & {newer: string | null, older: string | null}} picture */
function largePicture(picture) {
  const { start, frequency_hz } = picture;
  const pass = passAddress(picture.path);
  const steps = [step("Newer", "ArrowLeft", picture.newer), step("Older", "ArrowRight", picture.older)];
  return large(pictureTile(picture), steps, [
    ["Start (UTC)", start && utc(start)],
    ["Frequency", frequency_hz === null ? null : megahertz([frequency_hz])],
    ["Signal (CNR)", signed(picture.cnr_db, 1, "dB")],
    ["Frequency error", signed(picture.frequency_error_hz, 0, "Hz")],
    ["Rows", `${picture.rows_received} of ${picture.height}`],
    ["Places where samples slipped", picture.slips.length > 0 && String(picture.slips.length)],
    ["Note", picture.warnings.join(" ")],
    ["FSK ID", picture.fsk_id],
    ["Grid square", picture.locator],
    ["Pass", pass && html("a", { href: pass }, "Track and signal")],
    ["To change its colours, in the archive's folder", command(`render --colour-range ${picture.colour_range === "full" ? "studio" : "full"}`, picture.path)],
    ["To remove it", command("remove", picture.path)],
  ]);
}

/** @param {Stack & {deleted: string[], slide: Slide | null}} stack */
function largeStack(stack) {
  const { slide, sources } = stack;
  const isHere = (/** @type {string} */ path) => !path.startsWith("/") && !stack.deleted.includes(path);
  const bestFirst = [...sources.filter(({ path }) => path === slide?.best), ...sources.filter(({ path }) => path !== slide?.best)];
  /** @type {[string, Child][]} */
  const copies = bestFirst.slice(0, SOURCES_SHOWN).map(({ path, start }, rank) => {
    const text = start ? dayAndClock(start) : path;
    const whereabouts = path.startsWith("/") ? "in another archive" : "deleted";
    const label = path === slide?.best ? "Best copy" : `Copy ${rank + 1}`;
    return [label, isHere(path) ? html("a", { href: pictureAddress(path) }, text) : `${text}, ${whereabouts}`];
  });
  const pair = sources.map(({ path }) => path).filter(isHere).slice(0, 2);
  const elsewhere = slide?.copies_from_elsewhere ?? 0;
  return large(stackTile(stack), [], [
    ["Doubtful", stack.doubtful && "It may mix slides that look alike."],
    ["If two copies show different slides, run this with their names in the archive's folder", stack.doubtful && pair.length > 1 && command("slides different", ...pair)],
    ["From other campaigns or archives", elsewhere > 0 && counted(elsewhere, "copy", "copies")],
    ...copies,
  ]);
}

/**
 * @template T
 * @param {string} resource
 * @param {(item: T) => Child[]} draw
 * @returns {View}
 */
function viewer(resource, draw) {
  const element = html("article", { class: "card viewer" });
  return { element, update: onArchiveChange(async () => render(element, ...draw(await get(resource)))) };
}

/** @param {string} path Encoded as in a URL. */
export function pictureView(path) {
  return viewer(withQuery(`pictures/${path}`, filterQuery()), largePicture);
}

/** @param {string} name Encoded as in a URL. */
export function stackView(name) {
  return viewer(`stacks/${name}`, largeStack);
}
