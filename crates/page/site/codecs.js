// Turns a recording that only the browser can play into a WAV file. It needs all of it in memory.

const RATE_HZ = 24_000;
const LONGEST_S = 20 * 60;
const MOST_BYTES = 200e6;
/** For a file that does not give its length: less than any codec takes for SSTV. */
const LEAST_BYTES_PER_S = 1000;
const PATIENCE_MS = 10_000;

const UNPLAYABLE = "This is no sound that the page or the browser can read. If it plays elsewhere, convert it to WAV or MP3.";
const TOO_LONG = "A file of this kind can be at most 20 minutes and 200 MB. Cut it shorter, or convert it to WAV or MP3.";

/**
 * NaN if the browser cannot play it.
 * @param {File} file
 * @returns {Promise<number>}
 */
async function lengthS(file) {
  const [player, url] = [new Audio(), URL.createObjectURL(file)];
  const known = await new Promise((resolve) => {
    player.onloadedmetadata = () => resolve(player.duration);
    player.onerror = () => resolve(NaN);
    setTimeout(resolve, PATIENCE_MS, Infinity);
    Object.assign(player, { preload: "metadata", src: url });
  });
  URL.revokeObjectURL(url);
  return known === Infinity ? file.size / LEAST_BYTES_PER_S : known;
}

/** @param {AudioBuffer} sound */
function wavOf(sound) {
  const channels = Math.min(sound.numberOfChannels, 8);
  const samples = new Float32Array(sound.length * channels);
  for (let channel = 0; channel < channels; channel++) {
    sound.getChannelData(channel).forEach((sample, at) => (samples[at * channels + channel] = sample));
  }
  const [FLOAT, frameBytes] = [3, 4 * channels];
  const format = [Uint16Array.of(FLOAT, channels), Uint32Array.of(RATE_HZ, RATE_HZ * frameBytes), Uint16Array.of(frameBytes, 32)];
  const size = (/** @type {number} */ bytes) => Uint32Array.of(bytes);
  return new Blob(["RIFF", size(36 + samples.byteLength), "WAVEfmt ", size(16), ...format, "data", size(samples.byteLength), samples]);
}

/** @param {File} file */
export async function convert(file) {
  const seconds = await lengthS(file);
  if (Number.isNaN(seconds)) throw new Error(UNPLAYABLE);
  if (seconds > LONGEST_S || file.size > MOST_BYTES) throw new Error(TOO_LONG);
  try {
    return wavOf(await new OfflineAudioContext(1, 1, RATE_HZ).decodeAudioData(await file.arrayBuffer()));
  } catch (cause) {
    throw new Error(UNPLAYABLE, { cause });
  }
}
