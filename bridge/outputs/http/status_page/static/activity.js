// The lists of recent writes and events.

import { h, show } from "./dom.js";
import { badge, clock } from "./format.js";

export function showActivity({ writes, events, utc }) {
  const list = (id, entries, describe) => {
    const item = (entry) =>
      h("li", {}, h("time", { title: entry.time }, clock(entry.time, utc)), describe(entry));
    const none = h("li.empty", {}, "None since the bridge started.");
    show(id, entries.length ? entries.map(item) : none);
  };
  list("writes", writes, describeWrite);
  list("events", events, describeEvent);
}

function describeWrite({ point, value, unit, origin, outcome, reason }) {
  const command = value === null ? "?" : [value, unit].filter(Boolean).join(" ");
  return [
    h("span.what", {}, `${point} = `, h("b", {}, command)),
    badge(outcome),
    h("span.detail", {}, [origin, reason].filter(Boolean).join(" · ")),
  ];
}

function describeEvent({ device, type, fields }) {
  const detail = fields.map((field) => field.join(" ")).join(" · ");
  return [
    h("span.what", {}, `${device} `, h("b", {}, type)),
    h("span.detail.brief", { title: detail }, detail),
  ];
}
