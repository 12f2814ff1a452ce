// Polls the box and lays out the page.

import {
  boxCard, eventsCard, inputCard, linkCard, pairCard, staleBanner, stateBanner, verdict,
} from "./cards.js";
import { chainCard } from "./chain.js";
import { el, update } from "./dom.js";
import { joined } from "./series.js";
import { isAbout } from "./words.js";

const STALE_AFTER_MS = 4000;
const GIVE_UP_AFTER_MS = 8000;
const LIVE_POINTS = 2000; // they outlast the longest `write_every_s`
const PERIODS = new Map([[60, "1 min"], [600, "10 min"], [3600, "1 h"], [86400, "24 h"]]);

const page = document.getElementById("page");
let box = null;
let events = { alarms: [], warnings: [], episodes: [] };
let stored = new Map();
let missedSome = true; // seconds that are neither among the live points nor on the box's disk yet
const live = new Map(); // the points that have not reached the box's disk yet
let chosenPeriodS = null;
// Two clocks: one stands still while the computer sleeps, and the other can be set back.
let heard = [performance.now(), Date.now()];

const silentMs = () => Math.max(performance.now() - heard[0], Date.now() - heard[1]);
const periodS = () => chosenPeriodS ?? (box.uptime_s < 90 ? 60 : box.uptime_s < 900 ? 600 : 3600);

/** Null if the box refuses; it throws if the box does not answer. */
async function get(path) {
  const reply = await fetch(`page/${path}`, { signal: AbortSignal.timeout(GIVE_UP_AFTER_MS) });
  return reply.ok ? reply.json() : null;
}

async function pollStatus() {
  const latest = await get("live.json");
  // A box whose main loop has hung still answers, with the same status each time.
  if (!latest || latest.uptime_s === box?.uptime_s) return;
  const afterGap = box && silentMs() > STALE_AFTER_MS;
  box = latest;
  heard = [performance.now(), Date.now()].map((now) => now - 1000 * box.age_s);
  if (afterGap) {
    live.clear();
    missedSome = true;
    pollSeries().catch(() => {});
  }
  const ms = Date.parse(box.time);
  for (const [name, { psnr_db, vqm }] of Object.entries({ ...box.links, ...box.pairs })) {
    const points = (live.get(name) ?? []).filter((point) => point.ms < ms).slice(-LIVE_POINTS);
    live.set(name, [...points, { ms, psnr_db, vqm }]);
  }
  draw();
}

async function pollEvents() {
  events = await get(`events.json?seconds=${periodS()}`);
}

async function pollSeries() {
  const seconds = periodS();
  const series = await get(`series.json?seconds=${seconds}${missedSome ? "&flush=1" : ""}`);
  if (seconds !== periodS()) return;
  const timed = (points) => points.map((point) => ({ ...point, ms: Date.parse(point.time) }));
  stored = new Map(Object.entries(series ?? {}).map(([name, points]) => [name, timed(points)]));
  missedSome &&= !series;
  draw();
}

function period(subject) {
  const to = Date.parse(box.time);
  const old = stored.get(subject) ?? [];
  const stepMs = old.length > 1 ? old[1].ms - old[0].ms : 1000;
  const active = box.alarms.filter((alarm) => !alarm.latched).map((alarm) => ({ ...alarm, start: alarm.since, end: box.time }));
  return {
    from: to - 1000 * periodS(),
    to,
    label: PERIODS.get(periodS()),
    points: joined(old, live.get(subject) ?? [], stepMs, to),
    episodes: [...(events?.episodes ?? []), ...active].filter((each) => isAbout(each, subject))
      .map((each) => ({ ...each, startMs: Date.parse(each.start), endMs: Date.parse(each.end) })),
  };
}

function topBar(stale) {
  const hasCharts = box && Object.keys({ ...box.links, ...box.pairs }).length > 0;
  return el("header.top",
    el("img", { src: "page/icon.svg", alt: "" }), el("span.dim", "vidwatch"), el("strong", box?.name),
    el("nav", { "aria-label": "Period of the charts" }, hasCharts && [...PERIODS].map(([seconds, label]) =>
      el("button", { "data-seconds": seconds, "aria-pressed": seconds === periodS() }, label))),
    el(`span.pill.${stale ? "unknown" : "ok"}`, stale ? "Stale" : `Live ${box.time.slice(11, 19)} UTC`));
}

function details() {
  const each = (parts, card) => Object.entries(parts).map(([name, part]) => card(box, name, part, period(name)));
  return el("main", chainCard(box),
    el("div.side", each(box.inputs, inputCard), boxCard(box)),
    el("div.wide", each(box.links, linkCard), each(box.pairs, pairCard), eventsCard(box, events)));
}

function draw() {
  const stale = silentMs() > STALE_AFTER_MS;
  if (!box && !stale) return;
  const state = stale ? "no data" : verdict(box).title;
  document.title = `${state.toUpperCase()} · ${box?.name ?? "vidwatch"}`;
  update(page, el(`div.${stale ? "stale" : "fresh"}`, { id: "page" }, topBar(stale),
    stale ? staleBanner(box, silentMs() / 1000) : stateBanner(box), box && details()));
  // On a slow line, a picture that is still coming is not asked for again.
  for (const image of stale || document.hidden ? [] : page.querySelectorAll("img[data-input]")) {
    const query = new URLSearchParams({ input: image.dataset.input, at: box.time });
    if (image.complete) image.src = `page/thumbnail.jpg?${query}`;
  }
}

/** A poll that fails is tried again; the page shows its absence by going stale. */
async function repeat(poll, everyMs) {
  await poll().catch(() => {});
  setTimeout(repeat, everyMs, poll, everyMs);
}

page.addEventListener("click", async ({ target }) => {
  if (!target.dataset.seconds) return;
  chosenPeriodS = Number(target.dataset.seconds);
  await Promise.allSettled([pollSeries(), pollEvents()]);
  draw();
});
setInterval(() => silentMs() > STALE_AFTER_MS && draw(), 500);
await repeat(pollStatus, 500);
repeat(pollEvents, 2000);
repeat(pollSeries, 10000);
