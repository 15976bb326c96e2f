// The dialog with a point's history: what is chosen in it, and when its data is fetched.

import { h, show } from "./dom.js";
import { Refusal, ask } from "./feed.js";
import { stamp } from "./format.js";
import { trendPlot } from "./trend-plot.js";

// Each length of time has its period in seconds, and its number of periods.
const SPANS = {
  "10 min": [2, 300],
  "1 h": [10, 360],
  "8 h": [120, 240],
  "1 day": [300, 288],
  "1 week": [1800, 336],
  "5 weeks": [7200, 420],
};
const TIMEOUT_MS = 30000;
const SHORTEST_REFRESH_MS = 5000;
const LONGEST_REFRESH_MS = 60000;
const TYPING_MS = 200;

const dialog = document.getElementById("trend");
const compare = document.getElementById("compare");
let point = null;
let other = null;
let span = "1 h";
let end = null; // In milliseconds since 1970. It is null while the trend follows the present.
let drawn = null;
let request = null;
let timer = null;

export function watchTrends() {
  document.addEventListener("click", ({ target }) => {
    const choice = target.closest("button, td[data-trend]")?.dataset ?? {};
    if ("trend" in choice) open(choice.trend);
    else if ("trendClose" in choice) dialog.close();
    else if ("trendSpan" in choice) change(() => (span = choice.trendSpan));
    else if ("trendStep" in choice) change(() => step(Number(choice.trendStep)));
  });
  dialog.addEventListener("close", stop);
  let typing = null;
  compare.addEventListener("input", () => {
    clearTimeout(typing);
    typing = setTimeout(chooseOther, TYPING_MS);
  });
  addEventListener("resize", () => dialog.open && drawn && draw());
}

function open(path) {
  [point, other, end, drawn, compare.value] = [path, null, null, null, ""];
  show("trend-title", path);
  dialog.showModal();
  change(() => {});
}

function change(apply) {
  apply();
  show("trend-plot", h("p.empty", {}, "Loading…"));
  show("trend-downloads");
  showTools();
  load();
}

/** Move by half of the width. The direction 0 leads back to the present. */
function step(direction) {
  if (direction === 0 || !drawn) {
    end = null;
    return;
  }
  const [every, periods] = SPANS[span];
  end = (end ?? drawn[0].start + drawn[0].every * drawn[0].periods.length);
  end = Math.max(0, end + (direction * every * 1000 * periods) / 2);
}

/** Offer the points that match what is typed, and take one whose whole path is typed. */
async function chooseOther() {
  const typed = compare.value.trim();
  let rows = [];
  try {
    if (typed) rows = (await ask(`page/state?${new URLSearchParams({ filter: typed })}`)).points.rows;
  } catch {
    return; // The bar at the top of the page tells of a bridge that is lost.
  }
  if (typed !== compare.value.trim()) return;
  const names = new Map(rows.map(({ place, name }) => [pathOf(place), name]));
  show("compare-choices", [...names].map(([path, name]) => h("option", { value: path }, name)));
  const chosen = names.has(typed) ? typed : null;
  if (chosen !== other) change(() => (other = chosen));
}

const pathOf = (place) => `${place.bus}/${place.device}/${place.point}`;

function stop() {
  clearTimeout(timer);
  request?.abort();
  request = null;
}

async function load() {
  stop();
  const own = (request = new AbortController());
  const limit = setTimeout(() => own.abort(), TIMEOUT_MS);
  let trends = null;
  let problem = null;
  try {
    trends = [await fetchTrend(point, end, own.signal)];
    // The second point gets the same periods, although the present has moved on meanwhile.
    const last = trends[0].start + trends[0].every * (SPANS[span][1] - 1);
    if (other) trends.push(await fetchTrend(other, last, own.signal));
  } catch (error) {
    problem = error instanceof Refusal ? error.message : "The bridge does not answer.";
  }
  clearTimeout(limit);
  if (own !== request) return;
  drawn = problem ? null : trends;
  if (drawn) draw();
  else show("trend-plot", h("p.notice", {}, problem));
  const pause = Math.min(Math.max(SPANS[span][0] * 1000, SHORTEST_REFRESH_MS), LONGEST_REFRESH_MS);
  if (end === null || problem) timer = setTimeout(load, pause);
}

function fetchTrend(path, until, signal) {
  const [every, periods] = SPANS[span];
  const query = new URLSearchParams({ point: path, every: every * 1000, periods });
  if (until !== null) query.set("end", until);
  return ask(`page/trend?${query}`, signal);
}

function showTools() {
  const choice = (name) =>
    h("button.tool", { "data-trend-span": name, "aria-pressed": String(name === span) }, name);
  show("trend-spans", Object.keys(SPANS).map(choice));
  show(
    "trend-steps",
    h("button.tool", { "data-trend-step": -1 }, "‹ Earlier"),
    h("button.tool", { "data-trend-step": 1, disabled: end === null }, "Later ›"),
    h("button.tool", { "data-trend-step": 0, disabled: end === null }, "Now"),
  );
}

function draw() {
  const [every, periods] = SPANS[span];
  const from = drawn[0].start;
  const to = from + every * 1000 * periods;
  const link = (trend, text, extra) => {
    const times = { from: new Date(from).toISOString(), to: new Date(to).toISOString() };
    const query = new URLSearchParams({ point: trend.point, ...times, format: "csv", ...extra });
    return h("a", { href: `api/v1/history?${query}` }, text);
  };
  show("trend-title", drawn[0].name, " ", h("span.faint", {}, drawn[0].point));
  show("trend-plot", trendPlot(drawn, periods, dialog.clientWidth));
  show(
    "trend-downloads",
    h("p", {}, `${stamp(from / 1000)} to ${stamp(to / 1000)}`),
    drawn.map((trend) =>
      h(
        "p",
        {},
        `CSV of ${trend.name}: `,
        link(trend, "as drawn", { every: `${every}s` }),
        " · ",
        link(trend, "every sample", {}),
      ),
    ),
  );
}
