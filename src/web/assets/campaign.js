// A campaign: its slides so far, and the files to send in.

import { pictureAddress, stackAddress } from "./address.js";
import { Refusal, get, onArchiveChange, relative } from "./api.js";
import { command, empty, html, prose, render } from "./dom.js";
import { counted, dates, dayAndClock, joined, mode } from "./format.js";
import { pagedList } from "./gallery.js";
import { stackUrl, tileLink } from "./tiles.js";

/** @import {Campaign, Page, Slide, View} from "./api.js" */

/** @param {Campaign} campaign */
function name({ satellite, satellite_name, from, until }) {
  return joined(satellite_name ?? satellite ?? "Recordings", dates(from, until));
}

/** @param {Slide} slide */
function merged({ stack, stack_url, copies, sorted, mode: id }) {
  if (stack && stack_url) {
    return tileLink({ address: stackAddress(stack), url: stackUrl(stack_url, copies), title: "Stack", caption: mode(id) });
  }
  const reason = !sorted ? "Not yet compared with the others" : copies > 1 && "Not yet merged";
  return reason && html("p", { class: "frame vacant muted" }, reason);
}

/** @param {Slide} slide */
function single({ best, best_url, best_start, complete }) {
  if (!best || !best_url) return html("p", { class: "frame vacant muted" }, "No single copy is left to hand in");
  const caption = joined(best_start && dayAndClock(best_start), !complete && "partial");
  return tileLink({ address: pictureAddress(best), url: relative(best_url), title: "Best single copy", caption });
}

/**
 * @param {Slide} slide
 * @param {string} title
 */
function slideCard(slide, title) {
  const badge = (/** @type {string} */ colour, /** @type {string} */ text) => html("span", { class: `badge ${colour}` }, text);
  const state = slide.wants_more ? badge("accent", "More would help") : badge("good", "Enough copies");
  const marks = html("div", { class: "buttons" }, slide.doubtful && badge("warn", "Doubtful"), state);
  const elsewhere = slide.copies_from_elsewhere;
  return html(
    "li",
    { class: "card stack" },
    html("div", { class: "heading" }, html("h2", {}, joined(title, counted(slide.copies, "copy", "copies"))), marks),
    html("div", { class: "pair" }, merged(slide), single(slide)),
    elsewhere > 0 && html("p", { class: "muted" }, `With ${counted(elsewhere, "copy", "copies")} from other campaigns or archives.`),
    slide.doubtful && html("p", { class: "muted" }, "This stack may mix slides that look alike. The single copy is as it was received."),
  );
}

/** @param {Campaign} campaign */
function leftOut({ left_out }) {
  const link = (/** @type {string} */ path) => html("li", {}, html("a", { href: pictureAddress(path) }, path.replace(/.*\//, "")));
  const advice = "Each fits more than one slide. If you can tell which, name a copy of that slide in the archive's folder: ";
  return (
    left_out.length > 0 &&
    html(
      "details",
      {},
      html("summary", {}, `${counted(left_out.length, "picture")} left out`),
      html("p", {}, advice, command("slides same COPY", left_out[0])),
      html("ul", {}, ...left_out.map(link)),
    )
  );
}

/**
 * Fetches the file itself, since a browser does not show why a link's download failed.
 * @param {string} url
 */
function download(url) {
  const link = html("a", { class: "button primary", href: url, download: "" }, "Download for the ARISS gallery");
  const status = html("p", { role: "status" });
  link.addEventListener("click", async (event) => {
    event.preventDefault();
    status.textContent = "Packing the pictures…";
    try {
      const response = await fetch(url);
      if (!response.ok) throw new Refusal((await response.json()).error);
      const fileName = /filename="(.*)"/.exec(response.headers.get("content-disposition") ?? "")?.[1] ?? "";
      html("a", { href: URL.createObjectURL(await response.blob()), download: fileName }).click();
      status.textContent = "";
    } catch (error) {
      status.textContent = `The download failed: ${error instanceof Refusal ? error.message : "the station does not answer"}.`;
    }
  });
  return html("div", {}, link, status);
}

/** @param {Campaign} campaign */
function summary(campaign) {
  const { slides, unsorted, wanting_more, callsign, award_url, loop_length, without_locator } = campaign;
  const found = slides - unsorted;
  const count = joined(loop_length && found <= loop_length ? `${found} of ${loop_length} slides` : counted(found, "slide"), unsorted > 0 && `${counted(unsorted, "picture")} not yet sorted`);
  const wanting = wanting_more ? `${wanting_more} would gain from more copies.` : "None needs more copies.";
  const signature = callsign ? `The files name ${callsign} in their metadata.` : "Set `callsign` under `[station]` to be named in the files' metadata.";
  const about = "The download has each slide's best single reception, not its stack, because the gallery refuses composites.";
  const tooMany = "There are too many for one download. `sstvd export award` writes the files for the ARISS gallery.";
  return [
    html("div", {}, html("h2", {}, count), html("p", {}, wanting)),
    award_url && download(relative(award_url)),
    html("p", { class: "muted" }, ...prose(award_url ? `${about} ${signature}` : tooMany)),
    without_locator > 0 && html("p", {}, `The gallery asks for a grid square, which is missing from ${counted(without_locator, "picture")}. Enter yours in its form.`),
    leftOut(campaign),
  ];
}

/**
 * @param {string} id Empty for the newest.
 * @returns {View}
 */
export function campaignView(id) {
  const choice = html("select", { "aria-label": "Campaign" });
  choice.addEventListener("change", () => location.assign(`#/campaign/${choice.value}`));
  const [overview, body] = [html("section", { class: "card overview" }), html("div", { class: "stack" })];
  let hasLoop = false;
  const number = (/** @type {Slide} */ slide, /** @type {number} */ count) => (hasLoop ? (slide.number ?? "?") : count);
  const draw = (/** @type {Slide[]} */ slides, /** @type {number} */ offset) =>
    html("ul", { class: "slides" }, ...slides.map((slide, index) => slideCard(slide, `#${number(slide, offset + index + 1)}`)));
  const list = pagedList("This campaign has no slides.", draw, ["Previous", "Next"]);
  const none = empty("No campaign yet. Its slides will gather here as they are received.");
  body.append(overview, list.element, html("p", { class: "muted" }, "Slides are numbered in the order of the loop, or as first received until that is known."));

  async function load() {
    /** @type {Page<Campaign>} */
    let page = await get("campaigns?limit=50");
    const campaigns = page.items;
    while (page.items.length && campaigns.length < page.total) {
      page = await get(`campaigns?limit=50&offset=${campaigns.length}`);
      campaigns.push(...page.items);
    }
    const shown = campaigns.find((campaign) => !id || campaign.id === id);
    if (id && !shown) throw new Refusal("this campaign is not in the archive");
    [none.hidden, body.hidden, choice.hidden] = [Boolean(shown), !shown, !shown];
    if (!shown) return;
    render(choice, ...campaigns.map((campaign) => html("option", { value: campaign.id }, name(campaign))));
    choice.value = shown.id;
    hasLoop = shown.loop_length !== null;
    render(overview, ...summary(shown));
    await list.load(`campaigns/${shown.id}/slides`);
  }

  const heading = html("div", { class: "heading" }, html("h1", {}, "Campaign"), choice);
  const stacks = html("p", {}, html("a", { href: "#/slides" }, "The stacks of all campaigns"));
  return { element: html("div", { class: "stack" }, heading, none, body, stacks), update: onArchiveChange(load) };
}
