// The folder's size, and the station that serves it.

import assert from "node:assert/strict";
import * as fs from "node:fs";
import { once } from "node:events";
import { createServer } from "node:net";
import { join } from "node:path";
import { test } from "node:test";
import { gzipSync } from "node:zlib";

import { SSTVD, serveWith } from "../harness.js";
import { DECODER, launch, openFiles, visit } from "./kit.js";
import { folder, slide, sound, writeWav } from "./signals.js";

test("it is at most 1 MB compressed", (context) => {
  const sizes = fs.readdirSync(DECODER).map((name) => gzipSync(fs.readFileSync(join(DECODER, name))).length);
  const bytes = sizes.reduce((sum, size) => sum + size);
  context.diagnostic(`${bytes} bytes`);
  assert.ok(bytes <= 1e6);
});

test("a station links to it only if it is installed, and serves nothing beside it", async (context) => {
  const [program, config] = [join(folder, "usr/bin/sstvd"), join(folder, "sstvd.toml")];
  const receiver = createServer((socket) => socket.destroy()).unref();
  await once(receiver.listen(0, "127.0.0.1"), "listening");
  fs.cpSync(SSTVD, program);
  fs.writeFileSync(
    config,
    `receiver = { source = "rtl_tcp://127.0.0.1:${receiver.address().port}" }
    output = { directory = "passes", min_free_gb = 0 }
    web = { listen = "127.0.0.1:0" }
    watch = [{ id = "calling", frequency_hz = 144_500_000 }]`,
  );
  const browser = await launch("Chromium");
  context.after(() => browser.close());

  const bare = await serveWith(program, ["run", "--config", config]);
  context.after(bare.stop);
  assert.ok(await (await visit(browser, bare.url)).page.$('a[href="decoder/"][hidden]'));
  assert.match(await (await fetch(`${bare.url}decoder/`)).text(), /not installed/);
  await bare.stop();

  fs.cpSync(DECODER, join(folder, "usr/share/sstvd/decoder"), { recursive: true });
  fs.writeFileSync(join(folder, "usr/share/sstvd/secret.txt"), "secret");
  const station = await serveWith(program, ["run", "--config", config]);
  context.after(station.stop);
  const { page, faults } = await visit(browser, station.url);
  await Promise.all([page.waitForNavigation(), page.click('a[href="decoder/"]')]);
  assert.deepEqual(await openFiles(page, writeWav("a.wav", sound(slide(1), "robot8bw", 8000), 8000)), ["1 picture."]);
  assert.deepEqual(faults, []);
  assert.equal((await fetch(`${station.url}decoder`)).url, `${station.url}decoder/`);
  assert.equal((await fetch(`${station.url}decoder/..%2Fsecret.txt`)).status, 404);
  assert.equal((await fetch(`${station.url}decoder/`, { method: "POST" })).status, 405);
});
