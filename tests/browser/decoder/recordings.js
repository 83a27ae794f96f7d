// Usage: node tests/browser/decoder/recordings.js FOLDER [Firefox]
// Opens each recording that FOLDER/index.tsv lists, and checks its modes and its least rows.

import * as fs from "node:fs";
import { join, resolve } from "node:path";

import { download, host, launch, openFiles, psnrDb, textOf, visit } from "./kit.js";
import { decodedByCommand } from "./signals.js";

const folder = resolve(process.argv[2]);
const browser = await launch(process.argv[3] ?? "Chromium");
for (const line of fs.readFileSync(join(folder, "index.tsv"), "utf8").trim().split("\n").slice(1)) {
  const [file, modes, leastRows] = line.split("\t");
  const { page, faults } = await visit(browser, (await host()).url);
  const [said] = await openFiles(page, join(folder, file));
  const found = [];
  for (let tile = (await page.$$(".tile")).length - 1; tile >= 0; tile--) {
    const { name, bytes } = await download(page, tile, "Save");
    const rows = Number((await textOf(page, "dialog dl"))[0].match(/Rows(\d+) of/)[1]);
    found.push({ mode: name.match(/_([^_]+)\.png$/)[1], rows, bytes });
  }
  const isRight = found.map(({ mode }) => mode).join(" ") === modes && found.every(({ rows }) => rows >= Number(leastRows)) && !faults.length;
  const agreement = found.length ? `; agrees with the command to ${(await psnrDb(page, found[0].bytes, decodedByCommand(join(folder, file)))).toFixed(0)} dB` : "";
  console.log(isRight ? "ok    " : "WRONG ", file, found.map(({ mode, rows }) => `${mode}, ${rows} rows`).join("; ").concat(agreement) || said, ...faults);
  if (!isRight) process.exitCode = 1;
  await page.close();
}
await browser.close();
