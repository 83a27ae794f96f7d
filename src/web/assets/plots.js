// The sky plot and the signal curve.

import { svg } from "./dom.js";
import { clock, course, degrees } from "./format.js";

/**
 * @import {Horizon, RecordedPass, SkyPoint} from "./api.js"
 * @import {Child} from "./dom.js"
 */

const RADIUS = 84;
/** Arcs are drawn as straight pieces of at most this. */
const PIECE_DEG = 3;

/** @param {{azimuth: number, elevation: number}} look */
function project({ azimuth, elevation }) {
  const [radius, angle] = [RADIUS * (1 - Math.max(0, elevation) / 90), (azimuth * Math.PI) / 180];
  return [radius * Math.sin(angle), -radius * Math.cos(angle)];
}

/** @param {SkyPoint[]} track */
function line(track) {
  return svg("polyline", { class: "track", points: track.map(project).join(" ") });
}

/** @param {SkyPoint[]} track */
function arrowhead(track) {
  if (track.length < 2) return null;
  const [[x0, y0], [x, y]] = track.slice(-2).map(project);
  const turn = (Math.atan2(y - y0, x - x0) * 180) / Math.PI;
  return svg("path", { class: "arrow", d: "M3 0-8 5v-10z", transform: `translate(${x} ${y}) rotate(${turn})` });
}

/** @param {SkyPoint[]} track */
export function smallSky(track) {
  const frame = { class: "sky small", viewBox: "-90 -90 180 180", "aria-hidden": "true" };
  return svg("svg", frame, svg("circle", { class: "dome", r: RADIUS }), line(track));
}

/**
 * The points of a line that is straight in azimuth and elevation, and so curved on the plot.
 * @param {Horizon} corners
 */
function outline(corners) {
  const points = corners.slice(1).flatMap(([toAzimuth, toElevation], index) => {
    const [azimuth, elevation] = corners[index];
    const pieces = Math.max(1, Math.ceil(Math.abs(toAzimuth - azimuth) / PIECE_DEG));
    return Array.from({ length: pieces + 1 }, (_, piece) => {
      const between = (/** @type {number} */ from, /** @type {number} */ to) => from + ((to - from) * piece) / pieces;
      return project({ azimuth: between(azimuth, toAzimuth), elevation: between(elevation, toElevation) });
    });
  });
  return `M${points.map((point) => point.map((offset) => offset.toFixed(1))).join(" ")}z`;
}

/**
 * @param {[number, number]} azimuths
 * @param {[number, number]} elevations
 */
export function sector([from, to], [low, high]) {
  // A cap on the zenith has no sides.
  if (to - from >= 360 && high >= 90) return outline([[from, low], [to, low]]);
  return outline([[from, low], [to, low], [to, high], [from, high]]);
}

/** @param {Horizon} horizon In order of azimuth. */
function mask(horizon) {
  if (horizon.length === 0) return [];
  const skyline = outline([...horizon, [horizon[0][0] + 360, horizon[0][1]]]);
  const ground = outline([[0, 0], [360, 0]]);
  return [svg("path", { class: "masked", d: ground + skyline }), svg("path", { class: "skyline", d: skyline })];
}

/**
 * The sky as on a map: north up, the zenith in the middle, rings at 30° and 60°.
 * @param {string} label
 * @param {Horizon} horizon
 * @param {Child[]} below What lies under the horizon mask.
 * @param {Child[]} above
 */
export function dome(label, horizon, below, above) {
  const letter = (/** @type {string} */ text, /** @type {number} */ quarter) => {
    const [x, y] = project({ azimuth: quarter * 90, elevation: 0 }).map((offset) => offset * 1.12);
    return svg("text", { x, y }, text);
  };
  return svg(
    "svg",
    { class: "sky", viewBox: "-102 -102 204 204", role: "img", "aria-label": label },
    svg("circle", { class: "dome", r: RADIUS }),
    ...[1, 2].map((ring) => svg("circle", { class: "grid", r: (RADIUS * ring) / 3 })),
    svg("path", { class: "grid", d: `M${-RADIUS} 0H${RADIUS}M0 ${-RADIUS}V${RADIUS}` }),
    ...below,
    ...mask(horizon),
    ...["N", "E", "S", "W"].map(letter),
    ...above,
  );
}

/**
 * @param {{track: SkyPoint[], max_elevation: number}} pass
 * @param {Horizon} horizon
 * @param {{azimuth: number, elevation: number}} [position]
 */
export function sky({ track, max_elevation }, horizon, position) {
  const label = `Sky track: ${course(track)}, ${degrees(max_elevation)} high`;
  const [cx, cy] = position ? project(position) : [0, 0];
  const satellite = position ? svg("circle", { class: "satellite", cx, cy, r: 6.5 }) : null;
  return dome(label, horizon, [], [line(track), arrowhead(track), satellite]);
}

const CHART = { left: 44, right: 372, top: 10, bottom: 190 };

/**
 * The carrier-to-noise ratio over a pass, broken where nothing was heard. Null if nothing ever was.
 * @param {RecordedPass} pass
 */
export function signalCurve(pass) {
  const levels = pass.signal.flatMap((point) => point.cnr_db ?? []);
  if (levels.length === 0) return null;
  const { left, right, top, bottom } = CHART;
  const [weakest, strongest] = [Math.min(...levels), Math.max(...levels)];
  const step = 5 * Math.ceil((strongest - weakest + 1) / 25);
  const [low, high] = [step * Math.floor(weakest / step), step * Math.floor(strongest / step + 1)];
  const [start, end] = [Date.parse(pass.aos), Date.parse(pass.los)];
  const x = (/** @type {number} */ ms) => left + (right - left) * Math.min(1, Math.max(0, (ms - start) / (end - start)));
  const y = (/** @type {number} */ db) => bottom - ((bottom - top) * (db - low)) / (high - low);

  const rules = Array.from({ length: (high - low) / step + 1 }, (_, index) => low + index * step).flatMap((db) => [
    svg("path", { class: "grid", d: `M${left} ${y(db)}H${right}` }),
    svg("text", { class: "end", x: left - 6, y: y(db) }, `${db} dB`),
  ]);
  let path = "";
  for (const frequency of new Set(pass.signal.map((point) => point.frequency_hz))) {
    let previousMs = -Infinity;
    for (const { time, cnr_db } of pass.signal.filter((point) => point.frequency_hz === frequency)) {
      const ms = Date.parse(time);
      if (cnr_db !== null) path += `${ms - previousMs < 15_000 ? "L" : "M"}${x(ms)} ${y(cnr_db)}h0`;
      previousMs = cnr_db === null ? -Infinity : ms;
    }
  }
  const starts = pass.received.flatMap(({ start: time }) => (time ? x(Date.parse(time)) : []));
  return svg(
    "svg",
    { viewBox: "0 0 380 214", role: "img", "aria-label": `Signal level, at best ${Math.round(strongest)} dB` },
    ...rules,
    ...starts.map((at) => svg("path", { class: "mark", d: `M${at} ${top}V${bottom}` })),
    svg("path", { class: "track", d: path }),
    svg("text", { class: "start", x: left, y: bottom + 14 }, clock(start)),
    svg("text", { x: (left + right) / 2, y: bottom + 14 }, clock((start + end) / 2)),
    svg("text", { class: "end", x: right, y: bottom + 14 }, clock(end)),
  );
}
