// One card for each bus, with its devices.

import { h, show } from "./dom.js";
import { age, count, duration, liveBadge, plural } from "./format.js";

export function showBuses(state, contact, expanded) {
  show("buses", state.buses.map((bus) => card(bus, state.window, contact, expanded)));
}

function card(bus, window, contact, expanded) {
  const ratios = bus.devices[0]?.ratios ?? [];
  return h(
    "article.panel",
    { "data-bus": bus.key },
    h(
      "header",
      {},
      h("h2", {}, filterButton(bus.key, `${bus.key}/`, null)),
      h("span.faint", {}, bus.protocol),
      liveBadge(bus.state, contact),
    ),
    bus.state === "down" && h("p.fault", {}, bus.fault),
    h(
      "table",
      {},
      h(
        "tr",
        {},
        h("th", {}, "Device"),
        h("th", {}, "State"),
        h("th", { title: "Since it last answered" }, "Heard"),
        h("th", { title: "Link errors since the bus started" }, "Errors"),
        ratios.map(({ label }) => h("th", { title: `In the last ${duration(window)}` }, label)),
      ),
      bus.devices.map((device) => row(bus, device, window, contact)),
    ),
    faults(bus),
    footer(bus, window, expanded),
  );
}

// One line for each cause, with the devices that are offline for it.
function faults(bus) {
  const devicesByCause = new Map();
  for (const { key, name, fault } of bus.devices.filter((device) => device.fault)) {
    devicesByCause.set(fault, [...(devicesByCause.get(fault) ?? []), name ?? key]);
  }
  return [...devicesByCause].map(([cause, names]) => h("p.fault", {}, `${names.join(", ")}: ${cause}`));
}

function row(bus, device, window, contact) {
  const path = `${bus.key}/${device.key}`;
  const errors = [...kinds(device.errors), plural(device.requests, "request")];
  return h(
    "tr",
    { "data-device": path },
    h("td", {}, filterButton(device.name ?? device.key, `${path}/`, device.key)),
    h("td", {}, liveBadge(device.state, contact)),
    h("td", {}, age(device.age, contact)),
    h("td.reading", { title: errors.join(", ") }, count(total(device.errors))),
    device.ratios.map((each) =>
      h("td.reading.ratio", { title: explain(each, window) }, percent(each)),
    ),
  );
}

function footer(bus, window, expanded) {
  const hidden = bus.device_count - bus.devices.length;
  const unblamed = total(bus.errors);
  const parts = [
    bus.unusable > 0 && h("span", {}, `${plural(bus.unusable, "point")} not usable`),
    unblamed > 0 &&
      h("span", { title: kinds(bus.errors).join(", ") }, plural(unblamed, "other link error")),
    bus.restarts > 0 && h("span", {}, plural(bus.restarts, "adapter restart")),
    ...bus.ratios.map((each) =>
      h("span.reading", { title: explain(each, window) }, `${each.label} ${percent(each)}`),
    ),
    hidden > 0 && h("button.link", { "data-expand": bus.key }, `Show ${count(hidden)} more`),
    bus.key === expanded && h("button.link", { "data-expand": "" }, "Show fewer"),
  ].filter(Boolean);
  return parts.length > 0 && h("footer", {}, parts);
}

const filterButton = (text, filter, title) => h("button", { "data-filter": filter, title }, text);

const total = (errors) => Object.values(errors).reduce((sum, each) => sum + each, 0);

const kinds = (errors) => Object.entries(errors).map(([kind, n]) => `${kind} ${count(n)}`);

function percent({ part, whole }) {
  if (whole > 0) return `${((100 * part) / whole).toFixed(1)}%`;
  return part > 0 ? `${count(part)} / 0` : "–";
}

const explain = ({ part, whole, names }, window) =>
  `${count(part)} ${names[0]} / ${count(whole)} ${names[1]} in the last ${duration(window)}`;
