// Builds elements. Strings only ever become text nodes or attribute values.

/**
 * @typedef {Node | string | null | false} Child
 * @typedef {Record<string, string | number>} Attributes
 */

/**
 * @template {Element} E
 * @param {E} element
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...children.filter((child) => child !== null && child !== false));
  return element;
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
export function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

/**
 * @param {keyof SVGElementTagNameMap} tag
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
export function svg(tag, attributes, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** @param {string} id */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/**
 * Leaves text that is already right alone, so that screen readers do not repeat it.
 * @param {Element} element
 * @param {string} text
 */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** @type {WeakMap<Element, Element>} */
const rendered = new WeakMap();

/**
 * Replaces an element's children if they differ from last time, and keeps the keyboard's place.
 * @param {Element} element
 * @param {Child[]} children
 */
export function render(element, ...children) {
  const fresh = html("div", {}, ...children);
  if (rendered.get(element)?.isEqualNode(fresh)) return;
  rendered.set(element, /** @type {Element} */ (fresh.cloneNode(true)));
  const focused = element.contains(document.activeElement) && document.activeElement?.getAttribute("href");
  element.replaceChildren(...fresh.childNodes);
  if (focused) focusLink(element, focused);
}

/**
 * @param {Element} within
 * @param {string} href
 */
export function focusLink(within, href) {
  const links = [...within.querySelectorAll("a")];
  links.find((link) => link.getAttribute("href") === href)?.focus({ preventScroll: true });
}

/**
 * Labelled values; those that are null are left out.
 * @param {[string, Child][]} entries
 */
export function facts(entries) {
  const known = entries.filter(([, value]) => value);
  const fact = (/** @type {[string, Child]} */ [label, value]) =>
    html("div", {}, html("dt", {}, label), html("dd", {}, value));
  return html("dl", { class: "facts" }, ...known.map(fact));
}

/**
 * @param {string} title
 * @param {Child[]} children
 */
export function card(title, ...children) {
  return html("section", { class: "card stack" }, html("h2", {}, title), ...children);
}

/**
 * A message of the daemon's, with what it puts between backticks as code.
 * @param {string} text
 */
export function prose(text) {
  return text.split(/`([^`]*)`/).map((part, index) => (index % 2 ? html("code", {}, part) : part));
}

/** @param {string} text */
export function empty(text) {
  return html("p", { class: "empty" }, ...prose(text));
}

/**
 * An image, over a note that shows until it has come or failed.
 * @param {Attributes} attributes
 */
export function frame(attributes) {
  const image = html("img", attributes);
  const element = html("div", { class: "frame" }, image);
  image.addEventListener("error", () => element.classList.add("failed"));
  image.addEventListener("load", () => element.classList.remove("failed"));
  return element;
}

/** Asks again for the images that failed to load. */
export function reloadFailedImages() {
  for (const image of document.querySelectorAll(".frame.failed img")) image.setAttribute("src", image.getAttribute("src") ?? "");
}

/**
 * One of sstvd's, to be run in the archive's folder.
 * @param {string} words
 * @param {string[]} paths
 */
export function command(words, ...paths) {
  const quoted = (/** @type {string} */ path) => (/^[\w/.-]+$/.test(path) ? path : `'${path.replaceAll("'", "'\\''")}'`);
  return html("code", { class: "command" }, ["sstvd", words, ...paths.map((path) => quoted(path.startsWith("-") ? `./${path}` : path))].join(" "));
}
