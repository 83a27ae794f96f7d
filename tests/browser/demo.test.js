// The page during the simulated pass of `sstvd demo --serve`.

import assert from "node:assert/strict";
import { mkdtempSync, rmSync } from "node:fs";
import { connect } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, before, test } from "node:test";

import { launch, serve, visit } from "./harness.js";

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

test("the gallery opens a picture, by keyboard alone", async () => {
  const { page, faults } = await visit(browser, `${station.url}#/passes`);
  // The earlier pass comes last, and does not change while we look.
  await page.locator(".recorded > li:last-child h2 a").press("Enter");
  await page.getByRole("img", { name: /Signal level/ }).waitFor();
  await page.getByRole("img", { name: /Sky track/ }).waitFor();
  const tiles = page.locator(".tile");
  await page.keyboard.press("Tab");
  await page.keyboard.press("Enter");
  const shown = page.locator("dialog[open] img");
  assert.equal(await shown.getAttribute("src"), await tiles.first().getAttribute("href"));
  assert.equal(await shown.evaluate((image) => image.decode().then(() => image.naturalWidth)), 320);
  await page.keyboard.press("ArrowRight");
  assert.equal(await shown.getAttribute("src"), await tiles.nth(1).getAttribute("href"));
  await page.keyboard.press("Escape");
  await tiles.nth(1).and(page.locator(":focus")).waitFor();
  assert.deepEqual(faults, []);
  await page.close();
});

test("every section fits a narrow phone", async () => {
  const { page, faults } = await visit(browser, station.url, { viewport: { width: 320, height: 640 } });
  for (const name of ["Pictures", "Passes", "Slides", "Now"]) {
    await page.getByRole("link", { name, exact: true }).click();
    await page.getByRole("heading", { name, level: 1 }).waitFor({ state: "attached" });
    await page.locator(".tile").first().waitFor();
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 320, name);
  }
  assert.deepEqual(faults, []);
  await page.close();
});
