// Pictures and stacks as small links.

import { pictureAddress, stackAddress } from "./address.js";
import { relative } from "./api.js";
import { frame, html } from "./dom.js";
import { counted, dayAndClock, joined, mode } from "./format.js";

/**
 * @import {Picture, Stack} from "./api.js"
 * @typedef {{address: string, url: string, title: string, caption: string}} Tile
 */

/**
 * @param {Picture} picture
 * @returns {Tile}
 */
export function pictureTile(picture) {
  const when = picture.start ? dayAndClock(picture.start) : "Time unknown";
  return {
    address: pictureAddress(picture.path),
    url: relative(picture.url),
    title: picture.satellite_name ?? "Recording",
    caption: joined(when, mode(picture.mode), !picture.complete && "partial"),
  };
}

/**
 * A stack keeps its name as it improves, and a browser would keep showing the old one.
 * @param {string} url
 * @param {number} copies
 */
export function stackUrl(url, copies) {
  return `${relative(url)}?copies=${copies}`;
}

/**
 * @param {Stack} stack
 * @returns {Tile}
 */
export function stackTile(stack) {
  const copies = counted(stack.sources.length, "copy", "copies");
  return {
    address: stackAddress(stack.path),
    url: stackUrl(stack.url, stack.sources.length),
    title: stack.satellite_name ?? "Slide",
    caption: joined(copies, mode(stack.mode), stack.coverage < 1 && `${Math.floor(stack.coverage * 100)} % covered`),
  };
}

/** @param {Tile} tile */
export function tileLink({ address, url, title, caption }) {
  const image = frame({ loading: "lazy", alt: "", src: url });
  return html("a", { class: "tile", href: address }, image, html("strong", {}, title), html("span", { class: "muted" }, caption));
}

/** @param {Tile[]} list */
export function tiles(list) {
  return html("ul", { class: "tiles" }, ...list.map((tile) => html("li", {}, tileLink(tile))));
}
