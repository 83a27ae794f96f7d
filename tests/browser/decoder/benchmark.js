// Usage: node tests/browser/decoder/benchmark.js
// Measures the browser decoder in Chromium, and fails where it is beyond a limit. Run nothing beside it.

import * as fs from "node:fs";

import { host, launch, launchHearing, openFiles, visit, waitForTiles } from "./kit.js";
import { slide, sound, withNoise, writeWav } from "./signals.js";

const RATE_HZ = 48_000;
const [LEAST_SPEED, MOST_CPU_PERCENT] = [15, 10];
/** A page's memory swings by about this much as garbage is collected. */
const MOST_GROWTH_MB = 20;

function report(what, figure, isWithinLimit) {
  console.log(isWithinLimit ? "ok    " : "BEYOND", what, figure);
  if (!isWithinLimit) process.exitCode = 1;
}

async function processes(browser) {
  return (await (await browser.target().createCDPSession()).send("SystemInfo.getProcessInfo")).processInfo;
}

async function measureFile({ mode, wav, lengthS }) {
  const browser = await launch("Chromium");
  const { page } = await visit(browser, (await host()).url);
  await page.waitForSelector("#offline", { visible: true });
  const beganMs = performance.now();
  const [said] = await openFiles(page, wav);
  const speed = (1000 * lengthS) / (performance.now() - beganMs);
  report(`${mode} from a file:`, `${speed.toFixed(1)} times real time`, said === "1 picture." && speed >= LEAST_SPEED);
  await browser.close();
}

/** From the tap until the finished picture shows. */
async function measureLive({ mode, wav }) {
  const browser = await launchHearing(wav);
  const { page } = await visit(browser, (await host()).url);
  await page.setViewport({ width: 390, height: 844 });
  await page.waitForSelector("#offline", { visible: true });
  const [before, beganMs] = [await processes(browser), performance.now()];
  await page.click("#listen");
  await page.waitForSelector(".tile");
  const [now, elapsedS] = [await processes(browser), (performance.now() - beganMs) / 1000];
  const percent = (all) => (100 * all.reduce((sum, { id, cpuTime }) => sum + cpuTime - (before.find((old) => old.id === id)?.cpuTime ?? 0), 0)) / elapsedS;
  const own = percent(now.filter(({ type }) => type === "renderer"));
  report(`${mode} live:`, `${own.toFixed(1)} % of a core for the page, ${percent(now).toFixed(1)} % for all of Chromium with its fake microphone`, own < MOST_CPU_PERCENT);
  await browser.close();
}

/** An hour of pictures and pauses, given to the page's reception as fast as it takes them. */
async function measureHour({ wav, lengthS }) {
  const browser = await launch("Chromium", "--js-flags=--expose-gc");
  const { page } = await visit(browser, (await host()).url);
  await page.evaluate(() => document.querySelector("#files").addEventListener("input", (event) => (window.wav = event.target.files[0])));
  await openFiles(page, wav);
  await page.evaluate(async (rateHz) => {
    const { startReception } = await import("./reception.js");
    window.sound = new Float32Array(new Int16Array(await window.wav.slice(44).arrayBuffer())).map((sample) => sample / 32_768);
    window.reception = await startReception(rateHz, "microphone", reportError);
  }, RATE_HZ);
  const [rounds, residentMb] = [Math.ceil(3600 / lengthS), []];
  for (let round = 0; round < rounds; round++) {
    await page.evaluate(async (pieceSamples) => {
      for (let at = 0; at < window.sound.length; at += pieceSamples) {
        await window.reception.hear(window.sound.slice(at, at + pieceSamples), Date.now());
      }
      window.gc();
    }, RATE_HZ / 2);
    const pages = (await processes(browser)).filter(({ type }) => type === "renderer");
    residentMb.push(Math.max(...pages.map(({ id }) => fs.readFileSync(`/proc/${id}/status`, "utf8").match(/RssAnon:\s*(\d+)/)[1] / 1000)));
  }
  await page.evaluate(() => window.reception.stop());
  await waitForTiles(page, rounds + 1);
  const median = (values) => values.sort((a, b) => a - b)[values.length >> 1];
  const quarter = rounds >> 2;
  const [early, late] = [residentMb.slice(quarter, 2 * quarter), residentMb.slice(-quarter)].map(median);
  report(`an hour, with ${rounds} pictures:`, `${early.toFixed(0)} MB in the second quarter, ${late.toFixed(0)} MB in the last`, late - early < MOST_GROWTH_MB);
  await browser.close();
}

const recording = (mode, png, silenceS) => {
  const samples = withNoise(sound(png, mode, RATE_HZ, silenceS), 0.5, 1);
  return { mode, wav: writeWav(`${mode}-${silenceS}.wav`, samples, RATE_HZ), lengthS: samples.length / RATE_HZ };
};
for (const each of [recording("robot36", slide(1), 3), recording("pd120", slide(1, 640, 496), 3)]) {
  await measureFile(each);
  await measureLive(each);
}
await measureHour(recording("pd120", slide(1, 640, 496), 30));
