// "Try it": draws a picture, sends it through noise, and receives it.

import { askOnce } from "./decoder.js";
import { html } from "./dom.js";
import { startReception } from "./reception.js";

const [MODE, WIDTH, HEIGHT] = ["robot36", 320, 240];
const RATE_HZ = 8000;
/** The tone's amplitude is 1, so it is 5 dB above the noise in 3 kHz. */
const NOISE_RMS = 0.46;
const PIECE_S = 0.25;
const SPEED = 6;

/** The Earth from orbit, three bytes to a pixel. */
function drawPicture() {
  const context = /** @type {CanvasRenderingContext2D} */ (html("canvas", { width: WIDTH, height: HEIGHT }).getContext("2d"));
  /** @type {(colour: string | CanvasGradient, x: number, y: number, width: number, height: number) => void} */
  const ellipse = (colour, x, y, width, height) => {
    context.fillStyle = colour;
    context.beginPath();
    context.ellipse(x, y, width, height, -0.12, 0, 2 * Math.PI);
    context.fill();
  };
  const earth = context.createRadialGradient(190, 450, 200, 190, 450, 400);
  Object.entries({ 0: "#123f8c", 0.5: "#2f7fd6", 0.56: "#b5e2ff", 0.62: "#1b3a78", 0.9: "#0b1026" }).forEach(([at, colour]) => earth.addColorStop(Number(at), colour));
  ellipse(earth, 160, 120, 400, 400);
  ellipse("#4f9448", 110, 205, 62, 20);
  ellipse("#c9a55c", 255, 215, 48, 16);
  ellipse("#f4f7fb", 200, 176, 44, 6);
  ellipse("#f4f7fb", 60, 228, 38, 6);
  ellipse("#ffd166", 280, 40, 20, 20);
  context.fillStyle = "#fff";
  context.font = "bold 44px sans-serif";
  context.fillText("CQ SSTV", 18, 58);
  context.font = "bold 20px sans-serif";
  context.fillText("Hello from orbit", 20, 92);
  return new Blob([context.getImageData(0, 0, WIDTH, HEIGHT).data.filter((_, at) => at % 4 < 3)]);
}

function gaussian() {
  return Math.sqrt(-2 * Math.log(1 - Math.random())) * Math.cos(2 * Math.PI * Math.random());
}

/** @param {AbortController} ending */
export async function tryIt(ending) {
  const { parts } = await askOnce({ kind: "encode", mode: MODE, rate_hz: RATE_HZ }, [drawPicture()]);
  const sound = new Float32Array(parts[0]).map((sample) => sample + NOISE_RMS * gaussian());
  /** @type {unknown} */
  let failure = null;
  const reception = await startReception(RATE_HZ, "trial", (error) => (failure = error));
  for (let at = 0; at < sound.length && !ending.signal.aborted && !failure; at += PIECE_S * RATE_HZ) {
    const paced = new Promise((resolve) => setTimeout(resolve, (1000 * PIECE_S) / SPEED));
    await Promise.all([reception.hear(sound.slice(at, at + PIECE_S * RATE_HZ), null), paced]);
  }
  await reception.stop();
  if (failure) throw failure;
}
