// The top of the page: the contact with the bridge, the totals, and what needs attention.

import { h, show } from "./dom.js";
import { badge, count, liveBadge, plural, stamp } from "./format.js";

const NOTICES = {
  reload_failed: "The last reload was refused, so the site runs as before. The log says why.",
  state_fails: "The state file cannot be written. The log says why.",
  state_set_aside: "The state file was damaged at start, and a copy has been set aside.",
  state_lost: "State has been lost. Run `fieldbridge state show SITE` to see what, and what to do.",
  totals_held: "Some totals are invalid until you decide on them with `fieldbridge state`.",
  mqtt_name_taken: "Another bridge has this one's name on the broker, so MQTT is not served.",
};

const OUTPUT_NAMES = { mqtt: "MQTT", sparkplug: "Sparkplug", history: "History" };

export function showContact(state, { live, problem }) {
  document.body.classList.toggle("lost", !live);
  const words = [problem && "No contact", state?.site, state?.simulated && "simulated"];
  document.title = [...words.filter(Boolean), "Fieldbridge"].join(" · ");
  const old = state ? ` Nothing below is current: it is from ${stamp(state.utc)}.` : "";
  show("contact", problem && [h("strong", {}, "Lost the bridge."), ` ${problem}${old} Retrying.`]);
}

export function showSummary(state, contact) {
  const { buses, service } = state;
  const sum = (field) => buses.reduce((total, bus) => total + bus[field], 0);
  const share = (label, part, whole) =>
    contact.live
      ? fact(label, h(part < whole ? "b.short" : "b", {}, count(part)), ` of ${count(whole)}`)
      : fact(label, `? of ${count(whole)}`);
  const waiting = service.mqtt_outbox_messages;
  show(
    "summary",
    h("h1", {}, h("span.faint", { title: `Version ${state.version}` }, "Fieldbridge "), state.site),
    state.simulated && h("span.simulated", {}, "Simulated devices"),
    h(
      "dl",
      {},
      share("Buses up", buses.filter((bus) => bus.state === "up").length, buses.length),
      share("Devices online", sum("online"), sum("device_count")),
      share("Points usable", sum("points") - sum("unusable"), sum("points")),
      "modbus_connections" in service &&
        fact("Modbus", contact.live ? plural(service.modbus_connections, "client") : "?"),
      "mqtt_connected" in service &&
        fact(
          "MQTT",
          liveBadge(service.mqtt_connected ? "connected" : "disconnected", contact),
          !service.mqtt_connected && waiting > 0 && ` ${plural(waiting, "event")} held`,
        ),
      fact(stamp(state.utc), badge(contact.live ? "live" : contact.problem ? "lost" : "paused")),
    ),
  );
  const notices = [
    ...Object.keys(NOTICES).filter((key) => service[key]).map((key) => NOTICES[key]),
    ...service.failed_outputs.map((name) => `The ${name} output has failed. The log says why.`),
    ...Object.entries(state.outputs)
      .filter(([, details]) => details.fault)
      .map(([name, details]) => `${OUTPUT_NAMES[name] ?? name}: ${details.fault}`),
  ];
  show("notices", notices.map((text) => h("p.notice", {}, text)));
}

const fact = (label, ...value) => h("div", {}, h("dt", {}, label), h("dd", {}, value));
