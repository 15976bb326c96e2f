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

const two = (number) => String(number).padStart(2, "0");

// Dates and times are those of the reader's own zone.
export const localDate = (date) =>
  `${date.getFullYear()}-${two(date.getMonth() + 1)}-${two(date.getDate())}`;

export const localTime = (date) =>
  [date.getHours(), date.getMinutes(), date.getSeconds()].map(two).join(":");

const zone = (date) =>
  new Intl.DateTimeFormat("en", { timeZoneName: "short" })
    .formatToParts(date)
    .find((part) => part.type === "timeZoneName").value;

/** The date, the time and the zone of a moment in seconds since 1970. */
export function stamp(utc) {
  const date = new Date(utc * 1000);
  return `${localDate(date)} ${localTime(date)} ${zone(date)}`;
}

/** The time, with the date unless that is today by the bridge's clock. */
export function clock(iso, utcNow) {
  const date = new Date(iso);
  const isToday = localDate(date) === localDate(new Date(utcNow * 1000));
  return isToday ? localTime(date) : `${localDate(date)} ${localTime(date)}`;
}

export function badge(word) {
  const tone = Object.keys(TONES).find((each) => TONES[each].includes(word)) ?? "idle";
  return h(`span.badge.${tone}`, {}, word);
}

/** For a state of the present, which nobody knows once the bridge is out of reach. */
export const liveBadge = (word, contact) => badge(contact.live ? word : "no data");
