// Numbers, times and states as words.

import { h } from "./dom.js";

const TONES = {
  good: ["good", "up", "online", "confirmed", "connected", "live"],
  note: ["assumed", "sent", "unchanged"],
  warn: ["stale", "invalid", "rejected"],
  bad: ["offline", "down", "refused", "failed", "disconnected"],
};

export const count = (number) => number.toLocaleString("en");

export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

export function duration(seconds) {
  if (seconds < 9.95) return `${seconds.toFixed(1)} s`;
  if (seconds < 120) return `${Math.round(seconds)} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  if (seconds < 172800) return `${Math.floor(seconds / 3600)} h`;
  return `${Math.floor(seconds / 86400)} d`;
}

/** An age that the bridge gave goes on growing while no newer one arrives. */
export const age = (seconds, contact) =>
  seconds === null ? "never" : duration(seconds + (contact.live ? 0 : contact.silence));

export const isoTime = (utc) => new Date(utc * 1000).toISOString();

/** In UTC, with the date unless that is the bridge's today. */
export function clock(iso, utcNow) {
  const today = iso.slice(0, 10) === isoTime(utcNow).slice(0, 10);
  return iso.slice(today ? 11 : 0, 19).replace("T", " ");
}

export function badge(word) {
  const tone = Object.keys(TONES).find((each) => TONES[each].includes(word)) ?? "idle";
  return h(`span.badge.${tone}`, {}, word);
}

/** For a state of the present, which nobody knows once the bridge is out of reach. */
export const liveBadge = (word, contact) => badge(contact.live ? word : "no data");
