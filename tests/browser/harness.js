// Starts sstvd and Chromium for the tests.

import { spawn } from "node:child_process";
import { once } from "node:events";
import * as fs from "node:fs";
import { delimiter, join } from "node:path";
import { fileURLToPath } from "node:url";

import { chromium } from "playwright-core";

const PATIENCE_MS = 180_000;

export const SSTVD = process.env.SSTVD ?? fileURLToPath(new URL("../../target/debug/sstvd", import.meta.url));

/** Runs sstvd until `stop`, and waits for it to say where its page is. */
export const serve = (...words) => serveWith(SSTVD, words);

export async function serveWith(program, words) {
  const child = spawn(program, words, { stdio: ["ignore", "ignore", "pipe"], env: { ...process.env, SSTVD_LOG: "sstvd=info" } });
  const ended = once(child, "exit");
  const stop = () => {
    child.kill();
    return ended;
  };
  let log = "";
  const url = await new Promise((resolve, reject) => {
    const late = setTimeout(stop, PATIENCE_MS);
    child.stderr.on("data", (text) => {
      log += text;
      const found = log.match(/web page is at (\S+)\n/);
      if (!found) return;
      clearTimeout(late);
      resolve(found[1]);
    });
    ended.then(() => reject(new Error(`sstvd ended:\n${log}`)), reject).finally(() => clearTimeout(late));
  });
  return { url, stop };
}

/** A station with one satellite of this name, whose receiver is on a loopback port. */
export function writeConfig(folder, name, port) {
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
  const satellite = `name = "${name}"\nnorad_id = 25544\n[[downlink]]\nfrequency_hz = 437_550_000\n`;
  fs.writeFileSync(join(folder, "satellites/iss.toml"), satellite);
  const config = `
    station = { latitude = 52.1, longitude = 4.3 }
    receiver = { source = "rtl_tcp://127.0.0.1:${port}" }
    elements = { sources = ["elements.json"] }
    output = { directory = "passes", min_free_gb = 0, stack = false }
    web = { listen = "127.0.0.1:0" }`;
  fs.writeFileSync(join(folder, "sstvd.toml"), config);
}

/** A browser's program, from the variable of that name or else from PATH. */
export function findBrowser(variable, names) {
  const candidates = process.env.PATH.split(delimiter).flatMap((folder) => names.map((name) => join(folder, name)));
  const path = process.env[variable] ?? candidates.find(fs.existsSync);
  if (!path) throw new Error(`install ${names[0]}, or set ${variable} to its path`);
  return path;
}

export const findChromium = () => findBrowser("CHROMIUM", ["chromium", "chromium-browser", "google-chrome"]);

export function launch() {
  return chromium.launch({ executablePath: findChromium(), args: ["--disable-gpu", "--disable-quic"] });
}

/** What the API gives for a path. */
export async function api(station, path) {
  return (await fetch(`${station.url}api/v1/${path}`)).json();
}

/** A page, and all that it does wrong: errors, policy violations, alerts and foreign requests. */
export async function visit(browser, url, options = {}) {
  const page = await browser.newPage(options);
  page.setDefaultTimeout(PATIENCE_MS);
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("dialog", (dialog) => {
    faults.push(`alert: ${dialog.message()}`);
    dialog.dismiss();
  });
  page.on("console", (message) => {
    // A live picture may end between two requests.
    const isRace = message.location().url.includes("/api/v1/channels/");
    if (message.type() === "error" && !isRace) faults.push(message.text());
  });
  page.on("request", (request) => {
    if (new URL(request.url()).origin !== new URL(url).origin) faults.push(`request to ${request.url()}`);
  });
  await page.goto(url);
  return { page, faults };
}
