// Draws one or two trends. A line joins only periods that had a usable value throughout.

import { range, ticks } from "./axis.js";
import { h } from "./dom.js";
import { localDate, localTime } from "./format.js";

const HEIGHT = 1000;
const PIXELS_FOR_A_LABEL = 90;
const MINUTE_MS = 60000;
const STEPS_IN_MINUTES = [1, 2, 5, 10, 15, 30, 60, 120, 240, 360, 720, 1440, 2880, 10080, 20160];
const DAY_IN_MINUTES = 1440;
const QUALITIES = {
  assumed: "assumed",
  stale: "stale",
  invalid: "invalid",
  offline: "offline",
  unknown: "not recorded",
};

/** `count` is the number of periods across the plot, of which the last may lie in the future. */
export function trendPlot(trends, count, width) {
  const sharesAxis = trends.length === 2 && trends[0].unit && trends[0].unit === trends[1].unit;
  const scales = trends.map((trend) => scaleOf(sharesAxis ? trends : [trend]));
  const viewBox = `0 0 ${count} ${HEIGHT}`;
  const shown = new Set(trends.flatMap((trend) => trend.periods.map((period) => period[3])));
  const names = trends.map((trend) => trend.name).join(" and ");
  return h(
    trends.length === 2 && !sharesAxis ? "figure.two-axes" : "figure",
    {},
    h(
      "svg",
      { role: "img", "aria-label": `Trend of ${names}` },
      timeAxis(trends[0], count, width),
      valueAxis(scales[0], sharesAxis || trends.length === 1 ? "" : ".c0"),
      trends.length === 2 && !sharesAxis && rightAxis(scales[1]),
      h(
        "svg",
        { viewBox, preserveAspectRatio: "none" },
        trends.map((trend, index) => qualityBands(trend, index, trends.length)),
        trends.map((trend, index) => traces(trend, scales[index], index)),
      ),
    ),
    h(
      "figcaption",
      {},
      trends.map(({ name, unit }, index) =>
        h(`span.key.c${index}`, {}, unit ? `${name} (${unit})` : name),
      ),
      Object.keys(QUALITIES)
        .filter((quality) => shown.has(quality))
        .map((quality) => h(`span.swatch.${quality}`, {}, QUALITIES[quality])),
      h("span.axes", {}, "The line is the mean, and its shade reaches from lowest to highest."),
    ),
  );
}

function scaleOf(trends) {
  const values = trends
    .flatMap((trend) => trend.periods.flatMap((period) => period.slice(1, 3)))
    .filter((value) => value !== null);
  if (values.length === 0) return { ticks: [], y: () => 0 };
  const [low, high] = range(Math.min(...values), Math.max(...values));
  const y = (value) => Math.round((HEIGHT * (high - value)) / (high - low));
  return { ticks: ticks(low, high), y };
}

function traces({ periods }, { y }, index) {
  const isWhole = (period) => period && period[0] !== null && ["good", "assumed"].includes(period[3]);
  let mean = "";
  let extremes = "";
  periods.forEach((period, x) => {
    const [value, low, high] = period;
    if (value === null) return;
    extremes += `M${x} ${y(high)}h1V${y(low)}h-1z`;
    if (isWhole(period) && isWhole(periods[x - 1])) mean += `V${y(value)}h1`;
    else mean += `M${x} ${y(value)}h1`;
  });
  return [h(`path.extremes.c${index}`, { d: extremes }), h(`path.trace.c${index}`, { d: mean })];
}

/** With two trends, the upper half has the first one's qualities and the lower the second's. */
function qualityBands({ name, periods }, index, trendCount) {
  const runs = [];
  periods.forEach(([, , , quality], x) => {
    if (runs.at(-1)?.quality === quality) runs.at(-1).width += 1;
    else runs.push({ quality, x, width: 1 });
  });
  const height = HEIGHT / trendCount;
  return runs
    .filter(({ quality }) => quality !== "good")
    .map(({ quality, x, width }) =>
      h(
        `rect.${quality}`,
        { x, width, y: index * height, height },
        h("title", {}, `${name}: ${QUALITIES[quality]}`),
      ),
    );
}

const level = (scale, value) => `${(100 * scale.y(value)) / HEIGHT}%`;

function valueAxis(scale, colour) {
  return scale.ticks.map((value) => {
    const at = level(scale, value);
    return [
      h("line", { x1: 0, x2: "100%", y1: at, y2: at }),
      h(`text.y${colour}`, { x: -6, y: at, dy: 4 }, value),
    ];
  });
}

const rightAxis = (scale) =>
  scale.ticks.map((value) =>
    h("text.c1", { x: "100%", dx: 6, y: level(scale, value), dy: 4 }, value),
  );

/** The marks lie on round local times. */
function timeAxis({ start, every }, count, width) {
  const length = every * count;
  const room = Math.max(2, width / PIXELS_FOR_A_LABEL - 1);
  const fits = (minutes) => length / (minutes * MINUTE_MS) <= room;
  const step = STEPS_IN_MINUTES.find(fits) ?? STEPS_IN_MINUTES.at(-1);
  const marks = [];
  const date = new Date(start);
  date.setHours(0, 0, 0, 0);
  // Counting in milliseconds would put every mark after a change to summer time an hour off.
  for (let minutes = 0; ; minutes += step) {
    const mark = new Date(date.getFullYear(), date.getMonth(), date.getDate(), 0, minutes);
    if (mark.getTime() > start + length) return marks;
    if (mark.getTime() < start) continue;
    const x = `${(100 * (mark.getTime() - start)) / length}%`;
    const isMidnight = minutes % DAY_IN_MINUTES === 0;
    const label = isMidnight ? localDate(mark).slice(5) : localTime(mark).slice(0, 5);
    marks.push(
      h("line", { x1: x, x2: x, y1: 0, y2: "100%" }),
      h("text.x", { x, y: "100%", dy: 14 }, label),
    );
  }
}
