// The page's side of a worker.

/**
 * @typedef {object} Figures
 * @property {string} mode
 * @property {string} mode_name
 * @property {number} width
 * @property {number} height
 * @property {number} duration_s
 * @property {number} offset_s
 * @property {number} rows_received
 * @property {string | null} fsk_id
 * @property {number | null} cnr_db
 * @property {number} tone_offset_hz
 *
 * @typedef {object} Outcome
 * @property {number} pictures
 * @property {number} length_s
 * @property {boolean} is_too_long
 * @property {boolean} is_damaged
 * @property {number} peak
 * @property {string | null} band
 * @property {string | null} refusal
 *
 * @typedef {{parts: ArrayBuffer[]} & (
 *   {kind: "picture", figures: Figures} |
 *   {kind: "preview", figures: Figures | null} |
 *   {kind: "opened", start_ms: number | null, is_local: boolean} |
 *   {kind: "progress", step: string, done_s: number, length_s: number | null} |
 *   {kind: "outcome", outcome: Outcome} |
 *   {kind: "bytes"})} Report
 *
 * @typedef {{kind: string} & Record<string, unknown>} Request
 * @typedef {{resolve: (value: void) => void, reject: (cause: unknown) => void, onReport: (report: Report) => void}} Waiting
 */

/** @type {Promise<WebAssembly.Module> | null} */
let compiled = null;

async function compile() {
  const response = await fetch("decoder.wasm").catch(() => null);
  if (!response?.ok) throw new Error("The decoder could not be downloaded. Check the connection, and try again.");
  // Not streamed, which would need the host to know the file's type.
  return WebAssembly.compile(await response.arrayBuffer()).catch((cause) => {
    throw new Error("This browser is too old for the decoder, or has WebAssembly switched off. Update it, or try another.", { cause });
  });
}

/** Fetches the module, unless that has been done. */
export function load() {
  compiled ??= compile().catch((error) => {
    compiled = null;
    throw error;
  });
  return compiled;
}

/**
 * Starts a worker, which does its requests in order. Closing it frees all its memory.
 * @param {Blob} file
 */
export async function startDecoder(file = new Blob()) {
  const module = await load();
  const worker = new Worker("worker.js", { type: "module" });
  /** @type {Waiting[]} */
  const waiting = [];
  /** @type {unknown} */
  let ending = null;

  /** @param {unknown} cause */
  function close(cause = new Error("the decoder was stopped")) {
    worker.terminate();
    ending ??= cause;
    for (const { reject } of waiting.splice(0)) reject(cause);
  }

  worker.addEventListener("error", (event) => {
    event.preventDefault();
    close(new Error("the decoder failed, perhaps for lack of memory"));
  });
  worker.addEventListener("message", ({ data }) => {
    if (data.kind === "error") close(new Error(data.cause));
    else if (data.kind === "done") waiting.shift()?.resolve();
    else waiting[0]?.onReport(data);
  });
  worker.postMessage({ module, file });

  /**
   * The parts are handed over.
   * @param {Request} request
   * @param {ArrayBuffer[]} parts
   * @param {(report: Report) => void} onReport
   * @returns {Promise<void>}
   */
  function ask(request, parts, onReport) {
    if (ending) return Promise.reject(ending);
    worker.postMessage({ request, parts }, parts);
    return new Promise((resolve, reject) => waiting.push({ resolve, reject, onReport }));
  }

  return { ask, close };
}

/**
 * For a request that has one report.
 * @param {Request} request
 * @param {Blob[]} parts
 */
export async function askOnce(request, parts) {
  const buffers = await Promise.all(parts.map((part) => part.arrayBuffer()));
  const decoder = await startDecoder();
  /** @type {Report[]} */
  const reports = [];
  await decoder.ask(request, buffers, (report) => reports.push(report)).finally(decoder.close);
  return reports[0];
}
