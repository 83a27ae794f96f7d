// The page of a station that has watches and no satellite.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { after, before, test } from "node:test";

import { SSTVD, launch, serve, visit } from "./harness.js";

const NAME = "Calling <b>2 m</b>";
const RATE_HZ = 12_000;
const SATELLITE_WORDS = /pass|elevation|satellite|campaign|doppler|elements|sky/i;
/** Writes a WAV's sound in real time, again and again, with a little noise. */
const PLAYER = `
  const sound = require("node:fs").readFileSync(process.argv[1]);
  const [first, start] = [sound.indexOf("data") + 8, Date.now()];
  const period = (sound.length - first) / 2 + 4 * ${RATE_HZ};
  let sent = 0;
  setInterval(() => {
    const piece = Int16Array.from({ length: Math.floor((Date.now() - start) * ${RATE_HZ / 1000}) - sent }, () => {
      const at = first + 2 * ((sent++ % period) - 4 * ${RATE_HZ});
      return (at >= first ? sound.readInt16LE(at) / 2 : 0) + 200 * (Math.random() - 0.5);
    });
    process.stdout.write(piece);
  }, 50);`;

const folder = fs.mkdtempSync(join(tmpdir(), "sstvd-browser-"));
let browser, station;

before(async () => {
  const wav = join(folder, "picture.wav");
  const picture = fileURLToPath(new URL("../../docs/images/web.png", import.meta.url));
  execFileSync(SSTVD, ["encode", picture, "--mode", "robot12bw", "--rate", String(RATE_HZ), "--out", wav], { stdio: "ignore" });
  const config = `
    output = { directory = "pictures", min_free_gb = 0 }
    web = { listen = "127.0.0.1:0" }
    [receiver]
    source = "command"
    command = ${JSON.stringify([process.execPath, "-e", PLAYER, wav, "{frequency_hz}"])}
    sample_format = "s16"
    sample_rate_hz = ${RATE_HZ}
    [[watch]]
    id = "calling"
    name = "${NAME}"
    frequency_hz = "144.5 MHz"
    [[watch]]
    id = "20m"
    frequency_hz = "14.23 MHz"`;
  fs.writeFileSync(join(folder, "sstvd.toml"), config);
  browser = await launch();
  station = await serve("run", "--config", join(folder, "sstvd.toml"));
});

after(async () => {
  await browser?.close();
  await station?.stop();
  fs.rmSync(folder, { recursive: true });
});

test("a watch's picture arrives live, and nothing speaks of satellites", async () => {
  const { page, faults } = await visit(browser, station.url, { viewport: { width: 390, height: 800 } });
  const speaksOfNone = async () => assert.doesNotMatch(await page.locator("body").innerText(), SATELLITE_WORDS);
  await page.locator(".onair h2", { hasText: NAME }).waitFor();
  await page.getByAltText("The picture so far").waitFor();
  await page.getByText("14.230 MHz USB · not listening, because another watch has the receiver").waitFor();
  await page.locator(".latest .tile", { hasText: NAME }).first().waitFor();
  await speaksOfNone();
  assert.ok(await page.evaluate("document.documentElement.scrollWidth <= innerWidth"));

  await page.getByRole("link", { name: "Pictures", exact: true }).click();
  await page.getByLabel("Watch").selectOption({ label: NAME });
  await page.locator(".tile").first().waitFor();
  await speaksOfNone();
  await page.locator(".tile").first().click();
  await page.locator(".viewer dd", { hasText: "144.500 MHz" }).waitFor();
  await speaksOfNone();
  assert.deepEqual(faults, []);
  await page.close();
});

test("the newest picture has a fixed address, for each watch that has one", async () => {
  const get = (path) => fetch(`${station.url}${path}`);
  assert.equal((await get("latest/calling.png")).headers.get("content-type"), "image/png");
  assert.equal((await (await get("latest.json")).json()).satellite_name, NAME);
  assert.equal((await get("latest/20m.png")).status, 404);
});
