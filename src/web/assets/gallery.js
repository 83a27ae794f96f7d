// The paged lists of the archive.

import { here, withQuery } from "./address.js";
import { get, onArchiveChange } from "./api.js";
import { empty, html, render } from "./dom.js";
import { filterBar, filterQuery, isFiltered } from "./filter.js";
import { pictureTile, stackTile, tiles } from "./tiles.js";

/** @import {Page, Picture, Stack, Status, View} from "./api.js" */

const PAGE_LENGTH = 24;

/**
 * The page of a list that the address asks for, and links to the others.
 * @template T
 * @param {string} whenEmpty
 * @param {(items: T[], offset: number) => Node} draw
 * @param {[string, string]} steps What the pages before and after are called.
 */
export function pagedList(whenEmpty, draw, [before, after] = ["Newer", "Older"]) {
  const [items, pager] = [html("div"), html("nav", { class: "pager", "aria-label": "Pages" })];

  /** @param {string} resource */
  async function load(resource) {
    const [asked, { path, filter, page: number }] = [location.hash, here()];
    const paging = { offset: String((number - 1) * PAGE_LENGTH), limit: String(PAGE_LENGTH) };
    /** @type {Page<T>} */
    const page = await get(withQuery(resource, { ...filterQuery(), ...paging }));
    if (asked !== location.hash) return;
    const pages = Math.ceil(page.total / PAGE_LENGTH);
    const link = (/** @type {string} */ text, /** @type {number} */ target) =>
      target >= 1 && target <= pages
        ? html("a", { class: "button", href: withQuery(path, { ...filter, page: String(target) }) }, text)
        : html("span", { class: "button", "aria-disabled": "true" }, text);
    const nothing = page.total ? "This page is empty." : isFiltered() ? "Nothing matches this filter." : whenEmpty;
    render(items, page.items.length ? draw(page.items, page.offset) : empty(nothing));
    pager.hidden = pages <= 1 && number === 1;
    const place = html("span", { class: "muted" }, `Page ${number} of ${pages}`);
    render(pager, link(before, Math.min(number - 1, pages)), place, link(after, number + 1));
  }

  return { element: html("div", { class: "stack" }, items, pager), load };
}

/**
 * @template T
 * @param {{title: string, note: string, resource: string, whenEmpty: string, draw: (items: T[]) => Node}} list
 * @param {ReturnType<typeof filterBar>} [filter]
 * @returns {View}
 */
export function pagedView({ title, note, resource, whenEmpty, draw }, filter) {
  const list = pagedList(whenEmpty, draw);
  const words = html("div", {}, html("h1", {}, title), html("p", { class: "muted" }, note));
  const heading = html("div", { class: "heading" }, words, filter?.element ?? null);
  const load = async (/** @type {Status} */ status) => void (await Promise.all([list.load(resource), filter?.update(status)]));
  return { element: html("div", { class: "stack" }, heading, list.element), update: onArchiveChange(load) };
}

export function picturesView() {
  const list = {
    title: "Pictures",
    note: "Every reception, newest first.",
    resource: "pictures",
    whenEmpty: "No pictures yet.",
    draw: (/** @type {Picture[]} */ pictures) => tiles(pictures.map(pictureTile)),
  };
  return pagedView(list, filterBar());
}

export function stacksView() {
  return pagedView({
    title: "Stacks",
    note: "All copies of a repeated slide, merged into one clean picture.",
    resource: "stacks",
    whenEmpty: "No stacks yet. Slides are merged after each pass with pictures.",
    draw: (/** @type {Stack[]} */ stacks) => tiles(stacks.map(stackTile)),
  });
}
