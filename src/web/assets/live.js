// One downlink or watch as it is being received: picture, waterfall and instruments.

import { get } from "./api.js";
import { html, render, setText } from "./dom.js";
import { compass, counted, countdown, degrees, joined, megahertz, mode, signed } from "./format.js";
import { PALETTE } from "./palette.js";
import { sky } from "./plots.js";

/** @import {Channel, CurrentPass, Horizon, Progress, Watch, WaterfallRows} from "./api.js" */

const WATERFALL_ROWS = 120;

/**
 * @param {number} channelId
 * @param {string} middle What stands under the middle of the scale.
 */
function waterfall(channelId, middle) {
  const canvas = html("canvas", { role: "img", "aria-label": "Live waterfall" });
  const context = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  const [scale, note] = [html("figcaption"), html("p", { class: "muted" }, "Waiting for the spectrum")];
  /** @type {string[]} Newest first; each letter is one level. */
  let rows = [];
  let known = 0;

  async function update() {
    /** @type {WaterfallRows | null} */
    const reply = await get(`channels/${channelId}/waterfall?after=${known}`).catch(() => null);
    if (!reply?.rows.length) return;
    known = reply.rows_total;
    rows = [...reply.rows.map((row) => atob(row)).reverse(), ...rows].slice(0, WATERFALL_ROWS);
    // The rows so far are stretched over the plot, which would otherwise be mostly blank at first.
    [canvas.width, canvas.height] = [rows[0].length, rows.length];
    const image = context.createImageData(canvas.width, rows.length);
    rows.forEach((row, y) => {
      for (let x = 0; x < canvas.width; x++) {
        image.data.set(PALETTE[row.charCodeAt(x) || 0], 4 * (y * canvas.width + x));
      }
    });
    context.putImageData(image, 0, 0);
    note.remove();
    const edge = (/** @type {number} */ side) => html("span", {}, signed((side * reply.span_hz) / 2000, 0, "kHz"));
    render(scale, edge(-1), html("span", {}, middle), edge(1));
  }

  return { element: html("figure", {}, html("div", { class: "screen" }, canvas, note), scale), update };
}

/** @param {number} channelId */
function picture(channelId) {
  const screen = html("div", { class: "screen picture" }, html("p", { class: "muted" }, "Listening. A picture will appear here as it arrives."));
  const [name, count] = [html("span"), html("span")];
  let shown = "";

  /** @param {Progress | null} progress */
  async function update(progress) {
    // The last picture stays up until the next begins.
    if (!progress) {
      setText(name, shown && "Waiting for the next picture");
      setText(count, "");
      return;
    }
    const version = new URLSearchParams({ start: progress.start, rows: String(progress.rows_received) });
    const src = `api/v1/channels/${channelId}/picture.jpg?${version}`;
    if (src === shown) return;
    const image = html("img", { src, alt: "The picture so far" });
    // The picture may have ended since the status was read.
    if (!(await image.decode().then(() => true, () => false))) return;
    shown = src;
    screen.replaceChildren(image);
    setText(name, mode(progress.mode));
    setText(count, `Row ${progress.rows_received} of ${progress.rows}`);
  }

  return { element: html("figure", {}, screen, html("figcaption", {}, name, count)), update };
}

/**
 * @param {string} label
 * @param {number} low
 * @param {number} high
 */
function gauge(label, low, high) {
  const [reading, fill] = [html("span"), html("div")];
  const value = html("dd", {}, reading, html("div", { class: "bar" }, fill));

  /**
   * @param {number | null} level
   * @param {string} text
   */
  function update(level, text) {
    setText(reading, text);
    fill.style.width = `${100 * Math.min(1, Math.max(0, ((level ?? low) - low) / (high - low)))}%`;
  }

  return { element: html("div", {}, html("dt", {}, label), value), update };
}

/** @param {CurrentPass} pass */
export function position(pass) {
  const where = `${degrees(pass.elevation)} high in the ${compass(pass.azimuth)}`;
  return joined(where, `${Math.round(pass.range_km)} km`, `sets in ${countdown(pass.los)}`);
}

/**
 * What a pass's panel and a watch's have in common.
 * @param {Channel} first
 * @param {{hasCarrier: boolean, middle: string, gauge?: HTMLElement, plot?: HTMLElement, footer?: HTMLElement}} parts
 */
function panel({ id, is_audio }, parts) {
  const heading = html("div", { class: "heading" });
  const [screen, spectrum] = [picture(id), is_audio ? null : waterfall(id, parts.middle)];
  const [signal, tone] = [gauge("Signal (CNR)", -10, 30), gauge("Tone", 1100, 2400)];
  const gauges = html("dl", { class: "gauges" }, parts.hasCarrier && signal.element, parts.gauge ?? null, tone.element);
  const instruments = parts.plot ? html("div", { class: "instruments" }, gauges, parts.plot) : gauges;
  const side = html("div", { class: "side" }, spectrum && spectrum.element, instruments);

  /**
   * @param {string} title
   * @param {string} note
   * @param {Channel} channel
   */
  async function update(title, note, { cnr_db, tone_hz, picture: progress }) {
    render(heading, html("h2", {}, title), html("p", { class: "muted" }, note));
    signal.update(cnr_db, signed(cnr_db, 1, "dB") ?? "No carrier");
    tone.update(tone_hz, tone_hz === null ? "None" : `${Math.round(tone_hz)} Hz`);
    await Promise.all([screen.update(progress), spectrum?.update()]);
  }

  const body = html("div", { class: "live" }, screen.element, side);
  return { element: html("section", { class: "card stack onair" }, heading, body, parts.footer ?? null), update };
}

/** @param {Channel} first */
export function passPanel(first) {
  const [plot, beacons] = [html("div"), html("p", { class: "muted" })];
  const largestDopplerHz = 25e-6 * first.frequency_hz;
  const doppler = gauge("Doppler", -largestDopplerHz, largestDopplerHz);
  const parts = { hasCarrier: !first.is_audio, middle: "Doppler removed", gauge: doppler.element, plot, footer: beacons };
  const common = panel(first, parts);

  /**
   * @param {CurrentPass} pass
   * @param {Channel} channel
   * @param {Horizon} horizon
   */
  function update(pass, channel, horizon) {
    const soFar = pass.pictures > 0 && `${counted(pass.pictures, "picture")} so far`.replaceAll(" ", "\u00a0");
    const level = (/** @type {Channel} */ beacon) =>
      `${megahertz([beacon.frequency_hz])} (${signed(beacon.cnr_db, 0, "dB") ?? "quiet"})`;
    setText(beacons, `Also listening for beacons on ${pass.beacons.map(level).join(", ")}`);
    beacons.hidden = pass.beacons.length === 0;
    render(plot, sky(pass, horizon, pass));
    doppler.update(channel.doppler_hz, signed(channel.doppler_hz / 1000, 2, "kHz") ?? "");
    return common.update(joined(pass.name, megahertz([channel.frequency_hz])), joined(position(pass), soFar), channel);
  }

  return { element: common.element, update };
}

/**
 * @param {Watch} watch
 * @param {Channel} first
 */
export function watchPanel({ name, frequency_hz, modulation }, first) {
  const frequency = megahertz([frequency_hz]);
  const common = panel(first, { hasCarrier: !first.is_audio && modulation === "FM", middle: frequency });
  const update = (/** @type {Channel} */ channel) => common.update(joined(name, frequency), `Watching in ${modulation}`, channel);
  return { element: common.element, update };
}
