// The page during the simulated pass of `sstvd demo --serve`.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { connect } from "node:net";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
import { after, before, test } from "node:test";

import { api, launch, serve, visit } from "./harness.js";

const folder = mkdtempSync(join(tmpdir(), "sstvd-browser-"));
let browser, station;

before(async () => {
  browser = await launch();
  station = await serve("demo", "--serve", "--listen", "127.0.0.1:0", "--out", folder);
});

after(async () => {
  await browser?.close();
  const [status] = (await station?.stop()) ?? [];
  rmSync(folder, { recursive: true });
  assert.equal(status, 0);
});

/** In the browser: how many rows of the live picture differ along their length, if between the bounds. */
function drawnRows([least, most]) {
  const image = document.querySelector(".live img");
  if (!image) return false;
  const { naturalWidth: width, naturalHeight: height } = image;
  const context = new OffscreenCanvas(width, height).getContext("2d");
  context.drawImage(image, 0, 0);
  let rows = 0;
  for (let y = 0; y < height; y++) {
    const greens = context.getImageData(0, y, width, 1).data.filter((_, index) => index % 4 === 1);
    if (Math.max(...greens) - Math.min(...greens) > 12) rows++;
  }
  return rows >= least && rows <= most && rows;
}

/** Asks for far more than a socket holds, and reads none of it. */
function stalledClient() {
  const { hostname, port } = new URL(station.url);
  const socket = connect(port, hostname).on("error", () => {}).pause();
  socket.write("GET /api/v1/passes HTTP/1.1\r\nHost: localhost\r\n\r\n".repeat(300));
  return socket;
}

test("the live picture grows, beside working instruments and despite stalled clients", async (context) => {
  const stalled = Array.from({ length: 4 }, stalledClient);
  context.after(() => stalled.forEach((socket) => socket.destroy()));
  const { page, faults } = await visit(browser, station.url);
  const early = await (await page.waitForFunction(drawnRows, [1, 120], { polling: 500 })).jsonValue();
  for (const reading of [/\d\sdB$/, /\d\skHz$/, /^\d{4} Hz$/]) {
    await page.locator(".gauges dd", { hasText: reading }).waitFor();
  }
  await page.waitForFunction(drawnRows, [early + 40, 240], { polling: 500 });
  const shades = await page.locator(".live canvas").evaluate((canvas) => {
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, 1);
    return new Set(new Uint32Array(data.buffer)).size;
  });
  assert.ok(shades > 10, `the waterfall has ${shades} shades`);
  assert.deepEqual(faults, []);
  await page.close();
});

/** The oldest pass with pictures, which does not change while we look. */
async function passWithPictures() {
  return (await api(station, "history")).items.findLast((pass) => pass.received.length > 1);
}

test("a pass opens from its address, and its pictures by keyboard alone", async () => {
  const pass = await passWithPictures();
  const { page, faults } = await visit(browser, `${station.url}#/passes/${pass.path}`);
  await page.getByRole("img", { name: /Signal level/ }).waitFor();
  await page.getByRole("img", { name: /Sky track/ }).locator(".masked").waitFor();
  const second = page.locator(".tile").nth(1);
  await second.press("Enter");
  const shown = (picture) => page.locator(`.viewer img[src=".${picture.url}"]`);
  assert.equal(await shown(pass.received[1]).evaluate((image) => image.decode().then(() => image.naturalWidth)), 320);
  await page.keyboard.press("ArrowRight");
  await shown(pass.received[0]).waitFor();
  await page.goBack();
  await second.and(page.locator(":focus")).waitFor();
  assert.deepEqual(faults, []);
  await page.close();
});

test("the verdict and the sky map follow from the passes that were simulated", async () => {
  const { page, faults } = await visit(browser, station.url);
  const sentence = await page.locator(".verdict .sentence").textContent();
  assert.match(sentence, /^Heard ISS \(simulated\) on 12 of the last 12 passes, up to (19|20)\sdB: .*clear pictures on 70\scm/);
  await page.locator(".verdict .muted", { hasText: "another transmitter" }).waitFor();
  const map = page.getByRole("img", { name: /Sky map of 70 cm/ });
  // The simulated signal falls with range alone, from 19 dB overhead to 9 dB at 10°.
  await map.locator(".level-4", { hasText: "Overhead" }).waitFor();
  await map.locator(".level-2, .level-3", { hasText: "10° to 20°" }).first().waitFor();
  await map.locator(".masked").waitFor();
  assert.deepEqual(faults, []);
  await page.close();
});

test("a quiet pass says that its beacon was heard, and how well", async () => {
  const pass = (await api(station, "history")).items.find(({ beacons }) => beacons.some((beacon) => beacon.heard));
  const { page, faults } = await visit(browser, `${station.url}#/passes`);
  await page.locator(".recorded > li", { hasText: "Beacon heard" }).locator(`a[href="#/passes/${pass.path}"]`).click();
  const row = await page.locator(".rows li", { hasText: "simulated repeater" }).textContent();
  assert.match(row, new RegExp(`437.800.*Heard.*${pass.beacons[0].peak_cnr_db.toFixed(1)}\\sdB`));
  assert.deepEqual(faults, []);
  await page.close();
});

test("kept audio seeks without fetching what lies before, and plays on", async () => {
  const pass = await passWithPictures();
  const { page, faults } = await visit(browser, station.url);
  const parts = [];
  page.on("response", (reply) => reply.url().endsWith(".wav") && parts.push(reply.headers()["content-range"]));
  await page.goto(`${station.url}#/passes/${pass.path}`);
  await page.getByRole("heading", { name: "Audio" }).click();
  await page.waitForFunction(() => document.querySelector("audio").duration > 0);
  const seconds = await page.locator("audio").evaluate((audio) => {
    audio.currentTime = 0.9 * audio.duration;
    return audio.play().then(() => audio.duration);
  });
  assert.ok(Math.abs(seconds - (Date.parse(pass.los) - Date.parse(pass.aos)) / 1000) < 3, `${seconds} s`);
  await page.waitForFunction((time) => document.querySelector("audio").currentTime > time, 0.9 * seconds + 1);
  const shares = parts.map((part) => part.match(/(\d+)-\d+\/(\d+)/)).map(([, first, size]) => first / size);
  assert.ok(shares.some((share) => share > 0.8 && share <= 0.9), `${parts}`);
  assert.deepEqual(faults, []);
  await page.close();
});

test("the campaign shows each stack beside its best copy, and its download holds those copies", async () => {
  const { page, faults } = await visit(browser, `${station.url}#/campaign`);
  const first = page.locator(".slides > li").first();
  assert.match(await first.getByRole("heading").textContent(), /[3-9] copies/);
  const [stack, best] = await first.locator("img").evaluateAll((images) =>
    Promise.all(images.map((image) => image.decode().then(() => image.src))),
  );
  assert.match(stack, /archive\/stacks\//);
  assert.match(best, /archive\/demo\//);
  await page.locator(".slides > li", { hasText: "1 copy" }).getByText("More would help").first().waitFor();
  await page.getByText("best single reception, not its stack").waitFor();

  const downloading = page.waitForEvent("download");
  await page.getByRole("link", { name: "Download for the ARISS gallery" }).click();
  const download = await downloading;
  assert.match(download.suggestedFilename(), /^sstv-\d{8}-demo\.zip$/);
  const unpacked = join(folder, ".unpacked");
  execFileSync("unzip", ["-q", await download.path(), "-d", unpacked]);
  const rows = readFileSync(join(unpacked, "uploads.csv"), "utf8").trim().split("\n").slice(1);
  assert.ok(rows.length >= 4, `${rows}`);
  assert.ok(rows.every((row) => row.endsWith(",N0CALL")), `${rows}`);
  const { items } = await api(station, "pictures?limit=50");
  const pixels = (path) => {
    const png = readFileSync(path);
    return png.subarray(png.indexOf("IDAT"), png.indexOf("IDAT") + 20_000);
  };
  for (const [name, date, time, square] of rows.map((row) => row.split(","))) {
    const picture = items.find(({ path }) => basename(path) === name);
    assert.deepEqual([`${date}T${time}`, square], [picture.start.slice(0, 19), "JO22dc"]);
    assert.ok(pixels(join(unpacked, name)).equals(pixels(join(folder, picture.path))), name);
  }

  await first.getByRole("link", { name: "Stack" }).click();
  await page.reload();
  await page.locator(".viewer dd a").first().click();
  await page.locator('.viewer img[src^="./archive/demo/"]').waitFor();
  assert.deepEqual(faults, []);
  await page.close();
});

test("every section fits a narrow phone", async () => {
  const { page, faults } = await visit(browser, station.url, { viewport: { width: 320, height: 640 } });
  for (const name of ["Pictures", "Passes", "Campaign", "Now"]) {
    await page.getByRole("link", { name, exact: true }).click();
    await page.getByRole("heading", { name, level: 1 }).waitFor({ state: "attached" });
    await page.locator(".tile").first().waitFor();
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 320, name);
  }
  assert.deepEqual(faults, []);
  await page.close();
});
