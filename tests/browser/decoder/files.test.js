// Recordings and kept pictures, in Chromium and in Firefox.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { join } from "node:path";
import { after, before, describe, test } from "node:test";
import { fileURLToPath } from "node:url";

import { download, host, launch, openFiles, psnrDb, textOf, visit, waitForText, waitForTiles } from "./kit.js";
import { decodedByCommand, fm, folder, slide, sound, sstvd, usb, withNoise, writeWav } from "./signals.js";

const sent = slide(1);
const copy = (name, png, seed) => writeWav(name, withNoise(sound(png, "robot36", 11_025), 0.35, seed), 11_025);
const [first, second, other] = [copy("20261112T100000Z.wav", sent, 1), copy("20261112T113000Z.wav", sent, 2), copy("<b>other.wav", slide(2), 3)];
const iq = writeWav("iq.wav", withNoise(fm(sound(sent, "robot36", 96_000), 96_000, -25_000), 2, 4), 96_000, 2);
const sideband = writeWav("sideband.wav", withNoise(usb(sound(sent, "robot36", 48_000), 48_000, 9000), 0.3, 7), 48_000, 2);
const fixture = (name) => fileURLToPath(new URL(`../../audio/${name}`, import.meta.url));

function countWorkers() {
  const running = new Set();
  window.workersAtEachStart = [];
  window.Worker = class extends Worker {
    constructor(url, options) {
      super(url, options);
      window.workersAtEachStart.push(running.add(this).size);
    }
    terminate() {
      running.delete(this);
      super.terminate();
    }
  };
}

for (const name of ["Chromium", "Firefox"]) {
  describe(name, () => {
    let browser;
    before(async () => (browser = await launch(name)));
    after(() => browser.close());

    /** Each has a host, and so a store, of its own. */
    const inPage = (title, check) =>
      test(title, async () => {
        const site = await host();
        const { page, faults } = await visit(browser, site.url);
        await check(page, site);
        assert.deepEqual(faults, []);
        await page.close();
      });

    inPage("weak sound, FM below the noise and a sideband give pictures as good as the command's", async (page) => {
      for (const path of [first, iq, sideband]) {
        assert.deepEqual(await openFiles(page, path), ["1 picture."]);
        const ours = await psnrDb(page, sent, (await download(page, 0, "Save")).bytes);
        const commands = await psnrDb(page, sent, decodedByCommand(path));
        assert.ok(commands > 22 && Math.abs(ours - commands) < 0.2, `${ours} and ${commands} dB`);
      }
    });

    inPage("pictures survive a reload with their time and mode, until they are deleted", async (page) => {
      await openFiles(page, first, other);
      await page.reload();
      await waitForTiles(page, 2);
      assert.match((await textOf(page, ".tile"))[1], /^Robot 36.*2026-11-12 10:00:0[12] UTC$/);
      assert.ok((await psnrDb(page, sent, (await download(page, 1, "Save")).bytes)) > 22);
      assert.equal((await download(page, 0, "Save")).name, "_b_other_00002s_robot36.png");
      await page.focus(".tile");
      await page.keyboard.press("Enter");
      assert.match((await textOf(page, "dialog"))[0], /<b>other\.wav/);
      await page.click("dialog .buttons button:last-child");
      await waitForTiles(page, 1);
      await page.reload();
      await waitForTiles(page, 1);
    });

    inPage("pictures that were cut off are finished one at a time", async (page) => {
      await openFiles(page, first, second, other);
      await page.evaluate(async () => {
        const { allPictures, keep } = await import("./store.js");
        for (const picture of allPictures()) await keep({ ...picture, is_checkpoint: true });
      });
      await page.evaluateOnNewDocument(countWorkers);
      await page.reload();
      await waitForText(page, "#pictures", /^(?!.*being finished)(.*Robot 36){3}/);
      assert.deepEqual(await page.evaluate(() => window.workersAtEachStart), [1, 1, 1]);
    });

    inPage("it opens and decodes with the host gone", async (page, site) => {
      await page.waitForSelector("#offline", { visible: true });
      site.stop();
      await assert.rejects(fetch(site.url));
      await page.goto(`${site.url}?again`);
      assert.deepEqual(await openFiles(page, first), ["1 picture."]);
    });

    inPage("copies of one slide are merged, and those of two are not", async (page) => {
      await openFiles(page, first, second, other);
      const merge = async (...tiles) => {
        await page.click("#choose");
        for (const tile of tiles) await page.click(`.tile:nth-child(${tile})`);
        await page.click("#merge");
      };
      await merge(1, 2);
      await waitForText(page, "#merging", /not copies of one slide/);
      await merge(2, 3);
      await waitForTiles(page, 4);
      const merged = await psnrDb(page, sent, (await download(page, 0, "Save")).bytes);
      const single = await psnrDb(page, sent, (await download(page, 2, "Save")).bytes);
      assert.ok(merged > single + 1, `${merged} and ${single} dB`);
    });

    inPage("a picture saved with its measurements is stacked with a station's", async (page) => {
      const archive = join(folder, name);
      await openFiles(page, first);
      fs.writeFileSync(`${archive}.zip`, (await download(page, 0, "Save with measurements")).bytes);
      execFileSync("unzip", ["-q", `${archive}.zip`, "-d", archive]);
      sstvd("decode", second, "--satellite", "iss", "--out", archive);
      const stack = String(sstvd("stack", archive)).trim();
      assert.equal(JSON.parse(fs.readFileSync(stack.replace(/png$/, "json"))).sources.length, 2);
    });

    inPage("it says why a file gave no picture", async (page) => {
      const write = (file, bytes) => fs.writeFileSync(join(folder, file), bytes) ?? join(folder, file);
      const long = writeWav("long.wav", [], 8000);
      fs.truncateSync(long, 2 * 8000 * (3 * 3600 + 60));
      const cases = [
        [write("empty.wav", ""), /is empty/],
        [write("letter.txt", "Dear OM, ".repeat(999)), /no sound that the page or the browser can read/],
        [writeWav("silent.wav", new Float32Array(80_000), 8000), /is silent/],
        [writeWav("hiss.wav", withNoise(new Float32Array(80_000), 1, 5), 8000), /No SSTV was found in its 10 s/],
        [writeWav("carrier.wav", withNoise(fm(new Float32Array(960_000), 96_000, 20_000), 0.5, 6), 96_000, 2), /bare carrier 20 kHz above/],
        [writeWav("slow.wav", withNoise(fm(new Float32Array(80_000), 8000, 1000), 0.5, 8), 8000, 2), /IQ at 8000 samples a second is not supported/],
        [long, /longer than the limit of 3 hours/],
        // The browser reads the last, and the module the others.
        ...["tone.m4a", "tone.flac", "tone.ogg"].map((file) => [fixture(file), /It lasts only/]),
      ];
      const said = await openFiles(page, ...cases.map(([path]) => path));
      cases.forEach(([, reason], index) => assert.match(said[index], reason));
    });

    inPage("cancelling ends the file and the queue, and the next file is decoded", async (page) => {
      const hour = writeWav("hour.wav", [], 8000);
      fs.truncateSync(hour, 2 * 8000 * 3600);
      await (await page.$("#files")).uploadFile(hour, first);
      await page.waitForFunction(() => document.querySelector("progress").value > 0);
      await page.click("#cancel");
      await page.waitForSelector("#cancel", { hidden: true });
      assert.deepEqual(await textOf(page, "#queue p"), Array(2).fill("No picture. Cancelled."));
      assert.deepEqual(await openFiles(page, first), ["1 picture."]);
    });

    inPage("the trial shows rows, and then gives a picture", async (page) => {
      await page.click("#try");
      await waitForText(page, "#rows", /^1\d\d of 240 rows/);
      await waitForTiles(page, 1);
      assert.match((await textOf(page, ".tile"))[0], /^Robot 36, trial/);
    });
  });
}

test("what only the browser can read gives its picture too", async (context) => {
  const browser = await launch("Chromium");
  context.after(() => browser.close());
  const { page } = await visit(browser, (await host()).url);
  const slow = sound(sent, "robot36", 192_000);
  const fast = writeWav("fast.wav", Float32Array.from({ length: 2 * slow.length }, (_, at) => slow[at >> 1]), 384_000);
  assert.deepEqual(await openFiles(page, fast), ["1 picture."]);
  assert.ok((await psnrDb(page, sent, (await download(page, 0, "Save")).bytes)) > 30);
});
