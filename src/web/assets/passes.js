// Recorded passes: the list, and one in full.

import { passAddress } from "./address.js";
import { get, onArchiveChange, relative } from "./api.js";
import { card, empty, facts, frame, html, prose, render } from "./dom.js";
import { filterBar } from "./filter.js";
import { counted, course, dayAndClock, degrees, joined, length, megahertz, signed, span, utc } from "./format.js";
import { pagedView } from "./gallery.js";
import { signalCurve, sky, smallSky } from "./plots.js";
import { pictureTile, tiles } from "./tiles.js";

/** @import {Beacon, Horizon, RecordedPass, Status, View} from "./api.js" */

/** @type {Record<string, [text: string, colour: string]>} */
const OUTCOMES = {
  receiving: ["Receiving", "accent"],
  nothing_heard: ["Nothing heard", "muted"],
  carrier_without_sstv: ["No SSTV", "muted"],
  lost_to_other_satellite: ["Receiver busy", "warn"],
  behind_horizon: ["Behind the horizon", "muted"],
  clock_stepped: ["Clock stepped", "warn"],
  no_elements: ["No elements", "warn"],
  daemon_not_running: ["Not running", "warn"],
  receiver_fault: ["Receiver fault", "bad"],
  decoder_fault: ["Decoder fault", "bad"],
  disk_fault: ["Disk fault", "bad"],
  pictures: ["Pictures deleted", "muted"],
};

/** @param {RecordedPass} pass */
function badge({ outcome, received, listened, beacons = [] }) {
  if (outcome === "receiving" && listened.length === 0) return html("span", { class: "badge warn" }, "Waiting for samples");
  const isQuiet = outcome === "nothing_heard" || outcome === "carrier_without_sstv";
  if (isQuiet && beacons.some((beacon) => beacon.heard)) return html("span", { class: "badge good" }, "Beacon heard");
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
      html("div", {}, html("h2", {}, title), html("p", { class: "muted" }, ...prose(line))),
      badge(pass),
    ),
    pass.received.length > 0 && tiles(pass.received.map(pictureTile)),
  );
}

export function passesView() {
  const list = {
    title: "Passes",
    note: "What each pass brought, or why it brought nothing.",
    resource: "history",
    whenEmpty: "No pass has been recorded yet.",
    draw: (/** @type {RecordedPass[]} */ passes) => html("ul", { class: "stack recorded" }, ...passes.map(summary)),
  };
  return pagedView(list, filterBar());
}

/** @param {RecordedPass} pass */
function particulars(pass) {
  const frequencies = [...new Set(pass.listened.map((stretch) => stretch.frequency_hz))];
  const epoch = pass.elements_epoch;
  const hasFix = (/** @type {string} */ phrase) => phrase.includes("; ");
  return html(
    "section",
    { class: "card stack" },
    html("p", {}, ...prose([pass.explanation, pass.detail].filter(Boolean).join(" "))),
    ...[...pass.warnings, ...pass.interference.filter(hasFix)].map((warning) => html("p", { class: "warn" }, ...prose(warning))),
    facts([
      ["Rise (UTC)", utc(pass.aos)],
      ["Length", length(pass)],
      ["Highest", degrees(pass.max_elevation)],
      ["Course", course(pass.track)],
      ["Listened on", frequencies.length > 0 && megahertz(frequencies)],
      ["In the way", pass.interference.filter((phrase) => !hasFix(phrase)).join("; ")],
      ["Receiver's error", signed(pass.frequency_error_ppm, 1, "ppm")],
      ["Age of elements", epoch && span(Date.parse(pass.aos) - Date.parse(epoch))],
    ]),
  );
}

/** @param {Beacon} beacon */
function beaconRow({ name, frequency_hz, heard, peak_cnr_db, listened_s }) {
  const about = joined(name && megahertz([frequency_hz]), `listened for ${span(1000 * listened_s)}`);
  const words = html("div", {}, html("strong", {}, name ?? megahertz([frequency_hz])), html("p", { class: "muted" }, about));
  const result = heard ? joined("Heard", signed(peak_cnr_db, 1, "dB")) : "Not heard";
  return html("li", { class: "heading" }, words, html("span", { class: `badge ${heard ? "good" : "muted"}` }, result));
}

/**
 * @param {RecordedPass} pass
 * @param {string} name
 */
function fileUrl(pass, name) {
  return `${relative(pass.url)}/${encodeURIComponent(name)}`;
}

/** @param {RecordedPass} pass */
function findings(pass) {
  const { beacons = [] } = pass;
  return [
    html("div", { class: "heading" }, html("h1", {}, joined(pass.satellite_name, dayAndClock(pass.aos))), badge(pass)),
    pass.received.length > 0 && card("Pictures", tiles(pass.received.map(pictureTile))),
    particulars(pass),
    beacons.length > 0 && card("Beacons", html("ul", { class: "rows" }, ...beacons.map(beaconRow))),
  ];
}

/** @param {RecordedPass} pass */
function whyNoCurve({ listened, received, outcome, beacons = [] }) {
  if (received.length > 0) return "Its strength was not measured.";
  if (listened.length === 0) return outcome === "receiving" ? "No samples have come yet." : "This pass was not listened to.";
  return beacons.some((beacon) => beacon.heard) ? "Only a beacon was heard." : "No carrier was heard.";
}

/**
 * @param {RecordedPass} pass
 * @param {Horizon} horizon
 */
function plots(pass, horizon) {
  const waterfall = (/** @type {string} */ name) =>
    card(
      "Waterfall",
      frame({ class: "waterfall", src: fileUrl(pass, name), alt: "The spectrum during the pass" }),
      html("p", { class: "muted" }, "Time runs down. Doppler has been removed."),
    );
  const file = (/** @type {string} */ name) => html("li", {}, html("a", { href: fileUrl(pass, name) }, name));
  const curve = signalCurve(pass);
  const masked = horizon.length > 0 && html("p", { class: "muted" }, "The shaded sky is below your horizon, as it is set now.");
  return [
    html(
      "div",
      { class: "columns" },
      pass.track.length > 0 && card("Sky track", sky(pass, horizon), masked),
      card(
        "Signal",
        curve ?? empty(whyNoCurve(pass)),
        curve && html("p", { class: "muted" }, "Carrier to noise in 15 kHz. Dashes mark where pictures began."),
      ),
      ...pass.waterfalls.map(waterfall),
    ),
    card("Files", html("ul", {}, ...["pass.json", ...pass.recordings].map(file))),
  ];
}

/** A player for each kept audio. Each is made once, so that news of the pass does not stop it. */
function players() {
  const element = card("Audio");
  /** @type {Set<string>} */
  const known = new Set();

  /** @param {RecordedPass} pass */
  function update(pass) {
    for (const name of pass.recordings.filter((file) => file.endsWith(".wav") && !known.has(file))) {
      const [, hz] = name.match(/_(\d+)Hz_/) ?? [];
      const label = hz ? megahertz([Number(hz)]) : name;
      const audio = html("audio", { controls: "", preload: "metadata", src: fileUrl(pass, name), "aria-label": label });
      element.append(html("figure", {}, html("figcaption", {}, label), audio));
      known.add(name);
    }
    element.hidden = known.size === 0;
  }

  return { element, update };
}

/**
 * @param {string} path The pass's folder, encoded as in a URL.
 * @returns {View}
 */
export function passView(path) {
  const [above, audio, below] = [html("div", { class: "stack" }), players(), html("div", { class: "stack" })];

  /** @param {Status} status */
  async function load(status) {
    /** @type {RecordedPass} */
    const pass = await get(`history/${path}`);
    render(above, ...findings(pass));
    audio.update(pass);
    render(below, ...plots(pass, status.sky.horizon));
  }

  return { element: html("div", { class: "stack" }, above, audio.element, below), update: onArchiveChange(load) };
}
