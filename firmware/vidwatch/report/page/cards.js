// The parts of the page. Each is a function of the box's latest status.

import { chart, PSNR, VQM } from "./chart.js";
import { el, facts } from "./dom.js";
import { lipSync, soundFacts, soundMeters } from "./sound.js";
import {
  alarmsOn, byUrgency, clock, corner, count, countName, faultName, figure, lockWords, origin, remarks, signed, span, tone, UNKNOWN,
} from "./words.js";

const HEADLINES = { ok: "All clear", warning: "Warning", alarm: "Alarm", unknown: "Unknown" };
const SIGNS = {
  ok: "M6 12.5l4 4 8-9",
  warning: "M12 6v7m0 4.5v.1",
  alarm: "M7 7l10 10M17 7L7 17",
  unknown: "M8.5 9a3.5 3.5 0 1 1 5.2 3c-1.1.7-1.7 1-1.7 2.2M12 18v.1",
};
const STREAM_COUNTS = /_(errors|losses|packets|datagrams)$|^overruns$/;

function banner(state, headline, lines) {
  return el(`section.banner.${state}`,
    el("svg.sign", { viewBox: "0 0 24 24", "aria-hidden": true }, el("path", { d: SIGNS[state] })),
    el("h1", { role: "status" }, headline), el("ul", lines));
}

/** A shelved alarm moves no output, but its fault is still there, so all is not clear. */
export function verdict(box) {
  const shelved = box.alarms.filter((alarm) => alarm.shelved && alarm.severity === "alarm").length;
  return shelved && ["ok", "warning"].includes(box.state)
    ? { state: "warning", title: "shelved", headline: `${count(shelved, "alarm")} shelved` }
    : { state: box.state, title: box.state, headline: HEADLINES[box.state] };
}

export function staleBanner(box, silentS) {
  const last = box && `The last state, at ${box.time.slice(11, 19)} UTC, was “${verdict(box).headline}”.`;
  return banner("unknown", "No data", el("li",
    `Nothing new from the box for ${span(silentS)}. `, last, box && " All below is out of date."));
}

export function stateBanner(box) {
  const alarms = byUrgency(box.alarms).map((alarm) => el(`li.${alarm.shelved ? "dim" : alarm.severity}`,
    el("strong", `${alarm.subject}: ${faultName(alarm.type).replace(/^.(?=[a-z])/, (first) => first.toLowerCase())}`), " ",
    remarks(
      origin(alarm),
      alarm.latched ? "over, waiting to be acknowledged" : lasting(alarm, box),
      alarm.acknowledged && "acknowledged", alarm.shelved && "shelved", alarm.detail)));
  const blind = [
    ...Object.entries(box.inputs).filter(([, input]) => input.signal !== "ok")
      .map(([name, input]) => [name, input.signal]),
    ...Object.entries(box.inputs).filter(([, input]) => input.signal === "ok" && input.audio && input.audio.signal !== "ok")
      .map(([name, input]) => [name, remarks("no sound", input.audio.signal)]),
    ...Object.entries({ ...box.links, ...box.pairs }).filter(([, link]) => !link.locked && !link.opted_out)
      .map(([name, link]) => [name, remarks("no lock", link.note)]),
  ].filter(([name, why]) => !alarmsOn(box, name).length && !box.alarms.some((alarm) => alarm.detail === why))
    .map(([name, why]) => el("li.unknown", el("strong", `${name}:`), ` ${why}`));
  const problems = box.problems.map((text) => el("li.warning", el("strong", "This box:"), ` ${text}`));
  const lines = [...alarms, ...blind, ...problems];
  const watched = Object.entries({ link: box.links, pair: box.pairs, input: box.inputs })
    .map(([noun, parts]) => [Object.keys(parts).length, noun])
    .filter(([number]) => number).map((part) => count(...part)).join(", ");
  const shelves = box.shelves.map((shelf) => el("li.warning",
    el("strong", `Shelved until ${clock(shelf.until, box.time)}:`),
    ` ${shelf.type ? faultName(shelf.type) : "every alarm"} on ${shelf.subject ?? "the whole box"}`));
  const { state, headline } = verdict(box);
  return banner(state, headline, [lines.length ? lines : el("li", `Watching ${watched}.`), shelves]);
}

export function inputCard(box, name, input) {
  const hasSignal = input.signal === "ok";
  const used = Math.min(1, input.frame_ms / input.budget_ms) || 0;
  return el("section.card.input",
    heading("Input", name, tone(alarmsOn(box, name), hasSignal), hasSignal ? input.format : "No signal"),
    el("div.screen", hasSignal
      ? el("img", { "data-input": name, alt: `The picture on ${name}` })
      : el("p", input.signal)),
    el("div.budget",
      el("span.label", "Frame budget"),
      el("span", input.frame_ms == null ? UNKNOWN : `${figure(input.frame_ms, 1)} of ${figure(input.budget_ms, 1, "ms")}`),
      el(`svg.${input.shed.length || used > 0.9 ? "warning" : "ok"}`, { "aria-hidden": true },
        el("rect", { width: `${100 * used}%`, height: "100%" }))),
    input.shed.length > 0 && el("p.note.warning", `Shed because of overload: ${input.shed.join(", ")}`),
    input.note && el("p.note.warning", input.note),
    facts({
      Frames: input.frames.toLocaleString("en"),
      Dropped: input.dropped.toLocaleString("en"),
      "Slowest frame": figure(input.slowest_frame_ms, 1, "ms"),
      ...(input.timecode && { Timecode: input.timecode }),
    }),
    input.audio && soundMeters(input.audio),
    input.stream && streamFacts(input.stream));
}

/** Only the counts that are not zero, apart from the one that everybody looks for. */
function streamFacts(stream) {
  const counts = Object.entries(stream)
    .filter(([key, value]) => key === "continuity_errors" || (STREAM_COUNTS.test(key) && value))
    .map(([key, value]) => [countName(key), value.toLocaleString("en")]);
  return [
    el("h3", "Stream"),
    stream.missing.length > 0 && el("p.note.warning", `Missing: ${stream.missing.join(", ")}`),
    facts({
      Service: remarks(stream.service, stream.service_name, stream.services > 1 && `one of ${stream.services}`) || UNKNOWN,
      "Bit rate": figure(stream.kbps, 0, "kb/s"),
      ...Object.fromEntries(counts),
    })];
}

export function linkCard(box, name, link, period) {
  const found = link.calibration;
  const region = found.valid_region;
  return el("section.card.link",
    heading("Link", name, link.locked || link.opted_out ? "ok" : "unknown", lockWords(link)),
    link.note !== "" && el("p.note.dim", link.note),
    el("div.charts", chart(PSNR, link.psnr_db, period), chart(VQM, link.vqm, period)),
    facts({
      Delay: figure(link.delay_s, 2, "s"),
      "Side channel": figure(link.side_channel_kbps, 0, "kb/s"),
      "Errored frames": link.errored_frames.toLocaleString("en"),
      "Brief faults": link.brief_faults.toLocaleString("en"),
      Slips: link.slips.toLocaleString("en"),
      ...(link.conversion && { Conversion: link.conversion }),
      ...(link.logos.length > 0 && { Logos: link.logos.map(corner).join(", ") }),
    }),
    link.audio && soundFacts(link.audio, { "Lip sync": lipSync(link.lip_sync_ms) }),
    el("h3", "Calibration"),
    found.gain == null ? el("p.dim", "Not calibrated yet.") : facts({
      Shift: `${signed(found.shift_x)}, ${signed(found.shift_y)} px${found.reframed ? ", reframed" : ""}`,
      Scale: `${figure(found.scale_x, 3)} × ${figure(found.scale_y, 3)}`,
      Gain: figure(found.gain, 3),
      Offset: signed(found.offset, 1),
      "Valid region": region ? `${region.right - region.left + 1} × ${region.bottom - region.top + 1}` : UNKNOWN,
    }));
}

export function pairCard(box, name, pair, period) {
  const leg = (side) => {
    const failed = box.alarms.filter((alarm) => alarm.subject === `${name}/${side}` && !alarm.latched);
    const inUse = [side, "both"].includes(pair.using);
    return el(`div.tap.${tone(failed, pair.using != null)}`,
      el("strong", `Leg ${side}`), el("span", pair[side]),
      el("span.trouble", failed.some((alarm) => alarm.type === "leg_failure") ? "Failed"
        : failed.length ? faultName(failed[0].type) : inUse ? "In use" : "Not in use"));
  };
  return el("section.card.pair",
    heading("Pair", name, pair.locked ? "ok" : "unknown", pair.locked ? "Locked" : "No lock"),
    pair.note !== "" && el("p.note.dim", pair.note),
    el("div.charts", chart(PSNR, pair.psnr_db, period), el("div",
      el("div.legs", leg("a"), leg("b")),
      facts({
        Delay: pair.delay_frames == null ? UNKNOWN : count(pair.delay_frames, "frame"),
        "Errored frames": pair.errored_frames.toLocaleString("en"),
        ...(pair.changeover && { Changeover: `Leg ${pair.changeover}` }),
      }))),
    pair.audio && soundFacts(pair.audio));
}

export function boxCard(box) {
  const { temperature_c, throttled, under_voltage } = box.hardware;
  return el("section.card", el("h2", "This box"),
    facts({ "Up for": span(box.uptime_s), Temperature: figure(temperature_c, 0, "°C"), Version: box.version ?? UNKNOWN }),
    throttled && el("p.note.warning", "The processor is being slowed down."),
    under_voltage && el("p.note.warning", "The power supply is too weak."),
    Object.entries(box.peers).map(([name, peer]) => el("div.peer",
      heading("Peer", name, tone(alarmsOn(box, name), peer.connected), peer.connected ? "Connected" : "Not connected"),
      el("p.dim", remarks(peer.note, peer.bad_messages && count(peer.bad_messages, "bad message"),
        peer.dropped_messages && count(peer.dropped_messages, "dropped message"))))));
}

/** `events` is null when the history cannot be read. Warnings are apart, to crowd out no alarm. */
export function eventsCard(box, events) {
  const row = (event) => el(`li.${event.severity}`,
    el("time", clock(event.start, box.time)),
    el("strong", el("a", { href: `incidents#id=${event.id}` }, faultName(event.type))),
    el("span.length", event.lasted ?? "still on"),
    el("span.about", remarks(event.subject, origin(event), event.shelved && "shelved",
      event.interrupted && "cut short by a restart", event.detail)));
  const list = (some) => some.length ? el("ol", some.map(row).reverse()) : el("p.dim", "None stored.");
  return el("section.card.events",
    el("header", el("h2", "Recent alarms"), el("a.note", { href: "incidents" }, "All incidents, and the report")),
    events ? list(events.alarms) : el("p.dim", "The history cannot be read."),
    events?.warnings.length > 0 && [el("h2", "Recent warnings"), list(events.warnings)]);
}

function heading(kind, name, state, verdict) {
  return el("header", el("h2", kind, el("strong", name)), el(`span.pill.${state}`, verdict));
}

function lasting(alarm, box) {
  const seconds = (Date.parse(box.time) - Date.parse(alarm.since)) / 1000;
  return seconds < 1 ? "just now" : `for ${span(seconds)}`;
}
