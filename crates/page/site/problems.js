// What is wrong just now, with one message for each subject.

import { byId, html } from "./dom.js";

/** @type {Map<string, HTMLElement>} */
const shown = new Map();

/**
 * @param {string} subject
 * @param {string | null} text Null takes the message away.
 */
export function setProblem(subject, text) {
  if ((shown.get(subject)?.textContent ?? null) === text) return;
  shown.get(subject)?.remove();
  shown.delete(subject);
  if (text === null) return;
  const message = html("div", { class: "problem warn" }, html("p", {}, text));
  shown.set(subject, message);
  byId("problems").append(message);
}

/**
 * An error's cause and fix as sentences.
 * @param {unknown} error
 */
export function explained(error) {
  const text = error instanceof Error ? error.message : String(error);
  return text[0].toUpperCase() + text.slice(1) + (text.endsWith(".") ? "" : ".");
}
