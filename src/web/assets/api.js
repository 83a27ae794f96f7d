// The daemon's API, as far as the page uses it. docs/web.md has every field.

/**
 * @typedef {{time: string, azimuth: number, elevation: number}} SkyPoint
 * @typedef {{time: string, frequency_hz: number, cnr_db: number | null}} SignalPoint
 * @typedef {{severity: "warning" | "error", message: string, since: string}} Problem
 * @typedef {{name: string, state: string, error_ppm: number | null, last_seen: string | null}} Receiver
 * @typedef {{name: string, elements_epoch: string | null, last_heard: {time: string} | null}} Satellite
 * @typedef {{mode: string, start: string, rows_received: number, rows: number}} Progress
 * @typedef {{span_hz: number, rows_total: number, rows: string[]}} WaterfallRows
 * @typedef {{grade: string, sentence: string, limits: string[]}} Verdict
 * @typedef {[azimuth: number, elevation: number][]} Horizon
 * @typedef {{band: string, azimuth: [number, number], elevation: [number, number], passes: number,
 *   heard: number, cnr_db: number | null}} SkyCell
 * @typedef {{cells: SkyCell[], horizon: Horizon, blocked?: string[]}} SkyMap
 * @typedef {{frequency_hz: number, name: string | null, heard: boolean, peak_cnr_db: number | null,
 *   listened_s: number}} Beacon
 *
 * @typedef {{satellite: string, name: string, aos: string, los: string, max_elevation: number,
 *   behind_horizon: boolean, frequencies_hz: number[], track: SkyPoint[]}} Pass
 * @typedef {{id: number, frequency_hz: number, doppler_hz: number, cnr_db: number | null,
 *   is_audio: boolean, tone_hz: number | null, picture: Progress | null}} Channel
 * @typedef {Pass & {azimuth: number, elevation: number, range_km: number, pictures: number,
 *   channels: Channel[], beacons: Channel[]}} CurrentPass
 * @typedef {{id: string, name: string, frequency_hz: number, modulation: string,
 *   channel: Channel | null, waiting: string | null}} Watch
 * @typedef {{version: string, started: string, now: string, place: string | null, summary: string,
 *   healthy: boolean, problems: Problem[], receivers: Receiver[], satellites: Satellite[],
 *   current_passes: CurrentPass[], next_pass: Pass | null, archive_revision: number,
 *   watches: Watch[], verdict: Verdict, sky: SkyMap,
 *   disk: {archive_bytes: number, free_bytes: number} | null}} Status
 *
 * @typedef {{path: string, url: string, mode: string, satellite_name: string | null}} Stored
 * @typedef {Stored & {start: string | null, height: number, rows_received: number,
 *   complete: boolean, frequency_hz: number | null, cnr_db: number | null,
 *   frequency_error_hz: number | null, fsk_id: string | null, locator: string | null, colour_range: string,
 *   slips: {offset_s: number, added_s: number}[], warnings: string[]}} Picture
 * @typedef {Stored & {coverage: number, doubtful: boolean, sources: {path: string, start: string | null}[]}} Stack
 * @typedef {{path: string, url: string, satellite_name: string, aos: string, los: string,
 *   max_elevation: number, outcome: string, explanation: string, detail: string | null,
 *   warnings: string[], interference: string[], frequency_error_ppm: number | null,
 *   elements_epoch: string | null, beacons?: Beacon[],
 *   listened: {frequency_hz: number}[], waterfalls: string[], recordings: string[],
 *   track: SkyPoint[], signal: SignalPoint[], received: Picture[]}} RecordedPass
 * @typedef {{id: string, satellite: string | null, satellite_name: string | null, from: string,
 *   until: string, slides: number, unsorted: number, wanting_more: number,
 *   loop_length: number | null, left_out: string[], without_locator: number,
 *   callsign: string | null, award_url: string | null}} Campaign
 * @typedef {{stack: string | null, stack_url: string | null, best: string | null,
 *   best_url: string | null, number: number | null, copies_from_elsewhere: number,
 *   best_start: string | null, mode: string, copies: number, complete: boolean,
 *   wants_more: boolean, doubtful: boolean, sorted: boolean}} Slide
 */

/**
 * @template T
 * @typedef {{total: number, offset: number, limit: number, items: T[]}} Page
 */

/**
 * What the page shows for one address. `update` is called with each new status.
 * @typedef {{element: HTMLElement, update: (status: Status) => Promise<void>}} View
 */

const TIMEOUT_MS = 10_000;
let clockOffsetMs = 0;

/** The daemon answered, and said no. */
export class Refusal extends Error {}

/**
 * @template T
 * @param {string} path
 * @returns {Promise<T>}
 */
export async function get(path) {
  const reply = await fetch(`api/v1/${path}`, { signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (reply.ok) return reply.json();
  const body = await reply.json().catch(() => ({}));
  throw new Refusal(body.error ?? `the station answered ${reply.status}`);
}

/** @returns {Promise<Status>} */
export async function getStatus() {
  /** @type {Status} */
  const status = await get("status");
  const offsetMs = Date.parse(status.now) - Date.now();
  // Following every small change would make the countdown stutter.
  if (Math.abs(offsetMs - clockOffsetMs) > 1500) clockOffsetMs = offsetMs;
  return status;
}

/** @param {Status} status */
export function hasOnlyWatches({ satellites, watches }) {
  return satellites.length === 0 && watches.length > 0;
}

/** The time by the station's clock. */
export function nowMs() {
  return Date.now() + clockOffsetMs;
}

/**
 * An API URL made relative, so that the page also works under a proxy's prefix.
 * @param {string} url
 */
export function relative(url) {
  return `.${url}`;
}

/**
 * An `update` that calls `load` at first, and again whenever the archive or the filter has changed.
 * @param {(status: Status) => Promise<void>} load
 * @returns {View["update"]}
 */
export function onArchiveChange(load) {
  let loaded = "";
  return async (status) => {
    // Other programs write to the archive too, and the daemon does not count that.
    const state = `${status.started} ${status.archive_revision} ${Math.floor(nowMs() / 60_000)} ${location.hash}`;
    if (state === loaded) return;
    await load(status);
    loaded = state;
  };
}
