// Numbers and times in words. Times are in the reader's zone unless they say UTC.

import { nowMs } from "./api.js";

const CLOCK = new Intl.DateTimeFormat(undefined, { hour: "2-digit", minute: "2-digit" });
const DAY = new Intl.DateTimeFormat(undefined, { weekday: "short", day: "numeric", month: "short" });
const WEEKDAY = new Intl.DateTimeFormat(undefined, { weekday: "short" });
const DATE = new Intl.DateTimeFormat(undefined, { dateStyle: "medium" });
/** Within this, a weekday names a date. */
const NEAR_MS = 4 * 86_400_000;
const POINTS = ["N", "NE", "E", "SE", "S", "SW", "W", "NW"];

/** @param {string | number} time */
export function clock(time) {
  return CLOCK.format(new Date(time)).replace(" ", "\u00a0");
}

/** @param {string} time */
export function dayAndClock(time) {
  const [date, today] = [new Date(time), new Date(nowMs())];
  if (date.toDateString() === today.toDateString()) return `Today\u00a0${clock(time)}`;
  if (Math.abs(date.getTime() - today.getTime()) < NEAR_MS) return `${WEEKDAY.format(date)}\u00a0${clock(time)}`;
  return `${(date.getFullYear() === today.getFullYear() ? DAY : DATE).format(date)}, ${clock(time)}`;
}

/**
 * @param {string} from
 * @param {string} until
 */
export function dates(from, until) {
  return DATE.formatRange(new Date(from), new Date(until));
}

/** @param {string} time */
export function utc(time) {
  return new Date(time).toISOString().slice(0, 19).replace("T", " ");
}

/**
 * "1h 02m 03s" until then; with colons it would look like a time of day.
 * @param {string} time
 */
export function countdown(time) {
  const seconds = Math.max(0, Math.round((Date.parse(time) - nowMs()) / 1000));
  const [days, hours] = [Math.floor(seconds / 86_400), Math.floor(seconds / 3600) % 24];
  const [minutes, rest] = [Math.floor(seconds / 60) % 60, seconds % 60];
  const padded = (/** @type {number} */ count) => String(count).padStart(2, "0");
  if (seconds < 3600) return `${minutes}m\u00a0${padded(rest)}s`;
  return `${days ? `${days}d ` : ""}${hours}h ${padded(minutes)}m ${padded(rest)}s`;
}

/** @param {number} ms */
export function span(ms) {
  const minutes = Math.max(1, Math.round(Math.abs(ms) / 60_000));
  if (minutes < 100) return `${minutes} min`;
  return minutes < 48 * 60 ? `${Math.round(minutes / 60)} h` : `${Math.round(minutes / 1440)} days`;
}

/** @param {string} time */
export function age(time) {
  return span(nowMs() - Date.parse(time));
}

/** @param {{aos: string, los: string}} pass */
export function length(pass) {
  return span(Date.parse(pass.los) - Date.parse(pass.aos));
}

/** @param {number[]} frequenciesHz */
export function megahertz(frequenciesHz) {
  return `${frequenciesHz.map((hz) => (hz / 1e6).toFixed(3)).join(", ")}\u00a0MHz`;
}

/**
 * With its sign, or null if unknown.
 * @param {number | null} value
 * @param {number} decimals
 * @param {string} unit
 */
export function signed(value, decimals, unit) {
  if (value === null) return null;
  const size = Math.abs(value).toFixed(decimals);
  return `${Number(size) === 0 ? "" : value < 0 ? "−" : "+"}${size}\u00a0${unit}`;
}

/** @param {number} angle */
export function degrees(angle) {
  return `${Math.round(angle)}°`;
}

/** @param {number} azimuth */
export function compass(azimuth) {
  return POINTS[Math.round(azimuth / 45) % POINTS.length];
}

/** @param {{azimuth: number}[]} track */
export function course(track) {
  if (track.length < 2) return "";
  const [from, to] = [track[0], track[track.length - 1]].map((point) => compass(point.azimuth));
  return from === to ? from : `${from}\u00a0to\u00a0${to}`;
}

/** @param {number} count */
export function bytes(count) {
  return count < 1e9 ? `${(count / 1e6).toFixed(count < 1e7 ? 1 : 0)} MB` : `${(count / 1e9).toFixed(1)} GB`;
}

/**
 * @param {number} count
 * @param {string} one
 * @param {string} many
 */
export function counted(count, one, many = `${one}s`) {
  return `${count.toLocaleString()} ${count === 1 ? one : many}`;
}

/**
 * "Robot 36" for robot36, "PD120" for pd120.
 * @param {string} id
 */
export function mode(id) {
  const [, family, rest] = id.match(/^(robot|martin|scottie|classic)(.*)$/) ?? [];
  if (!family) return id.toUpperCase();
  return `${family[0].toUpperCase()}${family.slice(1)}\u00a0${rest.replace("bw", " B/W").toUpperCase()}`;
}

/** @param {(string | null | false)[]} parts */
export function joined(...parts) {
  return parts.filter(Boolean).join(" · ");
}
