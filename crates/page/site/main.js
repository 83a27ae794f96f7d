// Connects the buttons.

import { load } from "./decoder.js";
import { byId, setText } from "./dom.js";
import { startGallery } from "./gallery.js";
import { listen } from "./microphone.js";
import { explained, setProblem } from "./problems.js";
import { cancelRecordings, openRecordings } from "./recordings.js";
import { restore } from "./store.js";
import { tryIt } from "./trial.js";

const picker = /** @type {HTMLInputElement} */ (byId("files"));
/** @type {{id: string, ending: AbortController} | null} The microphone and the trial share the screen. */
let running = null;
let latest = Promise.resolve();

/**
 * Makes a button start `receive`, and stop it again.
 * @param {string} id
 * @param {(ending: AbortController) => Promise<void>} receive
 */
function startsAndStops(id, receive) {
  const label = byId(id).textContent ?? "";
  const show = (/** @type {boolean} */ isOn) => {
    setText(byId(id), isOn ? "Stop" : label);
    document.body.classList.toggle("receiving", isOn);
    document.body.classList.toggle("listening", isOn && id === "listen");
  };
  byId(id).addEventListener("click", () => {
    const isStop = running?.id === id;
    running?.ending.abort();
    if (isStop) return;
    const ending = new AbortController();
    ending.signal.addEventListener("abort", () => {
      running = null;
      show(false);
    });
    running = { id, ending };
    show(true);
    setProblem("microphone", null);
    // The one before may still be finishing its picture.
    latest = latest.then(async () => {
      const failure = ending.signal.aborted ? null : await receive(ending).then(() => null, explained);
      ending.abort();
      if (failure) setProblem("microphone", failure);
    });
  });
}

function takeDroppedFiles() {
  document.addEventListener("dragover", (event) => {
    event.preventDefault();
    document.body.classList.add("dropping");
  });
  document.addEventListener("dragleave", () => document.body.classList.remove("dropping"));
  document.addEventListener("drop", (event) => {
    event.preventDefault();
    document.body.classList.remove("dropping");
    openRecordings([...(event.dataTransfer?.files ?? [])]);
  });
}

async function workOffline() {
  await navigator.serviceWorker.register("offline.js");
  await navigator.serviceWorker.ready;
  byId("offline").hidden = false;
}

startsAndStops("listen", listen);
startsAndStops("try", tryIt);
byId("open").addEventListener("click", () => picker.click());
picker.addEventListener("change", () => {
  openRecordings([...(picker.files ?? [])]);
  picker.value = "";
});
byId("cancel").addEventListener("click", () => {
  cancelRecordings();
  byId("open").focus();
});
takeDroppedFiles();
startGallery();
restore();
load().catch((error) => setProblem("microphone", explained(error)));
// It needs HTTPS. Without it the page works all the same, and only lacks its badge.
workOffline().catch(() => null);
