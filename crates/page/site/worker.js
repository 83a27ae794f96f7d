// Does the decoding, away from the page. After each request it reports "done".

import { instantiate } from "./module.js";

/** Previews get no more of the processor than this, so a slow phone makes fewer. */
const PREVIEW_SHARE = 0.01;
const LEAST_PREVIEW_INTERVAL_S = 2;
const CHECKPOINT_INTERVAL_S = 10;

/** @type {ReturnType<typeof instantiate>} */
let call;
/** In seconds of sound. */
const due = { previewS: 0, checkpointS: 0 };

/** @param {number} heardS */
function previewIfDue(heardS) {
  if (heardS < due.previewS) return;
  const [beganMs, toKeep] = [performance.now(), heardS >= due.checkpointS];
  call({ kind: "preview", to_keep: toKeep });
  due.previewS = heardS + Math.max(LEAST_PREVIEW_INTERVAL_S, (performance.now() - beganMs) / 1000 / PREVIEW_SHARE);
  due.previewS = Math.min(due.previewS, heardS + CHECKPOINT_INTERVAL_S / 2);
  if (toKeep) due.checkpointS = heardS + CHECKPOINT_INTERVAL_S;
}

addEventListener("message", ({ data }) => {
  if (data.module) {
    call = instantiate(data.module, data.file, (report, parts) => postMessage({ ...report, parts }, { transfer: parts }));
    return;
  }
  call(data.request, data.parts);
  if (data.request.kind === "sound") previewIfDue(data.request.heard_s);
  postMessage({ kind: "done" });
});
