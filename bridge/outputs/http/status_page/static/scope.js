// Draws a capture: one plot for the channels of each unit, with the trigger at time zero.

import { range, ticks } from "./axis.js";
import { h } from "./dom.js";
import { line } from "./line.js";

const COLOURS = 4;
const HEIGHT = 1000;

export function scopes(capture) {
  const units = [...new Set(capture.channels.map((channel) => channel.unit))];
  return units.map((unit) =>
    scope(capture, unit, capture.channels.filter((channel) => channel.unit === unit)),
  );
}

function scope({ start, duration }, unit, channels) {
  const values = channels.flatMap((channel) => channel.values).filter((value) => value !== null);
  const [low, high] = range(Math.min(0, ...values), Math.max(0, ...values));
  const y = (value) => Math.round((HEIGHT * (high - value)) / (high - low));
  const traces = channels.map((channel, index) =>
    h(`path.trace.c${index % COLOURS}`, {
      d: line(channel.values.map((value) => (value === null ? null : y(value)))),
    }),
  );
  const [scale, timeUnit] = duration < 2 ? [1000, "ms"] : [1, "s"];
  const across = ticks(start * scale, (start + duration) * scale).map((time) => {
    const x = `${(100 * (time / scale - start)) / duration}%`;
    return [
      h(time === 0 ? "line.trigger" : "line", { x1: x, x2: x, y1: 0, y2: "100%" }),
      h("text.x", { x, y: "100%", dy: 14 }, time),
    ];
  });
  const up = ticks(low, high).map((value) => {
    const at = `${(100 * y(value)) / HEIGHT}%`;
    return [
      h("line", { x1: 0, x2: "100%", y1: at, y2: at }),
      h("text.y", { x: -6, y: at, dy: 4 }, value),
    ];
  });
  const viewBox = `0 0 ${channels[0].values.length} ${HEIGHT}`;
  const names = channels.map((channel) => channel.name);
  return h(
    "figure",
    {},
    h(
      "svg",
      { role: "img", "aria-label": `Waveform of ${names.join(", ")}` },
      across,
      up,
      h("svg", { viewBox, preserveAspectRatio: "none" }, traces),
    ),
    h(
      "figcaption",
      {},
      names.map((name, index) => h(`span.key.c${index % COLOURS}`, {}, name)),
      h("span.axes", {}, `${unit || "Value"} against ${timeUnit} from the trigger`),
    ),
  );
}
