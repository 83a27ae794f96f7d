// The paged lists of the archive.

import { get, onArchiveChange } from "./api.js";
import { empty, html, render } from "./dom.js";
import { pictureExhibit, stackExhibit, tiles } from "./viewer.js";

/** @import {Page, Picture, Stack, View} from "./api.js" */

const PAGE_LENGTH = 24;

/**
 * @template T
 * @param {{title: string, note: string, resource: string, whenEmpty: string, draw: (items: T[]) => Node}} list
 * @param {number} number The page, from 1.
 * @returns {View}
 */
export function pagedView({ title, note, resource, whenEmpty, draw }, number) {
  const [items, pager] = [html("div"), html("nav", { class: "pager", "aria-label": "Pages" })];
  const heading = html("div", {}, html("h1", {}, title), html("p", { class: "muted" }, note));
  const load = async () => {
    /** @type {Page<T>} */
    const page = await get(`${resource}?offset=${(number - 1) * PAGE_LENGTH}&limit=${PAGE_LENGTH}`);
    const pages = Math.ceil(page.total / PAGE_LENGTH);
    const link = (/** @type {string} */ text, /** @type {number} */ target) =>
      target >= 1 && target <= pages
        ? html("a", { class: "button", href: `${location.hash.split("?")[0]}?page=${target}` }, text)
        : html("span", { class: "button", "aria-disabled": "true" }, text);
    render(items, page.items.length ? draw(page.items) : empty(page.total ? "This page is empty." : whenEmpty));
    pager.hidden = pages <= 1 && number === 1;
    const place = html("span", { class: "muted" }, `Page ${number} of ${pages}`);
    render(pager, link("Newer", Math.min(number - 1, pages)), place, link("Older", number + 1));
  };
  return { element: html("div", { class: "stack" }, heading, items, pager), update: onArchiveChange(load) };
}

/** @param {number} page */
export function picturesView(page) {
  const list = {
    title: "Pictures",
    note: "Every reception, newest first.",
    resource: "pictures",
    whenEmpty: "No pictures yet. Most satellites send SSTV only during campaigns.",
    draw: (/** @type {Picture[]} */ pictures) => tiles(pictures.map(pictureExhibit)),
  };
  return pagedView(list, page);
}

/** @param {number} page */
export function slidesView(page) {
  const list = {
    title: "Slides",
    note: "All copies of a repeated slide, merged into one clean picture.",
    resource: "stacks",
    whenEmpty: "No slides yet. They are merged after each pass with pictures.",
    draw: (/** @type {Stack[]} */ stacks) => tiles(stacks.map(stackExhibit)),
  };
  return pagedView(list, page);
}
