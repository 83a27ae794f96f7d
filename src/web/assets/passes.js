// Recorded passes: the list, and one in full.

import { get, onArchiveChange, relative } from "./api.js";
import { card, empty, facts, html, render } from "./dom.js";
import { counted, course, dayAndClock, degrees, joined, length, megahertz, signed, span, utc } from "./format.js";
import { pagedView } from "./gallery.js";
import { signalCurve, sky, smallSky } from "./plots.js";
import { passAddress, pictureExhibit, tiles } from "./viewer.js";

/** @import {RecordedPass, View} from "./api.js" */

/** @type {Record<string, [text: string, colour: string]>} */
const OUTCOMES = {
  receiving: ["Receiving", "accent"],
  nothing_heard: ["Nothing heard", "muted"],
  carrier_without_sstv: ["No SSTV", "muted"],
  lost_to_other_satellite: ["Receiver busy", "warn"],
  daemon_not_running: ["Not running", "warn"],
  receiver_fault: ["Receiver fault", "bad"],
  decoder_fault: ["Decoder fault", "bad"],
  disk_fault: ["Disk fault", "bad"],
  pictures: ["Pictures deleted", "muted"],
};

/** @param {RecordedPass} pass */
function badge({ outcome, received }) {
  const [text, colour] =
    received.length && outcome !== "receiving"
      ? [counted(received.length, "picture"), "good"]
      : (OUTCOMES[outcome] ?? [outcome, "muted"]);
  return html("span", { class: `badge ${colour}` }, text);
}

/** @param {RecordedPass} pass */
function summary(pass) {
  const title = html("a", { href: passAddress(pass.path) ?? "#/passes" }, joined(pass.satellite_name, dayAndClock(pass.aos)));
  const reason = pass.received.length === 0 && pass.outcome !== "receiving" && (pass.detail ?? pass.explanation);
  const line = joined(`${degrees(pass.max_elevation)} high`, length(pass), reason);
  return html(
    "li",
    { class: "card stack" },
    html(
      "div",
      { class: "row" },
      smallSky(pass.track),
      html("div", {}, html("h2", {}, title), html("p", { class: "muted" }, line)),
      badge(pass),
    ),
    pass.received.length > 0 && tiles(pass.received.map(pictureExhibit)),
  );
}

/** @param {number} page */
export function passesView(page) {
  const list = {
    title: "Passes",
    note: "What each pass brought, or why it brought nothing.",
    resource: "history",
    whenEmpty: "No pass has been recorded yet.",
    draw: (/** @type {RecordedPass[]} */ passes) => html("ul", { class: "stack recorded" }, ...passes.map(summary)),
  };
  return pagedView(list, page);
}

/** @param {RecordedPass} pass */
function particulars(pass) {
  const frequencies = [...new Set(pass.listened.map((stretch) => stretch.frequency_hz))];
  const epoch = pass.elements_epoch;
  return html(
    "section",
    { class: "card stack" },
    html("p", {}, [pass.explanation, pass.detail].filter(Boolean).join(" ")),
    ...pass.warnings.map((warning) => html("p", { class: "warn" }, warning)),
    facts([
      ["Rise (UTC)", utc(pass.aos)],
      ["Length", length(pass)],
      ["Highest", degrees(pass.max_elevation)],
      ["Course", course(pass.track)],
      ["Listened on", frequencies.length > 0 && megahertz(frequencies)],
      ["In the way", pass.interference.join("; ")],
      ["Receiver's error", signed(pass.frequency_error_ppm, 1, "ppm")],
      ["Age of elements", epoch && span(Date.parse(pass.aos) - Date.parse(epoch))],
    ]),
  );
}

/** @param {RecordedPass} pass */
function inFull(pass) {
  const url = (/** @type {string} */ name) => `${relative(pass.url)}/${encodeURIComponent(name)}`;
  const waterfall = (/** @type {string} */ name) =>
    card(
      "Waterfall",
      html("div", { class: "screen waterfall" }, html("img", { src: url(name), alt: "The spectrum during the pass" })),
      html("p", { class: "muted" }, "Time runs down. Doppler has been removed."),
    );
  const file = (/** @type {string} */ name) => html("li", {}, html("a", { href: url(name) }, name));
  const curve = signalCurve(pass);
  return [
    html("div", { class: "heading" }, html("h1", {}, joined(pass.satellite_name, dayAndClock(pass.aos))), badge(pass)),
    particulars(pass),
    pass.received.length > 0 && card("Pictures", tiles(pass.received.map(pictureExhibit))),
    html(
      "div",
      { class: "columns" },
      pass.track.length > 0 && card("Sky track", sky(pass)),
      card(
        "Signal",
        curve ?? empty("No carrier was heard."),
        curve && html("p", { class: "muted" }, "Carrier to noise in 15 kHz. Dashes mark where pictures began."),
      ),
      ...pass.waterfalls.map(waterfall),
    ),
    card("Files", html("ul", {}, ...["pass.json", ...pass.recordings].map(file))),
  ];
}

/**
 * @param {string} path The pass's folder, encoded as in a URL.
 * @returns {View}
 */
export function passView(path) {
  const element = html("div", { class: "stack" });
  const load = async () => render(element, ...inFull(await get(`history/${path}`)));
  return { element, update: onArchiveChange(load) };
}
