// What the station has heard: the verdict, and the map of strength by direction.

import { empty, html, prose, render, setText, svg } from "./dom.js";
import { compass, counted, degrees, signed } from "./format.js";
import { dome, sector } from "./plots.js";

/** @import {SkyCell, SkyMap, Verdict} from "./api.js" */

/** @type {Record<string, [text: string, colour: string]>} */
const GRADES = {
  unknown: ["Not known", "muted"],
  silent: ["Nothing heard", "bad"],
  heard: ["Heard", "accent"],
  weak: ["Weak", "warn"],
  noisy: ["Noisy", "accent"],
  clear: ["Clear", "good"],
};
/** Where one shade ends and the next begins. */
const STEPS_DB = [0, 5, 10, 15, 20];
/** A direction that is heard on fewer of its passes is drawn pale. */
const SELDOM_SHARE = 1 / 3;

/** @param {Verdict} verdict */
export function verdictText({ grade, sentence, limits }) {
  const [text, colour] = GRADES[grade] ?? [grade, "muted"];
  return [
    html("div", { class: "heading" }, html("h2", { class: "muted" }, "Will it get pictures?"), html("span", { class: `badge ${colour}` }, text)),
    html("p", { class: "sentence" }, ...prose(sentence.replace(/(\d) (dB|c?m)\b/g, "$1\u00a0$2"))),
    limits.length > 0 && html("p", { class: "muted" }, ...prose(limits.join(" "))),
  ];
}

/** @param {SkyCell} cell */
function shade({ heard, cnr_db }) {
  if (heard === 0) return "unheard";
  return cnr_db === null ? "unmeasured" : `level-${STEPS_DB.filter((step) => cnr_db >= step).length}`;
}

/** @param {SkyCell} cell */
function inWords({ azimuth, elevation, passes, heard, cnr_db }) {
  const way = azimuth[1] - azimuth[0] < 360 ? compass((azimuth[0] + azimuth[1]) / 2) : "Overhead";
  const where = `${way}, ${degrees(elevation[0])} to ${degrees(elevation[1])} high`;
  const words = [`${where}: heard on ${heard} of ${counted(passes, "pass", "passes")}`, signed(cnr_db, 0, "dB")];
  return words.filter(Boolean).join(", ");
}

/** @param {SkyCell} cell */
function patch(cell) {
  const isSeldom = cell.heard > 0 && cell.heard < SELDOM_SHARE * cell.passes;
  const classes = `cell ${isSeldom ? "seldom " : ""}${shade(cell)}`;
  return svg("path", { class: classes, d: sector(cell.azimuth, cell.elevation) }, svg("title", {}, inWords(cell)));
}

/**
 * @param {SkyCell[]} cells
 * @param {boolean} hasHorizon
 */
function legend(cells, hasHorizon) {
  const swatch = (/** @type {string} */ kind) => html("span", { class: `swatch ${kind}` });
  const key = (/** @type {string} */ kind, /** @type {string} */ text) => html("li", {}, swatch(kind), text);
  const shades = Array.from({ length: STEPS_DB.length + 1 }, (_, level) => swatch(`level-${level}`));
  const scale = html(
    "div",
    { class: "scale" },
    html("p", {}, "Heard, in dB above the noise"),
    html("div", {}, ...shades),
    html("div", { class: "ticks" }, ...STEPS_DB.map((step) => html("span", {}, String(step)))),
  );
  const keys = html(
    "ul",
    {},
    cells.some((cell) => shade(cell) === "unmeasured") && key("unmeasured", "Heard, strength unknown"),
    key("level-3 seldom", "Pale: heard on under a third of passes"),
    key("unheard", "Listened, not heard"),
    key("never", "Never listened"),
    hasHorizon && key("masked", "Below your horizon"),
  );
  return html("div", { class: "legend muted" }, scale, keys);
}

/** Shows one band at a time: at first, the one that was heard most. */
export function skyMap() {
  const [choice, plot, keys] = [html("select", { "aria-label": "Band" }), html("div"), html("div")];
  const [reading, counts] = [html("p", { class: "reading muted", "aria-live": "polite" }), html("ul", { class: "rows muted" })];
  const [details, blocked] = [html("details", {}, html("summary", {}, "Counts for each direction"), counts), html("div")];
  /** @type {SkyMap} */
  let sky = { cells: [], horizon: [] };
  let chosen = "";

  function draw() {
    const inBand = (/** @type {string} */ name) => sky.cells.filter((cell) => cell.band === name);
    const heard = (/** @type {string} */ name) => inBand(name).reduce((sum, cell) => sum + cell.heard, 0);
    const bands = [...new Set(sky.cells.map((cell) => cell.band))];
    const band = bands.includes(chosen) ? chosen : ([...bands].sort((a, b) => heard(b) - heard(a))[0] ?? "");
    render(choice, ...bands.map((name) => html("option", { value: name }, name)));
    if (choice.value !== band) choice.value = band;
    [choice.hidden, choice.disabled] = [bands.length === 0, bands.length === 1];
    const cells = inBand(band);
    const label = band ? `Sky map of ${band}: heard in ${cells.filter((cell) => cell.heard).length} of ${counted(cells.length, "direction")}` : "Sky map";
    const key = band ? legend(cells, sky.horizon.length > 0) : empty("It fills in as passes are listened to.");
    render(plot, dome(label, sky.horizon, cells.map(patch), []));
    render(keys, key);
    render(counts, ...cells.map((cell) => html("li", {}, inWords(cell))));
    render(blocked, ...(sky.blocked ?? []).map((sentence) => html("p", { class: "warn" }, sentence)));
    [details.hidden, blocked.hidden] = [!band, !blocked.hasChildNodes()];
  }

  plot.addEventListener("click", ({ target }) => {
    if (target instanceof SVGElement && target.matches(".cell")) setText(reading, target.textContent ?? "");
  });

  choice.addEventListener("change", () => {
    chosen = choice.value;
    draw();
  });

  /** @param {SkyMap} latest */
  function update(latest) {
    sky = latest;
    draw();
  }

  const heading = html("div", { class: "heading" }, html("h2", {}, "Sky map"), choice);
  return { element: html("section", { class: "card stack skymap" }, heading, blocked, plot, reading, keys, details), update };
}
