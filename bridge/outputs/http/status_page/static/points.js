// The table of points, and its pager.

import { h, show } from "./dom.js";
import { age, count, duration, liveBadge } from "./format.js";
import { line } from "./line.js";

const COLUMNS = 8;

export function showPoints({ points, window, outputs }, contact) {
  for (const { place } of points.rows) {
    // A simulated run may publish under another name than its site's.
    if (place.topic && outputs.mqtt) {
      place.topic = `${outputs.mqtt.base_topic}/${place.bus}/${place.device}/${place.point}`;
    }
  }
  const rows = points.rows.map((point, index) => [
    device(point) !== device(points.rows[index - 1]) && heading(point),
    row(point, contact),
  ]);
  const none = h("tr", {}, h("td.empty", { colspan: COLUMNS }, "No point matches."));
  show("rows", rows.length ? rows : none);
  show("window", `Last ${duration(window)}`);
  show("pager", pager(points));
}

const device = (point) => point && `${point.place.bus}/${point.place.device}`;

function heading(point) {
  const key = point.device_name && h("span.faint", {}, device(point));
  const stem = point.place.topic && h("span.topics", {}, `${topicStem(point.place)}/…`);
  return h("tr.device", {}, h("th", { colspan: COLUMNS }, stem, point.device_name ?? device(point), key));
}

const topicStem = ({ topic }) => topic.slice(0, topic.lastIndexOf("/"));

/** The stem is not drawn again in each row, but a click selects the whole topic. */
function topic(place) {
  const stem = topicStem(place);
  return h("span.whole", {}, h("span.stem", {}, stem), place.topic.slice(stem.length));
}

function row(point, contact) {
  const { place } = point;
  const value = point.value !== null && h("span.reading", {}, point.value);
  const path = `${device(point)}/${place.point}`;
  return h(
    `tr.point.${point.kind}`,
    { "data-point": path },
    h("td.name", {}, h("button", { "data-trend": path, title: `Trend of ${path}` }, point.name)),
    h("td.value", {}, value || h("span.faint", {}, "–")),
    h("td.unit", { title: place.unit }, place.unit),
    h("td.quality", {}, liveBadge(point.quality, contact)),
    h("td.age", {}, age(point.age, contact)),
    h("td.trend", { "data-trend": path }, point.trend && trend(point)),
    register(place),
    h("td.topic", { title: place.topic }, place.topic && topic(place)),
  );
}

function trend({ trend: { levels, low, high }, kind }) {
  const d = line(levels.map((level) => (level === null ? null : 100 - level)), kind === "boolean");
  return h(
    "svg",
    { viewBox: `0 0 ${levels.length - 1} 100`, preserveAspectRatio: "none", role: "img" },
    h("title", {}, low === high ? `Steady at ${low}` : `Between ${low} and ${high}`),
    h("path", { d }),
  );
}

function register(place) {
  const places = [
    place.register !== null && [place.register_reference, place.register, "register"],
    place.bit !== null && [place.bit_reference, place.bit, "bit"],
  ].filter(Boolean);
  const facts = [
    `Unit ${place.unit_id}`,
    ...places.map(([, address, what]) => `zero-based ${what} ${address}`),
    place.type,
    place.word_order,
    (place.register_scale ?? 1) !== 1 && `value × ${place.register_scale}`,
    place.access,
  ];
  return h(
    "td.register",
    { title: places.length > 0 && facts.filter(Boolean).join(", ") },
    places.map(([reference, address]) =>
      h("div", {}, `${place.unit_id}:${reference} `, h("span.faint", {}, `(${address})`)),
    ),
  );
}

function pager({ matching, first, page, rows }) {
  const end = first + rows.length;
  if (rows.length === matching) return h("span", {}, `${count(matching)} shown`);
  const turn = (to, label, text, disabled) =>
    h("button", { "data-page": to, "aria-label": label, disabled }, text);
  return [
    h("span", {}, `${count(first + 1)}–${count(end)} of ${count(matching)}`),
    turn(page - 1, "Previous page", "‹", page === 0),
    turn(page + 1, "Next page", "›", end === matching),
  ];
}
