// The lists of Modbus clients, recent writes and recent events.

import { h, reveal, show } from "./dom.js";
import { age, badge, clock, count, duration, plural } from "./format.js";

export function showActivity({ writes, events, outputs, utc }, contact) {
  const list = (id, entries, describe) => {
    const item = (entry) =>
      h("li", {}, h("time", { title: entry.time }, clock(entry.time, utc)), describe(entry));
    show(id, entries.map(item));
    reveal(`recent-${id}`, entries.length > 0);
  };
  list("writes", writes, describeWrite);
  list("events", events, describeEvent);
  const clients = outputs.modbus?.clients ?? [];
  show("clients", clients.map((client) => describeClient(client, contact)));
  reveal("masters", clients.length > 0);
}

function describeClient(client, contact) {
  const totals = `${plural(client.requests, "request")}, ${count(client.exceptions)} refused`;
  return h(
    "li",
    {},
    h("time", { title: "Since it was last heard" }, age(client.age, contact).replace(" ", "\u00a0")),
    h("span.what", {}, h("b", {}, client.address), ` ${client.transport} · ${totals}`),
    h("span.faint", {}, contact.live && client.connections === 0 && "not connected"),
    h(
      "span.detail",
      {},
      client.asked && [`${client.asked} → `, h(client.failed ? "b.failed" : "span", {}, client.got)],
      client.hint && h("p.hint", {}, `${duration(client.hint_age)} ago: ${client.hint}`),
    ),
  );
}

function describeWrite({ point, name, value, unit, origin, outcome, reason }) {
  const command = value === null ? "?" : [value, unit].filter(Boolean).join(" ");
  return [
    h("span.what", { title: point }, `${name} = `, h("b", {}, command)),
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
