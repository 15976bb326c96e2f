// The panel of the latest capture, which is fetched when the bridge announces a new one.

import { h, reveal, show } from "./dom.js";
import { ask } from "./feed.js";
import { duration } from "./format.js";
import { scopes } from "./scope.js";

const TIMEOUT_MS = 60000;

let fetched = null; // the announcement that `capture` answers; null to ask again
let fetching = false;
let capture = null;
let plots = null;

export function showWaveform(state, contact) {
  if (!contact.live) fetched = null;
  else if (fetched !== state.waveform && !fetching) load(state);
  if (plots) draw(state.utc + (contact.live ? 0 : contact.silence));
}

async function load(state) {
  fetching = true;
  try {
    capture = await ask("page/waveform", AbortSignal.timeout(TIMEOUT_MS));
    fetched = state.waveform;
  } catch {
    capture = { file: "The latest capture", problem: "the bridge did not send it" };
  }
  fetching = false;
  plots = capture?.channels ? scopes(capture) : null;
  reveal("capture", capture !== null);
  if (plots) {
    draw(state.utc);
  } else if (capture) {
    show("waveform", h("p.empty", {}, `${capture.file} cannot be shown: ${capture.problem}.`));
  }
}

function draw(utc) {
  const stored = `stored ${duration(Math.max(0, utc - capture.stored))} ago`;
  show(
    "waveform",
    h("p.caption", { title: capture.file }, h("b", {}, capture.device), h("span", {}, stored)),
    plots,
    h("p.remarks", {}, [`Triggered ${capture.trigger}`, ...capture.remarks].join("\n")),
  );
}
