// The page of a station whose receiver is broken and whose names are markup.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import * as fs from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, before, test } from "node:test";

import { SSTVD, launch, serve, visit } from "./harness.js";

const NAME = "<script>alert(1)</script>";
const FSK_ID = '"><img src=x onerror=alert(2)>';
const PICTURES = 30;

const folder = fs.mkdtempSync(join(tmpdir(), "sstvd-browser-"));
const brokenReceiver = createServer((socket) => socket.destroy());
let browser, station;

/** The demo's archive, with markup for names and more pictures than one page holds. */
function writeArchive(archive) {
  execFileSync(SSTVD, ["demo", "--out", archive], { stdio: "ignore" });
  const paths = fs.readdirSync(archive, { recursive: true }).map((path) => join(archive, path));
  for (const path of paths.filter((name) => name.endsWith(".json"))) {
    const record = JSON.parse(fs.readFileSync(path, "utf8"));
    if (!record.satellite_name) continue;
    fs.writeFileSync(path, JSON.stringify({ ...record, satellite_name: NAME, fsk_id: FSK_ID }));
  }
  const pictures = paths.filter((path) => /\/\d{8}T\d{6}Z\/.*robot36\.png$/.test(path));
  const stem = pictures[0].replace(/\.png$/, "");
  for (let copy = pictures.length; copy < PICTURES; copy++) {
    for (const end of ["png", "json"]) fs.copyFileSync(`${stem}.${end}`, `${stem} #${copy}?.${end}`);
  }
}

function writeConfig() {
  const elements = {
    NORAD_CAT_ID: 25544,
    EPOCH: new Date().toISOString().replace("Z", ""),
    MEAN_MOTION: 15.5,
    ECCENTRICITY: 0.0005,
    INCLINATION: 51.6,
    RA_OF_ASC_NODE: 0,
    ARG_OF_PERICENTER: 0,
    MEAN_ANOMALY: 270,
    BSTAR: 0,
  };
  fs.writeFileSync(join(folder, "elements.json"), JSON.stringify([elements]));
  fs.mkdirSync(join(folder, "satellites"));
  const satellite = `name = "${NAME}"\nnorad_id = 25544\n[[downlink]]\nfrequency_hz = 437_550_000\n`;
  fs.writeFileSync(join(folder, "satellites/iss.toml"), satellite);
  const config = `
    station = { latitude = 52.1, longitude = 4.3 }
    receiver = { source = "rtl_tcp://127.0.0.1:${brokenReceiver.address().port}" }
    elements = { sources = ["elements.json"] }
    output = { directory = "passes", min_free_gb = 0, stack = false }
    web = { listen = "127.0.0.1:0" }`;
  fs.writeFileSync(join(folder, "sstvd.toml"), config);
}

before(async () => {
  await once(brokenReceiver.listen(0, "127.0.0.1"), "listening");
  writeArchive(join(folder, "passes"));
  writeConfig();
  browser = await launch();
  station = await serve("run", "--config", join(folder, "sstvd.toml"));
});

after(async () => {
  await browser?.close();
  await station?.stop();
  brokenReceiver.close();
  fs.rmSync(folder, { recursive: true });
});

test("a satellite named <script> stays text", async () => {
  const { page, faults } = await visit(browser, station.url);
  const staysText = async (selector, text) => {
    await page.locator(selector, { hasText: text }).first().waitFor();
    assert.equal(await page.locator('body script, img[src="x"]').count(), 0);
  };
  await staysText("h2", `Next: ${NAME}`);
  await staysText(".rows strong", NAME);
  await page.locator(".tile").first().click();
  await staysText("dialog dd", FSK_ID);
  await page.getByRole("link", { name: "Track and signal" }).click();
  await staysText("h1", NAME);
  await page.getByRole("link", { name: "Passes" }).click();
  await staysText(".recorded h2", NAME);
  assert.deepEqual(faults, []);
  await page.close();
});

test("the gallery is paged, and each picture loads whatever its name", async () => {
  const { page, faults } = await visit(browser, `${station.url}#/pictures`);
  const loaded = () =>
    page.locator(".tile img").evaluateAll((images) =>
      Promise.all(images.map((image) => Object.assign(image, { loading: "eager" }).decode().then(() => image.src))),
    );
  await page.getByText("Page 1 of 2").waitFor();
  const first = await loaded();
  await page.getByRole("link", { name: "Older" }).click();
  await page.getByText("Page 2 of 2").waitFor();
  assert.equal(first.length, 24);
  assert.equal(new Set([...first, ...(await loaded())]).size, PICTURES);
  assert.deepEqual(faults, []);
  await page.close();
});

test("the countdown runs, and the page shows trouble and then the station's silence", async () => {
  const { page } = await visit(browser, station.url);
  const timer = page.getByRole("timer");
  await timer.filter({ hasNotText: await timer.textContent() }).waitFor();
  await page.locator("#health", { hasText: "Trouble" }).waitFor();
  assert.match(await page.getByRole("alert").textContent(), /127\.0\.0\.1/);
  await station.stop();
  await page.getByText("The station does not answer.").waitFor();
  await page.close();
});
