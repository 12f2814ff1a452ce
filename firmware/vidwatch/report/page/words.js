// How facts are put into words and colours.

import { FAULT_WORDS } from "./catalogue.js"; // made by the box

export const UNKNOWN = "–";

const ORIGINS = { link: "on the link", source: "at the source", unknown: "origin unknown" };
const WITHOUT_ORIGIN = new Set(["peer_lost", "overload", "no_lock"]);

export function faultName(type) {
  return FAULT_WORDS[type] ?? type;
}

export function countName(key) {
  return key.replace(/^(pat|pmt|pid|crc|pcr|rtp|srt|.)/, (start) => start.toUpperCase()).replaceAll("_", " ");
}

export function origin(fault) {
  return WITHOUT_ORIGIN.has(fault.type) ? "" : ORIGINS[fault.origin];
}

export function figure(value, decimals, unit = "") {
  if (value == null) return UNKNOWN;
  const rounded = Number(value.toFixed(decimals)); // or a hair under zero would read "-0.0"
  return `${rounded.toFixed(decimals)} ${unit}`.trim();
}

export function signed(value, decimals = 0) {
  return (value > 0 ? "+" : "") + figure(value, decimals);
}

export function count(number, noun) {
  return `${number.toLocaleString("en")} ${noun}${Math.abs(number) === 1 ? "" : "s"}`;
}

export function span(seconds) {
  const whole = Math.max(0, Math.round(seconds));
  if (whole < 60) return `${whole} s`;
  if (whole < 3600) return `${Math.floor(whole / 60)} min ${whole % 60} s`;
  if (whole < 86400) return `${Math.floor(whole / 3600)} h ${Math.floor(whole / 60) % 60} min`;
  return `${Math.floor(whole / 86400)} d ${Math.floor(whole / 3600) % 24} h`;
}

/** The time of day, with the date if it is not the box's today. */
export function clock(time, now) {
  const day = time.slice(0, 10);
  return (day === now.slice(0, 10) ? "" : `${day} `) + time.slice(11, 19);
}

export function remarks(...parts) {
  return parts.filter(Boolean).join(" · ");
}

/** A pair's legs have the subjects PAIR/a and PAIR/b. */
export function isAbout(fault, subject) {
  return fault.subject.split("/")[0] === subject;
}

/** Those that need a hand come first. */
export function byUrgency(alarms) {
  const calmness = (alarm) => 4 * alarm.shelved + 2 * (alarm.severity !== "alarm") + alarm.latched;
  return [...alarms].sort((one, other) => calmness(one) - calmness(other));
}

/** What is wrong with it now. A latched alarm's fault is over, and shows in the banner alone. */
export function alarmsOn(box, subject) {
  return byUrgency(box.alarms).filter((alarm) => !alarm.shelved && !alarm.latched && isAbout(alarm, subject));
}

/** Those of a link that it did not get from upstream. With no source, all that arrives is suspect. */
export function ownAlarms(box, link) {
  const alarms = alarmsOn(box, link);
  const noSource = alarms.some((alarm) => alarm.type === "no_signal" && alarm.origin === "source");
  return alarms.filter((alarm) => alarm.origin === "link" || (alarm.origin === "unknown" && !noSource));
}

export function tone(alarms, working = true) {
  if (alarms.some((alarm) => alarm.severity === "alarm")) return "alarm";
  if (!working) return "unknown";
  return alarms.length ? "warning" : "ok";
}

export const lockWords = (link) => (link.opted_out ? "Opted out" : link.locked ? "Locked" : "No lock");

/** Where a rectangle lies, from its edges as shares of the picture. */
export function corner({ left, top, right, bottom }) {
  const third = (from, to) => Math.min(2, Math.floor(1.5 * (from + to)));
  return `${["top", "middle", "bottom"][third(top, bottom)]} ${["left", "centre", "right"][third(left, right)]}`;
}
