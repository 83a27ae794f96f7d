// The first page: what is being received, what comes next, and how the station is.

import { get, hasOnlyWatches, nowMs, onArchiveChange } from "./api.js";
import { card, empty, facts, html, render } from "./dom.js";
import * as format from "./format.js";
import { skyMap, verdictText } from "./hearing.js";
import { passPanel, position, watchPanel } from "./live.js";
import { sky, smallSky } from "./plots.js";
import { pictureTile, tiles } from "./tiles.js";

/** @import {CurrentPass, Horizon, Page, Pass, Picture, Satellite, Status, View, Watch} from "./api.js" */

const PASSES_SHOWN = 7;
const PICTURES_SHOWN = 4;

/**
 * @param {Pass} pass
 * @param {Horizon} horizon
 */
function nextPass(pass, horizon) {
  const text = html(
    "div",
    { class: "stack" },
    html(
      "div",
      {},
      html("h2", {}, `Next: ${pass.name}`),
      html("p", { class: "countdown", role: "timer", "data-until": pass.aos }, format.countdown(pass.aos)),
    ),
    facts([
      ["Rises", format.dayAndClock(pass.aos)],
      ["Length", format.length(pass)],
      ["Highest", format.degrees(pass.max_elevation)],
      ["View", pass.behind_horizon && "Behind your horizon"],
      ["Course", format.course(pass.track)],
      ["Downlink", format.megahertz(pass.frequencies_hz)],
    ]),
  );
  return html("section", { class: "card next" }, text, sky(pass, horizon));
}

/**
 * @param {CurrentPass} pass
 * @param {Horizon} horizon
 */
function unheardPass(pass, horizon) {
  const notes = [position(pass), "No receiver is listening to it."].map((text) => html("p", { class: "muted" }, text));
  const text = html("div", {}, html("h2", {}, `${pass.name} is up`), ...notes);
  return html("section", { class: "card next" }, text, sky(pass, horizon, pass));
}

/** @param {Pass} pass */
function comingPass(pass) {
  const course = pass.behind_horizon ? "behind your horizon" : format.course(pass.track);
  const line = format.joined(`${format.degrees(pass.max_elevation)} high`, format.length(pass), course);
  return html(
    "li",
    { class: "row" },
    smallSky(pass.track),
    html("div", {}, html("strong", {}, pass.name), html("p", { class: "muted" }, line)),
    html(
      "div",
      { class: "figure" },
      format.dayAndClock(pass.aos),
      html("p", { class: "muted" }, `in ${format.age(pass.aos)}`),
    ),
  );
}

/** @param {Status} status */
function station({ receivers, satellites, watches, disk, started, place }) {
  /** @type {[string, string | null][]} */
  const entries = [];
  for (const { name, state, error_ppm, last_seen } of receivers) {
    const label = receivers.length === 1 ? "Receiver" : `Receiver ${name}`;
    const seen = last_seen ? `last seen ${format.age(last_seen)} ago` : "not seen since sstvd started";
    const doing = state === "lent" ? "With the other program until the next pass" : state[0].toUpperCase() + state.slice(1);
    const words = [doing, state !== "receiving" && seen, format.signed(error_ppm, 1, "ppm")];
    entries.push([label, format.joined(...words)]);
  }
  entries.push(
    ["Place", place],
    ["Running for", format.age(started)],
    ["Archive", disk && format.bytes(disk.archive_bytes)],
    ["Free space", disk && format.bytes(disk.free_bytes)],
  );
  return [facts(entries), html("ul", { class: "rows" }, ...satellites.map(satelliteState), ...watches.map(watchState))];
}

/** @param {Watch} watch */
function watchState({ name, frequency_hz, modulation, waiting }) {
  const words = [`${format.megahertz([frequency_hz])} ${modulation}`, waiting ? `not listening, because ${waiting}` : "listening"];
  return html("li", { class: "heading" }, html("strong", {}, name), html("span", { class: "muted" }, format.joined(...words)));
}

/** @param {Satellite} satellite */
function satelliteState({ name, elements_epoch, last_heard }) {
  const elements = elements_epoch ? `Elements ${format.age(elements_epoch)} old` : "No elements";
  const heard = last_heard ? `last SSTV: ${format.dayAndClock(last_heard.time)}` : "no SSTV heard yet";
  const state = html("span", { class: "muted" }, format.joined(elements, heard));
  return html("li", { class: "heading" }, html("strong", {}, name), state);
}

/**
 * Keeps one panel for each channel, for as long as that lasts.
 * @template {{element: HTMLElement}} Panel
 */
class Panels {
  element = html("div", { class: "stack" });
  /** @type {Map<string, Panel>} */
  #panels = new Map();

  /**
   * @param {string} started IDs start again when the daemon does.
   * @param {{id: number, make: () => Panel, update: (panel: Panel) => Promise<void>}[]} channels
   */
  async show(started, channels) {
    const keyed = new Map(channels.map((channel) => [`${started} ${channel.id}`, channel]));
    for (const [key, panel] of this.#panels) {
      if (keyed.has(key)) continue;
      panel.element.remove();
      this.#panels.delete(key);
    }
    this.element.hidden = keyed.size === 0;
    await Promise.all(
      [...keyed].map(([key, { make, update }]) => {
        const panel = this.#panels.get(key) ?? make();
        if (!this.#panels.has(key)) this.element.append(panel.element);
        this.#panels.set(key, panel);
        return update(panel);
      }),
    );
  }
}

function livePanels() {
  /** @type {Panels<ReturnType<typeof passPanel>>} */
  const ofPasses = new Panels();
  /** @type {Panels<ReturnType<typeof watchPanel>>} */
  const ofWatches = new Panels();

  /** @param {Status} status */
  function update({ current_passes, watches, started, sky: { horizon } }) {
    return Promise.all([
      ofPasses.show(started, current_passes.flatMap((pass) =>
        pass.channels.map((channel) => ({ id: channel.id, make: () => passPanel(channel), update: (panel) => panel.update(pass, channel, horizon) })),
      )),
      ofWatches.show(started, watches.flatMap((watch) => {
        const { channel } = watch;
        return channel ? [{ id: channel.id, make: () => watchPanel(watch, channel), update: (panel) => panel.update(channel) }] : [];
      })),
    ]);
  }

  return { passes: ofPasses.element, watches: ofWatches.element, update };
}

/** @returns {View} */
export function nowView() {
  const [live, map, verdict] = [livePanels(), skyMap(), html("section", { class: "card verdict" })];
  const [overhead, coming, latest, health] = Array.from({ length: 4 }, () => html("div", { class: "stack" }));
  /** @type {Pass[]} */
  let passes = [];
  let passesFollow = "";

  const updatePictures = onArchiveChange(async () => {
    /** @type {Page<Picture>} */
    const { items } = await get(`pictures?limit=${PICTURES_SHOWN}`);
    render(latest, items.length ? tiles(items.map(pictureTile)) : empty("No pictures yet."));
  });

  /** @param {Status} status */
  async function updatePasses({ next_pass, current_passes, satellites }) {
    const state = JSON.stringify([next_pass?.aos, satellites]);
    if (state !== passesFollow) {
      /** @type {Page<Pass>} */
      const page = await get(`passes?limit=${PASSES_SHOWN + current_passes.length}`);
      [passes, passesFollow] = [page.items, state];
    }
    const ahead = passes.filter((pass) => Date.parse(pass.aos) > nowMs()).slice(0, PASSES_SHOWN);
    render(coming, ahead.length ? html("ul", { class: "rows" }, ...ahead.map(comingPass)) : empty("No pass is predicted."));
  }

  /** @param {Status} status */
  async function update(status) {
    const { current_passes, next_pass, sky: { horizon } } = status;
    const unheard = current_passes.filter((pass) => pass.channels.length === 0).map((pass) => unheardPass(pass, horizon));
    render(overhead, ...unheard, current_passes.length === 0 && next_pass && nextPass(next_pass, horizon));
    overhead.hidden = !overhead.hasChildNodes();
    render(verdict, ...verdictText(status.verdict));
    verdict.hidden = !status.verdict.sentence;
    map.update(status.sky);
    columns.hidden = hasOnlyWatches(status);
    render(health, ...station(status));
    await Promise.all([live.update(status), updatePasses(status), updatePictures(status)]);
  }

  const pictures = card("Latest pictures", latest);
  pictures.classList.add("latest");
  const columns = html("div", { class: "columns" }, map.element, card("Coming passes", coming));
  const title = html("h1", { class: "unseen" }, "Now");
  const parts = [verdict, live.passes, overhead, live.watches, pictures, columns, card("Station", health)];
  const element = html("div", { class: "stack now" }, title, ...parts);
  return { element, update };
}
