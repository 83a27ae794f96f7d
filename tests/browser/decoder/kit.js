// A web host for the decoder's folder, and browsers to visit it. Puppeteer drives these, since
// Playwright needs a Firefox of its own.

import { once } from "node:events";
import * as fs from "node:fs";
import { createServer } from "node:http";
import { basename, extname, join } from "node:path";
import { fileURLToPath } from "node:url";

import puppeteer from "puppeteer-core";

import { findBrowser, findChromium } from "../harness.js";

export const DECODER = process.env.DECODER ?? fileURLToPath(new URL("../../../target/decoder", import.meta.url));
const PATIENCE_MS = 180_000;
const PATH = "/some/where/";
/** Like many hosts, it does not know WebAssembly's type. */
const TYPES = { ".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml" };

/** Each has a port of its own, so a browser keeps its pictures apart. */
export async function host() {
  const server = createServer((request, response) => {
    const file = join(DECODER, request.url === PATH ? "index.html" : basename(request.url));
    if (!request.url.startsWith(PATH) || !fs.existsSync(file)) return response.writeHead(404).end();
    const headers = { "content-type": TYPES[extname(file)] ?? "application/octet-stream", "cache-control": "no-store" };
    response.writeHead(200, headers).end(fs.readFileSync(file));
  });
  await once(server.listen(0, "127.0.0.1").unref(), "listening");
  return { url: `http://127.0.0.1:${server.address().port}${PATH}`, stop: () => server.close().closeAllConnections() };
}

export function launch(name, ...args) {
  if (name === "Firefox") return puppeteer.launch({ browser: "firefox", executablePath: findBrowser("FIREFOX", ["firefox-esr", "firefox"]) });
  const asRoot = process.getuid() === 0 ? ["--no-sandbox"] : [];
  const usual = ["--disable-gpu", "--disable-quic", "--disable-component-update"];
  return puppeteer.launch({ executablePath: findChromium(), pipe: true, protocolTimeout: 900_000, args: [...usual, ...asRoot, ...args] });
}

/** Chromium, whose microphone plays a WAV file once. */
export function launchHearing(wav) {
  return launch("Chromium", "--use-fake-device-for-media-stream", "--use-fake-ui-for-media-stream", `--use-file-for-fake-audio-capture=${wav}%noloop`);
}

/** A page, and all that it does wrong. `prepare` runs in it first. */
export async function visit(browser, url, prepare = () => {}) {
  const page = await browser.newPage();
  page.setDefaultTimeout(PATIENCE_MS);
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (message) => message.type() === "error" && faults.push(message.text()));
  page.on("request", (request) => request.url().startsWith("http") && !request.url().startsWith(url) && faults.push(request.url()));
  page.on("dialog", (dialog) => dialog.accept());
  await page.evaluateOnNewDocument(prepare);
  await page.goto(url);
  return { page, faults };
}

export const textOf = (page, selector) => page.$$eval(selector, (all) => all.map((element) => element.textContent.replaceAll("\u00a0", " ")));

export function waitForText(page, selector, pattern) {
  const holds = (within, source) => new RegExp(source).test(document.querySelector(within)?.textContent ?? "");
  return page.waitForFunction(holds, { polling: 100 }, selector, pattern.source);
}

export function waitForTiles(page, count) {
  return page.waitForFunction((wanted) => document.querySelectorAll(".tile").length === wanted, { polling: 100 }, count);
}

/** Gives what the page says of each. */
export async function openFiles(page, ...paths) {
  await (await page.$("#files")).uploadFile(...paths);
  await page.waitForFunction(() => document.querySelector("#queue li") && document.querySelector("#cancel").hidden, { polling: 50 });
  return textOf(page, "#queue p");
}

/** Presses a button of a picture's viewer, and gives the name and the bytes that it saves. */
export async function download(page, tile, label) {
  const [name, bytes] = await page.evaluate(
    async (index, text) => {
      const [blobs, { createObjectURL }] = [[], URL];
      URL.createObjectURL = (blob) => blobs.push(blob) && createObjectURL(blob);
      const clicked = new Promise((resolve) => (HTMLAnchorElement.prototype.click = resolve));
      document.querySelectorAll(".tile")[index].click();
      document.querySelector("#satellite")?.setAttribute("value", "iss");
      [...document.querySelectorAll("dialog button")].find((button) => button.textContent === text).click();
      await clicked;
      URL.createObjectURL = createObjectURL;
      document.querySelector("dialog").close();
      const letters = Array.from(new Uint8Array(await blobs.at(-1).arrayBuffer()), (byte) => String.fromCharCode(byte));
      return [blobs.at(-1).name, btoa(letters.join(""))];
    },
    tile,
    label,
  );
  return { name, bytes: Buffer.from(bytes, "base64") };
}

/** Between two PNGs, over a range of rows or else all. */
export function psnrDb(page, a, b, rows = null) {
  return page.evaluate(
    async (files, range) => {
      const [first, second] = await Promise.all(
        files.map(async (file) => {
          const bitmap = await createImageBitmap(new Blob([Uint8Array.from(atob(file), (letter) => letter.charCodeAt(0))]));
          const context = new OffscreenCanvas(bitmap.width, bitmap.height).getContext("2d");
          const [top, end] = range ?? [0, bitmap.height];
          context.drawImage(bitmap, 0, 0);
          return context.getImageData(0, top, bitmap.width, end - top).data;
        }),
      );
      const squares = first.reduce((sum, level, at) => sum + (level - second[at]) ** 2, 0);
      return Math.min(99, 10 * Math.log10((255 * 255 * 0.75 * first.length) / squares));
    },
    [a, b].map((png) => png.toString("base64")),
    rows,
  );
}
