// Pictures, and recordings of them. Seeded, so always alike.

import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { deflateSync, gzipSync } from "node:zlib";

import { SSTVD } from "../harness.js";

export const folder = fs.mkdtempSync(join(tmpdir(), "sstvd-decoder-"));
process.on("exit", () => fs.rmSync(folder, { recursive: true }));

export const sstvd = (...words) => execFileSync(SSTVD, words, { cwd: folder, stdio: "pipe", maxBuffer: 1 << 28 });

/** Discs on a gradient, as a PNG. Each number gives other discs. */
export function slide(number, width = 320, height = 240) {
  const rows = Buffer.alloc(height * (1 + 3 * width));
  for (let y = 0; y < height; y++) {
    for (let x = 0; x < width; x++) {
      const disc = [1, 2, 3, 4, 5].find((n) => Math.hypot(x - ((n * (61 + 40 * number)) % width), y - (n * height) / 6) < 14 + 5 * n);
      rows.set(disc ? [240 - 40 * disc, 40 * disc, 220] : [60 + (120 * x) / width, 90, 30 + (90 * y) / height], y * (1 + 3 * width) + 1 + 3 * x);
    }
  }
  const word = (value) => Buffer.from(Uint32Array.of(value).buffer).reverse();
  const chunk = (name, body) => {
    const named = Buffer.concat([Buffer.from(name), body]);
    // gzip ends with the checksum that PNG uses.
    return [word(body.length), named, gzipSync(named).subarray(-8, -4).reverse()];
  };
  const header = Buffer.concat([word(width), word(height), Buffer.of(8, 2, 0, 0, 0)]);
  const chunks = [chunk("IHDR", header), chunk("IDAT", deflateSync(rows)), chunk("IEND", Buffer.of())];
  return Buffer.concat([Buffer.from("\x89PNG\r\n\x1a\n", "latin1"), ...chunks.flat()]);
}

/** With some silence before and after. */
export function sound(png, mode, rateHz, silenceS = 1) {
  fs.writeFileSync(join(folder, "sent.png"), png);
  const wav = sstvd("encode", "sent.png", "--mode", mode, "--rate", String(rateHz), "--out", "-").subarray(44);
  const samples = new Float32Array(wav.length / 2 + 2 * silenceS * rateHz);
  for (let at = 0; at < wav.length / 2; at++) samples[silenceS * rateHz + at] = wav.readInt16LE(2 * at) / 32_768;
  return samples;
}

export function withNoise(samples, rms, seed) {
  let state = 0x9e3779b9 * seed;
  const uniform = () => ((state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0) + 0.5) / 2 ** 32;
  return samples.map((sample) => sample + rms * Math.sqrt(-2 * Math.log(uniform())) * Math.cos(2 * Math.PI * uniform()));
}

/** I and Q in turn. */
export function fm(samples, rateHz, offsetHz) {
  const iq = new Float32Array(2 * samples.length);
  let phase = 0;
  samples.forEach((sample, at) => {
    phase += (2 * Math.PI * (offsetHz + 4000 * sample)) / rateHz;
    [iq[2 * at], iq[2 * at + 1]] = [Math.cos(phase), Math.sin(phase)];
  });
  return iq;
}

/** I and Q in turn, of the upper sideband. The sound is one tone at a time, so its slope gives Q. */
export function usb(samples, rateHz, dialHz) {
  const iq = new Float32Array(2 * samples.length);
  for (let at = 1; at < samples.length - 1; at++) {
    const [i, q] = [samples[at], ((samples[at - 1] - samples[at + 1]) * rateHz) / (4 * Math.PI * 1900)];
    const phase = (2 * Math.PI * dialHz * at) / rateHz;
    [iq[2 * at], iq[2 * at + 1]] = [i * Math.cos(phase) - q * Math.sin(phase), i * Math.sin(phase) + q * Math.cos(phase)];
  }
  return iq;
}

/** Gives the file's path. */
export function writeWav(name, samples, rateHz, channels = 1) {
  const format = [Uint32Array.of(16), Uint16Array.of(1, channels), Uint32Array.of(rateHz, 2 * channels * rateHz), Uint16Array.of(2 * channels, 16)];
  const pcm = Int16Array.from(samples, (sample) => Math.max(-32_768, Math.min(32_767, Math.round(5000 * sample))));
  const parts = ["RIFF", Uint32Array.of(36 + pcm.byteLength), "WAVEfmt ", ...format, "data", Uint32Array.of(pcm.byteLength), pcm];
  fs.writeFileSync(join(folder, name), Buffer.concat(parts.map((part) => Buffer.from(part.buffer ?? part))));
  return join(folder, name);
}

/** The command's picture of a recording. */
export function decodedByCommand(path, ...flags) {
  const out = fs.mkdtempSync(join(folder, "pictures-"));
  sstvd("decode", path, "--out", out, ...flags);
  return fs.readFileSync(join(out, fs.readdirSync(out).find((name) => name.endsWith(".png"))));
}
