// Listens through the microphone, and explains whatever stands in the way.

import { startInstruments } from "./instruments.js";
import { explained, setProblem } from "./problems.js";
import { startReception } from "./reception.js";

/** Each of these takes a steady tone for noise, or changes its level. */
const VOICE_PROCESSING = { echoCancellation: false, noiseSuppression: false, autoGainControl: false, voiceIsolation: false };
/** A microphone that works never gives only zeros for this long. */
const LONGEST_SILENCE_MS = 2000;

const NOT_SECURE =
  "Browsers allow the microphone only on an address that begins with https. Open this page from such an address, or record the pass and open the recording here.";
/** @type {Record<string, string>} */
const REFUSALS = {
  NotAllowedError: "The microphone was refused. Allow it for this page in the browser's settings, and press Listen again.",
  NotFoundError: "No microphone was found. Plug one in, and press Listen again.",
  NotReadableError: "The microphone is in use. End the call or close the app that has it, and press Listen again.",
};
const INTERRUPTED =
  "No sound is coming from the microphone. A call or another app may have taken it. The rows so far are kept, and listening goes on when the sound is back. If it stays away, press Stop and then Listen.";
const ENDED = "The microphone was unplugged or taken away. The rows so far are kept. Press Listen to go on.";
const PROCESSED = "This browser keeps its voice processing on, which spoils pictures. Try another browser, or record the pass and open the recording here.";
const MAY_SLEEP = "This browser does not let the page keep the screen on. Touch the screen now and then, since a locked phone may stop listening.";

async function openMicrophone() {
  if (!navigator.mediaDevices) throw new Error(NOT_SECURE);
  return navigator.mediaDevices.getUserMedia({ audio: VOICE_PROCESSING }).catch((cause) => {
    throw new Error(REFUSALS[cause.name] ?? `The microphone could not be opened: ${cause.message}`, { cause });
  });
}

/**
 * The browser lets go whenever the page is hidden.
 * @param {AbortSignal} signal
 */
async function keepAwake(signal) {
  const lock = await navigator.wakeLock?.request("screen").catch(() => null);
  if (signal.aborted) return lock?.release();
  setProblem("screen", lock ? null : MAY_SLEEP);
  signal.addEventListener("abort", () => lock?.release());
}

/**
 * Says when the sound stops, and tries to get it back. Gives a function to call while it comes.
 * @param {AudioContext} audio
 * @param {() => void} checkpoint
 * @param {AbortSignal} signal
 */
function watchForSilence(audio, checkpoint, signal) {
  let [heardMs, isSilent] = [performance.now(), false];
  const timer = setInterval(() => {
    const wasSilent = isSilent;
    isSilent = performance.now() - heardMs > LONGEST_SILENCE_MS;
    setProblem("microphone", isSilent ? INTERRUPTED : null);
    if (isSilent && !wasSilent) checkpoint();
    if (isSilent) audio.resume().catch(() => null);
  }, 500);
  signal.addEventListener("abort", () => clearInterval(timer));
  return () => (heardMs = performance.now());
}

/**
 * @param {MediaStream} stream
 * @param {AudioContext} audio
 * @param {AbortController} ending
 */
async function receive(stream, audio, ending) {
  const { signal } = ending;
  const ended = new Promise((resolve) => signal.addEventListener("abort", resolve));
  const end = (/** @type {string} */ why) => {
    ending.abort();
    setProblem("microphone", why);
  };
  const [track] = stream.getAudioTracks();
  track.addEventListener("ended", () => end(ENDED), { signal });
  const isProcessed = Object.entries(track.getSettings()).some(([name, value]) => name in VOICE_PROCESSING && value);
  setProblem("processing", isProcessed ? PROCESSED : null);
  keepAwake(signal);

  await audio.audioWorklet.addModule("capture.js");
  const fail = (/** @type {unknown} */ error) => end(`${explained(error)} The rows so far are kept. Press Listen to go on.`);
  const reception = await startReception(audio.sampleRate, "microphone", fail);
  const source = audio.createMediaStreamSource(stream);
  const capture = new AudioWorkletNode(audio, "capture", { channelCount: 1, channelCountMode: "explicit" });
  // It gives out silence. Some browsers run only what leads to the loudspeaker.
  source.connect(capture).connect(audio.destination);
  const [show, noteSound] = [startInstruments(source), watchForSilence(audio, reception.checkpoint, signal)];
  capture.port.onmessage = ({ data }) => {
    if (data.pausedS) return reception.pause(data.pausedS);
    let peak = 0;
    for (let at = 0; at < data.samples.length; at++) peak = Math.max(peak, Math.abs(data.samples[at]));
    if (peak > 0) noteSound();
    show(peak);
    reception.hear(data.samples, data.endMs);
  };
  // A hidden page may be closed without warning.
  document.addEventListener("visibilitychange", () => (document.hidden ? reception.checkpoint() : keepAwake(signal)), { signal });
  await ended;
  capture.port.onmessage = null;
  track.stop();
  await reception.stop();
}

/**
 * Returns when `ending` has been aborted, here or elsewhere, and the last picture is kept.
 * @param {AbortController} ending
 */
export async function listen(ending) {
  const stream = await openMicrophone();
  // Only now, since opening a microphone can change the device's sample rate.
  const audio = new AudioContext({ latencyHint: "playback" });
  ending.signal.addEventListener("abort", () => ["microphone", "processing", "screen"].forEach((subject) => setProblem(subject, null)));
  try {
    if (!ending.signal.aborted) await receive(stream, audio, ending);
  } finally {
    ending.abort();
    stream.getTracks().forEach((track) => track.stop());
    await audio.close();
  }
}
