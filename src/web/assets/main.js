// Chooses the view from the address, and keeps it and the station's health up to date.

import { here } from "./address.js";
import { Refusal, getStatus, hasOnlyWatches } from "./api.js";
import { campaignView } from "./campaign.js";
import { byId, empty, focusLink, html, prose, reloadFailedImages, render, setText } from "./dom.js";
import { countdown, dayAndClock } from "./format.js";
import { picturesView, stacksView } from "./gallery.js";
import { nowView } from "./now.js";
import { passView, passesView } from "./passes.js";
import { pictureView, stackView } from "./viewer.js";

/** @import {Problem, Status, View} from "./api.js" */

const POLL_LIVE_MS = 700;
const POLL_IDLE_MS = 4000;
/**
 * For each section, the link that stands for it, and its view of one item or of all.
 * @type {Map<string, [string, (item: string) => View]>}
 */
const SECTIONS = new Map([
  ["pictures", ["#/pictures", (item) => (item ? pictureView(item) : picturesView())]],
  ["campaign", ["#/campaign", campaignView]],
  ["slides", ["#/campaign", (item) => (item ? stackView(item) : stacksView())]],
  ["passes", ["#/passes", (item) => (item ? passView(item) : passesView())]],
]);

/** @type {View} */
let view;
/** Only the newest round of polling goes on. */
let round = 0;

function openView() {
  const { section, item } = here();
  const [href, open] = SECTIONS.get(section) ?? ["#/", nowView];
  view = open(item);

  const links = [...document.querySelectorAll(".top nav a")];
  const current = links.find((link) => link.getAttribute("href") === href) ?? links[0];
  for (const link of links) link.removeAttribute("aria-current");
  current.setAttribute("aria-current", "page");
  document.title = `${current.textContent} · sstvd`;
  restartPolling();
}

/**
 * @param {string} text
 * @param {string} colour
 * @param {HTMLElement[]} problems
 */
function showHealth(text, colour, problems) {
  setText(byId("health"), text);
  byId("health").className = `badge ${colour}`;
  render(byId("problems"), ...problems);
}

/**
 * @param {string} colour
 * @param {string} text
 * @param {string} note
 */
function banner(colour, text, note) {
  return html("div", { class: `problem ${colour}` }, html("p", {}, ...prose(text)), html("p", { class: "muted" }, note));
}

/** @param {Status} status */
function isReceiving({ current_passes, watches }) {
  return current_passes.some((pass) => pass.channels.length) || watches.some(({ channel }) => channel?.picture);
}

/** @param {Status} status */
function showStatus(status) {
  const { healthy, problems, version } = status;
  for (const link of document.querySelectorAll("[data-satellites]")) link.toggleAttribute("hidden", hasOnlyWatches(status));
  const describe = (/** @type {Problem} */ { severity, message, since }) =>
    banner(severity === "error" ? "bad" : "warn", message, `Since: ${dayAndClock(since)}`);
  const banners = problems.map(describe);
  const isStale = !healthy && !problems.some((problem) => problem.severity === "error");
  document.body.classList.toggle("stale", isStale);
  if (isStale) {
    banners.push(banner("bad", "The station has stopped reporting.", "Look at the daemon's log."));
  }
  if (!healthy) showHealth("Trouble", "bad", banners);
  else if (problems.length) showHealth("Warning", "warn", banners);
  else if (isReceiving(status)) showHealth("Receiving", "good", []);
  else showHealth("All is well", "good", []);
  setText(byId("about"), `sstvd ${version}`);
}

/** @param {HTMLElement} content */
function present(content) {
  if (byId("view").firstChild === content) return;
  byId("view").replaceChildren(content);
  // The browser cannot do this after Back, as the content comes too late for it.
  const { top = 0, link } = history.state ?? {};
  scrollTo(0, top);
  if (link) focusLink(content, link);
}

/**
 * @param {View} target
 * @returns {Promise<number>} How long to wait before the next time.
 */
async function refresh(target) {
  let status;
  try {
    status = await getStatus();
  } catch {
    const note = "What you see may be out of date. The page keeps trying.";
    showHealth("No answer", "bad", [banner("bad", "The station does not answer.", note)]);
    document.body.classList.add("stale");
    return POLL_IDLE_MS;
  }
  showStatus(status);
  reloadFailedImages();
  try {
    await target.update(status);
    if (target === view) present(target.element);
  } catch (error) {
    // A lost connection shows in the next status.
    if (!(error instanceof Refusal)) console.error(error);
    else if (target === view) present(empty(`Cannot show this: ${error.message}.`));
  }
  const isLive = status.current_passes.length > 0 || status.watches.some(({ channel }) => channel);
  return isLive ? POLL_LIVE_MS : POLL_IDLE_MS;
}

/** A hidden page asks for nothing, once it has been drawn. */
async function restartPolling() {
  const mine = ++round;
  do {
    const waitMs = await refresh(view);
    await new Promise((resolve) => setTimeout(resolve, waitMs));
  } while (mine === round && !document.hidden);
}

addEventListener("hashchange", () => {
  openView();
  byId("view").focus({ preventScroll: true });
});
addEventListener("filterchange", restartPolling);
addEventListener("click", (event) => {
  const link = event.target instanceof Element && event.target.closest('a[href^="#"]');
  if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
  const href = link.getAttribute("href") ?? "";
  history.replaceState({ top: scrollY, link: href }, "");
  if (!link.hasAttribute("data-replace")) return;
  event.preventDefault();
  location.replace(href);
});
document.addEventListener("visibilitychange", () => {
  if (!document.hidden) restartPolling();
});
setInterval(() => {
  for (const timer of document.querySelectorAll("[data-until]")) {
    setText(timer, countdown(timer.getAttribute("data-until") ?? ""));
  }
}, 250);
history.scrollRestoration = "manual";
present(empty("Loading…"));
openView();
