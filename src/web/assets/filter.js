// Narrows a list by satellite or watch, and date. The choice is kept in the address.

import { here, withQuery } from "./address.js";
import { get, hasOnlyWatches } from "./api.js";
import { html, render, setText } from "./dom.js";

/** @import {Page, Status} from "./api.js" */

/** The address's filter as the API takes it. Its days are the reader's, like every time shown. */
export function filterQuery() {
  const { satellite, from, to } = here().filter;
  const instant = (/** @type {string} */ day, /** @type {string} */ time) =>
    day && new Date(`${day}T${time}`).toISOString();
  return { satellite, from: instant(from, "00:00"), until: instant(to, "23:59:59.999") };
}

export function isFiltered() {
  return Object.values(here().filter).some(Boolean);
}

export function filterBar() {
  const satellite = html("select");
  const day = (/** @type {string} */ value) => html("input", { type: "date", max: "9999-12-30", value });
  const [from, to] = [day(here().filter.from), day(here().filter.to)];
  const clear = html("a", { class: "button", href: here().path }, "Show all");
  const caption = (/** @type {string} */ text) => html("span", { class: "muted" }, text);
  const kind = caption("Satellite");
  const labelled = [[kind, satellite], [caption("From"), from], [caption("To"), to]].map((parts) => html("label", {}, ...parts));
  const element = html("div", { class: "filter", role: "search" }, ...labelled, clear);
  element.addEventListener("change", () => {
    // A new view would take the field from under someone who is typing a date.
    const filter = { satellite: satellite.value, from: from.value, to: to.value };
    history.replaceState(null, "", withQuery(here().path, filter));
    dispatchEvent(new Event("filterchange"));
  });

  /** @param {Status} status */
  async function update(status) {
    setText(kind, hasOnlyWatches(status) ? "Watch" : status.watches.length ? "Satellite or watch" : "Satellite");
    /** @type {Page<{id: string, name: string}>} */
    const { items } = await get("satellites?limit=50");
    const chosen = here().filter.satellite;
    const choices = [{ id: "", name: "All" }, ...items];
    if (!choices.some(({ id }) => id === chosen)) choices.push({ id: chosen, name: chosen });
    render(satellite, ...choices.map(({ id, name }) => html("option", { value: id }, name)));
    satellite.value = chosen;
    clear.hidden = !isFiltered();
  }

  return { element, update };
}
