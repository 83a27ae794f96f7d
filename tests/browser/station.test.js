// The page of a station whose receiver is broken and whose names are markup.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import * as fs from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { after, before, test } from "node:test";

import { SSTVD, api, launch, serve, visit, writeConfig } from "./harness.js";

const NAME = "<script>alert(1)</script>";
const FSK_ID = '"><img src=x onerror=alert(2)>';
const WARNING = "set `<b>gain</b>` lower";
const PICTURES = 30;

const folder = fs.mkdtempSync(join(tmpdir(), "sstvd-browser-"));
const brokenReceiver = createServer((socket) => socket.destroy());
let browser, station;

/** Another satellite's only pass, late on 1 March 2020 by UTC, with a copy of one picture. */
function writeOldPass(archive, stem) {
  const pass = join(archive, "umka/20200301T233000Z");
  const time = "2020-03-01T23:30:00Z";
  const changes = { satellite: "umka", satellite_name: "UmKA-1", start: time, aos: time, los: "2020-03-01T23:40:00Z" };
  const copy = (from, to) =>
    fs.writeFileSync(join(pass, to), JSON.stringify({ ...JSON.parse(fs.readFileSync(from, "utf8")), ...changes }));
  fs.mkdirSync(pass, { recursive: true });
  copy(join(dirname(stem), "pass.json"), "pass.json");
  copy(`${stem}.json`, "20200301T233000Z_umka_robot36.json");
  fs.copyFileSync(`${stem}.png`, join(pass, "20200301T233000Z_umka_robot36.png"));
}

/** Opens the page with parts of the station's status replaced. */
async function visitWith(changes, options) {
  const { page, faults } = await visit(browser, station.url, options);
  const json = { ...(await api(station, "status")), ...changes };
  await page.route("**/api/v1/status", (route) => route.fulfill({ json }));
  await page.reload();
  return { page, faults };
}

/** The demo's archive, with markup for names and more pictures than one page holds. */
function writeArchive(archive) {
  execFileSync(SSTVD, ["demo", "--out", archive], { stdio: "ignore" });
  const paths = fs.readdirSync(archive, { recursive: true }).map((path) => join(archive, path));
  for (const path of paths.filter((name) => name.endsWith(".json"))) {
    const record = JSON.parse(fs.readFileSync(path, "utf8"));
    if (!record.satellite_name) continue;
    fs.writeFileSync(path, JSON.stringify({ ...record, satellite_name: NAME, fsk_id: FSK_ID, warnings: [WARNING] }));
  }
  const pictures = paths.filter((path) => /\/\d{8}T\d{6}Z\/.*robot36\.png$/.test(path));
  const stem = pictures[0].replace(/\.png$/, "");
  writeOldPass(archive, stem);
  for (let copy = pictures.length + 1; copy < PICTURES; copy++) {
    for (const end of ["png", "json"]) fs.copyFileSync(`${stem}.${end}`, `${stem} #${copy}?.${end}`);
  }
}

before(async () => {
  await once(brokenReceiver.listen(0, "127.0.0.1"), "listening");
  writeArchive(join(folder, "passes"));
  writeConfig(folder, NAME, brokenReceiver.address().port);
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
  await staysText(".viewer dd", FSK_ID);
  await page.getByRole("link", { name: "Track and signal" }).click();
  await staysText(".warn code", "<b>gain</b>");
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

test("a picture beyond the first page has an address that opens afresh, and Back returns to its place", async () => {
  const phone = { viewport: { width: 390, height: 400 } };
  const { page, faults } = await visit(browser, `${station.url}#/pictures?page=2`, phone);
  const tile = page.locator(".tile").nth(3);
  const source = await tile.locator("img").getAttribute("src");
  assert.match(source, /%23/);
  await tile.evaluate((link) => link.scrollIntoView({ block: "center" }));
  const top = await page.evaluate(() => scrollY);
  assert.ok(top > 100);
  await tile.click();
  await page.locator(".viewer").waitFor();

  const fresh = await visit(browser, page.url());
  assert.equal(await fresh.page.locator(".viewer img").getAttribute("src"), source);
  await fresh.page.goto(`${station.url}#/pictures/demo/gone.png`);
  await fresh.page.getByText("this picture is not in the archive").waitFor();
  await fresh.page.close();

  await page.getByRole("link", { name: "Older" }).click();
  await page.locator(`.viewer img:not([src="${source}"])`).waitFor();
  await page.goBack();
  await page.getByText("Page 2 of 2").waitFor();
  assert.equal(await page.evaluate(() => scrollY), top);
  assert.deepEqual(faults, []);
  await page.close();
});

test("pictures and passes are filtered by satellite and by the reader's date, which the address keeps", async () => {
  for (const [section, item] of [["pictures", ".tile strong"], ["passes", ".recorded h2"]]) {
    const { page, faults } = await visit(browser, `${station.url}#/${section}`, { timezoneId: "Asia/Tokyo" });
    const showsOnlyUmka = async () => {
      await page.waitForFunction((selector) => document.querySelectorAll(selector).length === 1, item);
      assert.match(await page.locator(item).textContent(), /UmKA-1/);
    };
    await page.getByLabel("Satellite").selectOption({ label: "UmKA-1" });
    await showsOnlyUmka();
    assert.ok(page.url().endsWith("?satellite=umka"));
    await page.getByRole("link", { name: "Show all" }).click();
    await page.locator(item, { hasText: NAME }).first().waitFor();

    // In Tokyo it was already 2 March.
    await page.getByLabel("To", { exact: true }).fill("2020-03-01");
    await page.getByText("Nothing matches this filter.").waitFor();
    await page.getByLabel("To", { exact: true }).fill("2020-03-02");
    await page.getByLabel("From").fill("2020-03-02");
    await showsOnlyUmka();
    await page.reload();
    await showsOnlyUmka();
    assert.equal(await page.getByLabel("From").inputValue(), "2020-03-02");
    assert.deepEqual(faults, []);
    await page.close();
  }
});

test("an earlier campaign can be chosen, and a doubtful stack is marked", async () => {
  const { page, faults } = await visit(browser, `${station.url}#/campaign`);
  await page.getByRole("heading", { name: `${PICTURES - 1} pictures not yet sorted` }).waitFor();
  assert.equal(await page.getByText("Doubtful").count(), 0);
  const json = await api(station, "campaigns/20200301-umka/slides");
  json.items[0].doubtful = true;
  await page.route("**/20200301-umka/slides*", (route) => route.fulfill({ json }));
  await page.getByLabel("Campaign").selectOption({ index: 1 });
  await page.locator(".slides > li", { hasText: "Doubtful" }).locator('img[src*="/umka/"]').waitFor();
  assert.ok(page.url().endsWith("#/campaign/20200301-umka"));
  assert.deepEqual(faults, []);
  await page.close();
});

test("on a phone the newest pictures come first, and are light boxes until they have loaded", async () => {
  const { page } = await visitWith({ problems: [], healthy: true }, { viewport: { width: 390, height: 700 } });
  await page.route("**/*.png", () => {});
  await page.reload({ waitUntil: "commit" });
  await page.locator(".tile").first().waitFor();
  const tops = await page.locator(".now section:visible").evaluateAll((cards) => cards.map((card) => card.offsetTop));
  assert.equal(await page.locator(".latest").evaluate((card) => card.offsetTop), Math.min(...tops));
  const [colour, note] = await page.locator(".tile .frame").first().evaluate((frame) =>
    [getComputedStyle(frame).backgroundColor, getComputedStyle(frame, "::before").content],
  );
  assert.ok(colour.match(/\d+/g).every((value) => value > 200), colour);
  assert.match(note, /Loading/);
  await page.close();
});

test("a pass that has brought nothing yet says what it waits for, and which beacons it hears", async () => {
  const channel = (frequency_hz, cnr_db) => ({ id: 999, frequency_hz, doppler_hz: 0, cnr_db, tone_hz: null, picture: null });
  const { next_pass } = await api(station, "status");
  const listening = { channels: [channel(437.55e6, null)], beacons: [channel(437.8e6, 7)] };
  const pass = { ...next_pass, azimuth: 90, elevation: 20, range_km: 1000, pictures: 0, ...listening };
  const { page, faults } = await visitWith({ current_passes: [pass] });
  for (const text of ["A picture will appear here", "Waiting for the spectrum", "437.800 MHz (+7 dB)"]) {
    await page.getByText(text).waitFor();
  }
  assert.deepEqual(faults, []);
  await page.close();
});

test("the sky map puts each band's cells and the horizon in their directions, and messages show code", async () => {
  const cell = (band, azimuth, heard, cnr_db) => ({ band, azimuth, elevation: [30, 60], passes: 2, heard, cnr_db });
  const { page, faults } = await visitWith({
    problems: [{ severity: "warning", message: WARNING, since: new Date().toISOString() }],
    verdict: { grade: "weak", sentence: "Run `sstvd doctor`.", limits: ["Nothing is known of 23 cm."] },
    sky: {
      cells: [cell("2 m", [180, 210], 1, -2), cell("70 cm", [60, 90], 2, 12), cell("70 cm", [330, 360], 0, null)],
      horizon: [[10, 30], [100, 0], [100, 40], [140, 40], [140, 0], [350, 10]],
    },
  });
  const shapesAt = (azimuth, elevation) =>
    page.locator(".skymap svg").evaluate((map, look) => {
      const radius = map.querySelector(".dome").r.baseVal.value * (1 - look.elevation / 90);
      const angle = (look.azimuth * Math.PI) / 180;
      const point = new DOMPoint(radius * Math.sin(angle), -radius * Math.cos(angle));
      const hit = [...map.querySelectorAll(".cell, .masked")].filter((shape) => shape.isPointInFill(point));
      return hit.map((shape) => shape.classList[shape.classList.length - 1]).join();
    }, { azimuth, elevation });
  for (const [azimuth, elevation, expected] of [
    [75, 45, "level-3"], [345, 45, "unheard"], [195, 45, ""], [75, 65, ""],
    [0, 19, "masked"], [0, 21, ""], [98, 20, ""], [102, 20, "masked"], [120, 39, "masked"], [120, 41, ""],
  ]) {
    assert.equal(await shapesAt(azimuth, elevation), expected, `${azimuth}, ${elevation}`);
  }
  await page.getByLabel("Band").selectOption("2 m");
  assert.deepEqual([await shapesAt(195, 45), await shapesAt(75, 45)], ["level-0", ""]);

  assert.deepEqual(await page.locator("code").allTextContents(), ["<b>gain</b>", "sstvd doctor"]);
  assert.match(await page.locator(".verdict").textContent(), /Weak.*Nothing is known of 23 cm/);
  assert.doesNotMatch(await page.locator("body").textContent(), /`/);
  assert.deepEqual(faults, []);
  await page.close();
});

/** A second station with the broken receiver, under a satellite that never sets, which heard it well nine days ago. */
async function serveOverhead() {
  const home = fs.mkdtempSync(join(folder, "overhead-"));
  fs.cpSync(join(folder, "satellites"), join(home, "satellites"), { recursive: true });
  const [elements] = JSON.parse(fs.readFileSync(join(folder, "elements.json"), "utf8"));
  const siderealDeg = (280.4606 + (360.98564737 * (Date.now() - 946_728_000_000)) / 86_400_000) % 360;
  const stationary = { ...elements, MEAN_MOTION: 1.0027, INCLINATION: 0.01, MEAN_ANOMALY: siderealDeg };
  fs.writeFileSync(join(home, "elements.json"), JSON.stringify([stationary]));
  fs.copyFileSync(join(folder, "sstvd.toml"), join(home, "sstvd.toml"));
  const cell = (azimuth, heard) => ({ azimuth, elevation: 10, heard, cnr_db: heard ? 14 : null });
  const entries = Array.from({ length: 20 }, (_, number) => ({
    aos: new Date(Date.now() - (9.1 + (19 - number) / 4) * 86_400_000).toISOString(),
    ...{ heard: true, has_picture: false, peak_cnr_db: 14, noise_dbfs: null, setup: "" },
    cells: [cell(240, true), cell(210, true), cell(90, number === 0)],
  }));
  const receiver = `rtl_tcp://127.0.0.1:${brokenReceiver.address().port}`;
  const log = { format: 1, last_pictures: {}, series: [{ satellite: "iss", receiver, band: "70 cm", entries }] };
  fs.mkdirSync(join(home, "passes/.sstvd"), { recursive: true });
  fs.writeFileSync(join(home, "passes/.sstvd/hearing.json"), JSON.stringify(log));
  return serve("run", "--config", join(home, "sstvd.toml"));
}

test("with the receiver down, nothing says that a pass is listened to", async (context) => {
  const overhead = await serveOverhead();
  context.after(overhead.stop);
  const { page, faults } = await visit(browser, overhead.url);
  await page.locator("#health", { hasText: "Trouble" }).waitFor();
  await page.getByText("No receiver is listening to it.").waitFor();
  await page.getByText("Down · not seen since sstvd started").waitFor();
  assert.doesNotMatch(await page.locator("body").innerText(), /Listening|Receiving/);
  await page.getByRole("link", { name: "Passes" }).click();
  await page.locator(".recorded a").first().click();
  await page.getByText("No samples have come yet.").waitFor();
  assert.doesNotMatch(await page.locator("body").innerText(), /Listened on|Receiving|No carrier|Waterfall/);
  assert.deepEqual(faults, []);
  await page.close();
});

test("old evidence gives no verdict, and on a phone a blocked direction is named and its counts can be reached", async (context) => {
  const overhead = await serveOverhead();
  context.after(overhead.stop);
  const { page, faults } = await visit(browser, overhead.url, { viewport: { width: 390, height: 700 }, hasTouch: true });
  await page.locator(".verdict", { hasText: /Not known.*no pass has shown anything for 9 days/ }).waitFor();
  await page.getByText("something seems to block the east up to 20°").waitFor();
  assert.deepEqual([await page.locator(".cell").count(), await page.locator(".cell.seldom").count()], [3, 1]);
  await page.locator(".cell.seldom").tap();
  await page.locator(".reading", { hasText: "heard on 1 of 20 passes" }).waitFor();
  await page.getByText("Counts for each direction").tap();
  await page.locator("details li", { hasText: "heard on 20 of 20 passes" }).first().waitFor();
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
  const notice = page.getByText("The station does not answer.");
  await notice.waitFor();
  await page.evaluate(() => scrollTo(0, document.body.scrollHeight));
  assert.ok((await page.evaluate(() => scrollY)) > 200 && (await notice.boundingBox()).y > 0);
  assert.equal(await page.locator("main").evaluate((main) => getComputedStyle(main).opacity), "0.5");
  await page.close();
});
