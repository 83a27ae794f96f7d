// Decodes files one after the other, and says how each went.

import { convert } from "./codecs.js";
import { load, startDecoder } from "./decoder.js";
import { byId, html, setText } from "./dom.js";
import { explained } from "./problems.js";
import { keep, newPicture } from "./store.js";
import { duration } from "./words.js";

/**
 * @import {Outcome, Report} from "./decoder.js"
 * @typedef {{file: File, status: HTMLElement, bar: HTMLProgressElement, signal: AbortSignal, pictures: number}} Job
 */

const LONGEST_S = 3 * 3600;
/** The shortest mode takes 8 seconds, and half of that can be found. */
const SHORTEST_S = 4;
/** @type {Record<string, string>} */
const STEPS = {
  decoding: "Decoding",
  searching: "Searching the IQ for signals",
  sideband: "Trying single sideband",
  other_rate: "Trying another sample rate",
};

let [latest, unfinished, cancelling] = [Promise.resolve(), 0, new AbortController()];

/**
 * The decoder knows no time zone, and gives a local time as if it were UTC.
 * @param {number} timeMs
 */
function fromLocal(timeMs) {
  return new Date(new Date(timeMs).toISOString().replace("Z", "")).getTime();
}

/**
 * Null if the decoder cannot read these bytes.
 * @param {Job} job
 * @param {Blob} bytes
 */
async function decode(job, bytes) {
  const decoder = await startDecoder(bytes);
  const cancel = () => decoder.close();
  job.signal.addEventListener("abort", cancel);
  /** @type {{zeroMs: number | null, outcome: Outcome | null, saved: Promise<void>[]}} */
  const state = { zeroMs: null, outcome: null, saved: [] };
  const take = (/** @type {Report} */ report) => {
    if (report.kind === "opened" && report.start_ms !== null) {
      state.zeroMs = report.is_local ? fromLocal(report.start_ms) : report.start_ms;
    } else if (report.kind === "progress") {
      setText(job.status, STEPS[report.step]);
      if (report.length_s) job.bar.value = report.done_s / report.length_s;
    } else if (report.kind === "picture") {
      const startMs = state.zeroMs === null ? null : Math.round(state.zeroMs + 1000 * report.figures.offset_s);
      state.saved.push(keep(newPicture(report.figures, report.parts, { source: "recording", recording: job.file.name, start_ms: startMs })));
      job.pictures++;
    } else if (report.kind === "outcome") {
      state.outcome = report.outcome;
    }
  };
  if (job.signal.aborted) cancel();
  await decoder.ask({ kind: "open", name: job.file.name, length_bytes: bytes.size, longest_s: LONGEST_S }, [], take).catch(() => null);
  job.signal.removeEventListener("abort", cancel);
  decoder.close();
  await Promise.all(state.saved);
  job.signal.throwIfAborted();
  return state.outcome;
}

/**
 * Why there are no pictures, or no more of them.
 * @param {Outcome} outcome
 */
function remark({ pictures, length_s: lengthS, is_too_long: isTooLong, is_damaged: isDamaged, peak, band, refusal }) {
  if (isTooLong) return "It is longer than the limit of 3 hours. Cut it into parts.";
  if (isDamaged) return `The file cannot be read beyond ${duration(lengthS)}. Copy or export it again.`;
  if (pictures) return "";
  if (refusal) return explained(refusal);
  if (lengthS < SHORTEST_S) return `It lasts only ${duration(lengthS)}, and most pictures take 36 seconds or more.`;
  if (band) return `This is IQ, and ${band}.`;
  if (peak < 1e-4) return "It is silent. Check that the recorder was allowed to use the microphone.";
  return `No SSTV was found in its ${duration(lengthS)} of sound. SSTV is a warbling whistle with a steady beat.`;
}

/** @param {Job} job */
async function work(job) {
  job.signal.throwIfAborted();
  await load();
  if (!job.file.size) throw new Error("The file is empty. Copy or export it again.");
  let outcome = await decode(job, job.file);
  if (!outcome && !job.pictures) {
    setText(job.status, "Converting");
    outcome = await decode(job, await convert(job.file));
  }
  if (!outcome) throw new Error("The decoder could not get through the file. Convert it to WAV, and try again.");
  return remark(outcome);
}

/** @param {Job} job */
async function run(job) {
  job.bar.hidden = false;
  const said = await work(job).catch((error) => (job.signal.aborted ? "Cancelled." : explained(error)));
  const count = ["No picture.", "1 picture."][job.pictures] ?? `${job.pictures} pictures.`;
  job.bar.remove();
  job.status.className = said ? "warn" : "good";
  setText(job.status, `${count} ${said}`.trim());
  byId("cancel").hidden = --unfinished === 0;
}

/** @param {File[]} files */
export function openRecordings(files) {
  if (!files.length) return;
  // A trial that is over would push the progress off a phone's screen.
  byId("live").hidden ||= !document.body.classList.contains("receiving");
  if (!unfinished) byId("queue").replaceChildren();
  byId("recordings").hidden = byId("cancel").hidden = false;
  for (const file of files) {
    const status = html("p", { class: "muted", role: "status" }, "Waiting");
    const bar = html("progress", { "aria-label": `Progress of ${file.name}`, hidden: "" });
    byId("queue").append(html("li", {}, html("strong", {}, file.name), status, bar));
    const job = { file, status, bar, signal: cancelling.signal, pictures: 0 };
    unfinished++;
    latest = latest.then(() => run(job));
  }
}

/** The pictures that are finished stay. */
export function cancelRecordings() {
  cancelling.abort();
  cancelling = new AbortController();
}
