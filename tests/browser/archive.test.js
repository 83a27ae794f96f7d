// The page over an archive that its owner fills with `sstvd decode`, and then thins out by hand.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import * as fs from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
import { after, before, test } from "node:test";

import { SSTVD, launch, serve, visit, writeConfig } from "./harness.js";

const WAV_HEADER_BYTES = 44;
const folder = fs.mkdtempSync(join(tmpdir(), "sstvd-browser-"));
const archive = join(folder, "passes");
const brokenReceiver = createServer((socket) => socket.destroy());
/** For each slide, the paths of its copies, the clearest first. */
const slides = [];
let browser, station;

function sstvd(...words) {
  return execFileSync(SSTVD, words, { encoding: "utf8", stdio: ["ignore", "pipe", "ignore"] }).trim();
}

/** Decodes a noisy copy of a WAV file into a folder of the archive, and gives the picture's path. */
function receive(wav, noise, hour, out) {
  const sound = fs.readFileSync(wav);
  let state = hour;
  for (let at = WAV_HEADER_BYTES; at < sound.length; at += 2) {
    state = (state * 48_271) % 2_147_483_647;
    sound.writeInt16LE(sound.readInt16LE(at) / 4 + noise * (state / 2 ** 30 - 1), at);
  }
  const recording = join(folder, `${hour}.wav`);
  fs.writeFileSync(recording, sound);
  const start = `2026-11-12T${hour}:00:00Z`;
  return sstvd("decode", recording, "--satellite", "iss", "--start", start, "--out", join(archive, out));
}

before(async () => {
  const demo = join(folder, "demo");
  sstvd("demo", "--out", demo);
  const sent = fs.readdirSync(demo, { recursive: true }).filter((path) => /^demo\/.*robot36\.png$/.test(path));
  for (const [number, out] of ["", "from/my/phone"].entries()) {
    const wav = join(folder, `slide${number}.wav`);
    sstvd("encode", join(demo, sent.sort()[number]), "--mode", "robot36", "--out", wav);
    slides.push([2000, 5000, 9000].map((noise, copy) => receive(wav, noise, 10 + 3 * number + copy, out)));
  }
  sstvd("stack", archive);
  await once(brokenReceiver.listen(0, "127.0.0.1"), "listening");
  writeConfig(folder, "ISS", brokenReceiver.address().port);
  browser = await launch();
  station = await serve("run", "--config", join(folder, "sstvd.toml"));
});

after(async () => {
  await browser?.close();
  await station?.stop();
  brokenReceiver.close();
  fs.rmSync(folder, { recursive: true });
});

/** Presses the campaign's button, and gives the folder into which the ZIP was unpacked. */
async function download(page) {
  const downloading = page.waitForEvent("download");
  await page.getByRole("link", { name: "Download for the ARISS gallery" }).click();
  const unpacked = fs.mkdtempSync(join(folder, "zip-"));
  execFileSync("unzip", ["-q", await (await downloading).path(), "-d", unpacked]);
  return unpacked;
}

const namesIn = (path) => fs.readdirSync(path).sort();
const withTable = (...paths) => [...paths.map((path) => basename(path)), "uploads.csv"];

test("decoded pictures are found under their satellite, and open however deep they lie", async () => {
  const { page, faults } = await visit(browser, `${station.url}#/pictures`);
  await page.getByLabel("Satellite").selectOption({ label: "ISS" });
  await page.reload();
  await page.locator(".tile").first().waitFor();
  assert.ok(page.url().endsWith("?satellite=iss"));
  assert.equal(await page.locator(".tile").count(), 6);

  await page.getByRole("link", { name: "Campaign" }).click();
  await page.getByRole("link", { name: "Best single copy" }).nth(1).click();
  await page.locator('.viewer img[src*="/from/my/phone/"]').evaluate((image) => image.decode());
  await page.getByText(`sstvd remove from/my/phone/${basename(slides[1][0])}`).waitFor();
  assert.deepEqual(faults, []);
  await page.close();
});

test("the download is what export award writes, and a failure says why", async () => {
  const { page } = await visit(browser, `${station.url}#/campaign`);
  await page.getByText("a grid square, which is missing from 2 pictures").waitFor();
  const [unpacked, exported] = [await download(page), join(folder, "award")];
  sstvd("export", "award", archive, "--out", exported);
  assert.deepEqual(namesIn(unpacked), withTable(slides[0][0], slides[1][0]));
  for (const name of namesIn(exported)) {
    assert.ok(fs.readFileSync(join(exported, name)).equals(fs.readFileSync(join(unpacked, name))), name);
  }

  await page.route("**/award.zip", (route) => route.fulfill({ status: 503, json: { error: "too many downloads" } }));
  await page.getByRole("link", { name: "Download for the ARISS gallery" }).click();
  await page.getByText("The download failed: too many downloads.").waitFor();
  await page.close();
});

test("tiles that failed to load come back with the network", async () => {
  const { page } = await visit(browser, `${station.url}#/campaign`);
  await page.route("**/*.png*", (route) => route.abort());
  await page.reload();
  await page.locator(".frame.failed").first().waitFor();
  await page.unrouteAll();
  await page.waitForFunction(() => !document.querySelector(".frame.failed"));
  await page.close();
});

test("deleted and damaged pictures give way, and a slide that has only its stack keeps its number", async () => {
  for (const path of slides[0]) {
    for (const end of ["png", "json", "measured"]) fs.rmSync(path.replace(/png$/, end));
  }
  fs.truncateSync(slides[1][0], 1000);
  const { page, faults } = await visit(browser, `${station.url}#/campaign`);
  const [first, second] = [0, 1].map((number) => page.locator(".slides > li").nth(number));
  await first.getByText("No single copy is left").waitFor();
  assert.match(await first.getByRole("heading").textContent(), /#1/);
  await second.locator(`img[src$="${basename(slides[1][1])}"]`).waitFor();
  assert.deepEqual(namesIn(await download(page)), withTable(slides[1][1]));

  await first.getByRole("link", { name: "Stack" }).click();
  await page.getByText(", deleted").nth(2).waitFor();
  assert.equal(await page.locator(".viewer dd a").count(), 0);
  await page.getByRole("link", { name: "Pictures", exact: true }).click();
  await page.waitForFunction(() => document.querySelectorAll(".tile").length === 3);
  assert.deepEqual(faults, []);
  await page.close();
});
