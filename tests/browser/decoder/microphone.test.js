// Listening, through Chromium's fake microphone. It plays in real time.

import assert from "node:assert/strict";
import { describe, test } from "node:test";

import { download, host, launch, launchHearing, psnrDb, textOf, visit, waitForText, waitForTiles } from "./kit.js";
import { slide, sound, withNoise, writeWav } from "./signals.js";

const sent = slide(1);
const wav = writeWav("heard.wav", withNoise(sound(sent, "robot36", 48_000, 3), 0.1, 1), 48_000);

/** Lets a test reach the page's microphone, sound, worker and wake locks, as the system would. */
function expose() {
  const { mediaDevices, wakeLock } = navigator;
  const [open, lock] = [mediaDevices.getUserMedia.bind(mediaDevices), wakeLock.request.bind(wakeLock)];
  mediaDevices.getUserMedia = async (wanted) => (window.stream = await open(wanted));
  wakeLock.request = (kind) => (window.lockKind = kind) && lock(kind);
  window.AudioContext = class extends AudioContext {
    constructor(options) {
      super(options);
      window.audio = this;
    }
  };
  window.Worker = class extends Worker {
    constructor(url, options) {
      super(url, options);
      window.worker = this;
    }
  };
}

function listening(title, check) {
  test(title, async (context) => {
    const browser = await launchHearing(wav);
    context.after(() => browser.close());
    const { page, faults } = await visit(browser, (await host()).url, expose);
    await page.click("#listen");
    await check(page);
    assert.deepEqual(faults, []);
  });
}

/** Gives the number that are shown, once it has two digits and is at least 50. */
async function someRows(page) {
  await waitForText(page, "#rows", /^([5-9]\d|1\d\d) of 240/);
  return parseInt((await textOf(page, "#rows"))[0]);
}

async function assertRowsKept(page, rows) {
  await waitForTiles(page, 1);
  const qualityDb = await psnrDb(page, sent, (await download(page, 0, "Save")).bytes, [0, rows - 2]);
  assert.ok(qualityDb > 24, `${qualityDb} dB`);
}

describe("the microphone", () => {
  listening("rows show before the end, and then the picture is kept with its time", async (page) => {
    const pressedMs = Date.now();
    await someRows(page);
    assert.deepEqual(await textOf(page, "#state, #level-text, .tile"), ["Receiving Robot 36", "Good"]);
    await waitForText(page, "#tone", /^(1[5-9]|2[0-3])\d0 Hz/);
    const settings = await page.evaluate(() => window.stream.getAudioTracks()[0].getSettings());
    assert.deepEqual([settings.echoCancellation, settings.noiseSuppression, settings.autoGainControl], [false, false, false]);
    assert.equal(await page.evaluate(() => window.lockKind), "screen");
    await waitForText(page, "#state", /Received Robot 36/);
    await assertRowsKept(page, 240);
    const startMs = Date.parse(`${(await textOf(page, ".tile span"))[0].replace(" UTC", "")}Z`);
    // Silence, the lead-in and the header take 4.7 s, and the time is shown in whole seconds.
    assert.ok(Math.abs(startMs + 500 - (pressedMs + 4700)) < 2000, `${startMs - pressedMs} ms`);
    await page.click("#listen");
    await page.waitForFunction(() => window.stream.getAudioTracks()[0].readyState === "ended");
  });

  listening("a call is explained, and its rows outlive the page", async (page) => {
    const rows = await someRows(page);
    await page.evaluate(() => (window.stream.getAudioTracks()[0].enabled = false));
    await waitForText(page, "#problems", /A call or another app/);
    // The checkpoint is on its way; the explanation goes when the sound is back.
    await page.evaluate(() => (window.stream.getAudioTracks()[0].enabled = true));
    await page.waitForFunction(() => !/A call/.test(document.querySelector("#problems").textContent));
    await page.reload();
    await waitForText(page, ".tile", /incomplete/);
    await assertRowsKept(page, rows);
  });

  listening("a picture goes on in its place after the sound was suspended", async (page) => {
    await someRows(page);
    await page.evaluate(() => window.audio.suspend());
    await waitForTiles(page, 1);
    const qualityDb = await psnrDb(page, sent, (await download(page, 0, "Save")).bytes, [140, 230]);
    assert.ok(qualityDb > 20, `${qualityDb} dB`);
  });

  listening("a microphone that is taken away is explained, and the rows are kept", async (page) => {
    const rows = await someRows(page);
    await page.evaluate(() => window.stream.getAudioTracks()[0].dispatchEvent(new Event("ended")));
    await waitForText(page, "#problems", /unplugged/);
    await assertRowsKept(page, rows);
    assert.deepEqual(await textOf(page, "#listen, .tile strong"), ["Listen", "Robot 36, incomplete"]);
  });

  listening("a decoder that fails leaves its rows, also when the storage is full", async (page) => {
    await page.evaluate(() => {
      IDBObjectStore.prototype.put = (picture) => {
        window.refusedRows = picture.figures.rows_received;
        throw new DOMException("full", "QuotaExceededError");
      };
    });
    const rows = await (await page.waitForFunction(() => window.refusedRows >= 50 && window.refusedRows, { polling: 100 })).jsonValue();
    await page.evaluate(() => window.worker.dispatchEvent(new Event("error")));
    await waitForText(page, "#problems", /storage is full.*decoder failed/);
    await waitForText(page, ".tile", /incomplete/);
    await assertRowsKept(page, rows);
  });

  test("a refusal and a page without HTTPS are explained", async (context) => {
    const browser = await launch("Chromium", "--use-fake-device-for-media-stream", "--deny-permission-prompts", "--host-resolver-rules=MAP station.test 127.0.0.1");
    context.after(() => browser.close());
    const { url } = await host();
    for (const [address, explanation] of [
      [url, /microphone was refused/],
      [url.replace("127.0.0.1", "station.test"), /begins with https/],
    ]) {
      const { page, faults } = await visit(browser, address);
      await page.click("#listen");
      await waitForText(page, "#problems", explanation);
      assert.deepEqual([await textOf(page, "#listen"), faults], [["Listen"], []]);
    }
  });
});
