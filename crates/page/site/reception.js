// Takes sound as it comes, shows its pictures, and keeps them.

import { startDecoder } from "./decoder.js";
import { closeScreen, dropPreview, openScreen, revealRows, showFinished, showPreview } from "./screen.js";
import { keep, newId, newPicture, remove, restore } from "./store.js";

/** @import {Report, Request} from "./decoder.js" */

/** No picture lasts longer, so more silence would change nothing. */
const LONGEST_PAUSE_S = 420;

/**
 * @param {number} rateHz
 * @param {"microphone" | "trial"} source
 * @param {(error: unknown) => void} onFailure
 */
export async function startReception(rateHz, source, onFailure) {
  const decoder = await startDecoder();
  /** Of the picture that is arriving. Each checkpoint, and then the picture, replaces the one before. */
  let id = newId();
  let [heardS, zeroMs, isArriving, hasFailed] = [0, Date.now(), false, false];
  /** @type {Promise<unknown>} */
  let saved = Promise.resolve();

  /**
   * @param {Report} report
   * @param {number} firstSampleMs
   */
  function take(report, firstSampleMs) {
    if (report.kind !== "picture" && report.kind !== "preview") return;
    const { figures, parts } = report;
    if (!figures) {
      if (isArriving) saved = remove(id).then(dropPreview);
      isArriving = false;
      return;
    }
    isArriving = report.kind === "preview";
    if (isArriving) showPreview(figures, /** @type {ArrayBuffer} */ (parts.pop()));
    if (!parts.length) return;
    const startMs = source === "trial" ? null : Math.round(firstSampleMs + 1000 * figures.offset_s);
    const picture = newPicture(figures, parts, { id, source, start_ms: startMs, is_checkpoint: isArriving });
    saved = Promise.allSettled([keep(picture), isArriving || showFinished(figures, picture.png)]);
    if (!isArriving) id = newId();
  }

  /**
   * @param {Request} request
   * @param {ArrayBuffer[]} parts
   */
  function ask(request, parts = []) {
    const firstSampleMs = zeroMs;
    return decoder.ask(request, parts, (report) => take(report, firstSampleMs)).catch((error) => {
      if (hasFailed) return;
      hasFailed = true;
      restore();
      onFailure(error);
    });
  }

  /**
   * @param {Float32Array<ArrayBuffer>} samples They are handed over.
   * @param {number | null} endMs The time of the last, if it is known.
   */
  function hear(samples, endMs) {
    heardS += samples.length / rateHz;
    if (endMs !== null) zeroMs = endMs - 1000 * heardS;
    revealRows(samples.length / rateHz);
    return ask({ kind: "sound", heard_s: heardS }, [samples.buffer]);
  }

  /**
   * Silence for the time in which no sound came, so that later rows land in their place.
   * @param {number} pausedS
   */
  function pause(pausedS) {
    for (let left = Math.round(rateHz * Math.min(pausedS, LONGEST_PAUSE_S)); left > 0; left -= rateHz) {
      hear(new Float32Array(Math.min(left, rateHz)), null);
    }
  }

  async function stop() {
    await ask({ kind: "stop" });
    decoder.close();
    await saved;
    closeScreen();
  }

  openScreen(source);
  ask({ kind: "listen", rate_hz: rateHz });
  return { hear, pause, stop, checkpoint: () => ask({ kind: "preview", to_keep: true }) };
}
