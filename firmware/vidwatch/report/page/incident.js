// One incident: its clip, its pictures side by side, its plots and its explanation.

import { el } from "./dom.js";
import { faultName, origin, remarks, signed } from "./words.js";

const WIDTH = 1000;
const HEIGHT = 100;
const MOMENTS = ["before", "during", "after"];
const DOWNLOADS = { "recording.jsonl.gz": "the recording", "transport.ts": "the transport packets" };

/** `folder` is where its files are, and `explain` fetches its explanation. */
export function incidentView(event, start, folder, explain) {
  const { evidence, files } = event;
  const why = el("section.card.why", el("h2", "Why"), el("p.dim", "Replaying the recording…"));
  const isRecorded = files.includes("recording.jsonl.gz");
  if (isRecorded) {
    explain().then((told) => explanation(told, event), (error) => [el("p.note.warning", error.message)])
      .then((parts) => why.replaceChildren(el("h2", "Why"), ...parts, downloads(event, folder)));
  }
  return [
    el(`section.card.summary.${event.severity}`,
      el("h1", `${faultName(event.type)} on ${event.subject}`),
      el("p", remarks(event.severity === "alarm" ? "Alarm" : "Warning", origin(event), start, event.lasted ?? "still on", `ID ${event.id}`)),
      el("p.dim", event.remarks),
      !evidence && el("p.dim", event.severity === "alarm"
        ? "No evidence is stored: the alarm is only seconds old, or its evidence has made room for newer."
        : "A warning keeps no evidence."),
      evidence?.lacks.map((lack) => el("p.dim", lack))),
    evidence && media(event, folder),
    evidence?.stills.length > 0 && stills(event, folder),
    isRecorded ? why : evidence && measurements(event),
  ];
}

function media({ evidence: { worst }, files }, folder) {
  const clip = files.includes("received.mp4") && el("section.card", el("h2", "What arrived"),
    el("video", { src: `${folder}received.mp4`, controls: "", playsinline: "", preload: "auto" }));
  const frame = worst && files.includes("worst.jpg") && el("section.card", el("h2", "The worst frame"),
    el("a", { href: `${folder}worst.jpg` }, el("img", { src: `${folder}worst.jpg`, alt: "The worst frame" })),
    el("p.note.dim", remarks(`${signed(worst.offset_s, 2)} s`, worst.is_outlined && "the damage is outlined",
      worst.is_full_size ? "open it for full size" : "only a small picture was kept")));
  return (clip || frame) && el("div.media", clip, frame);
}

function stills({ evidence, files }, folder) {
  const inputs = [...new Set(evidence.stills.map((still) => still.input))];
  const picture = (input, moment) => {
    const still = evidence.stills.find((each) => each.input === input && each.moment === moment);
    const words = `${input}, ${moment}`;
    return el("figure",
      el("div.screen", still && files.includes(still.file) ? el("img", { src: folder + still.file, alt: words }) : el("p", "No picture")),
      el("figcaption.note.dim", remarks(words, still && `${signed(still.offset_s, 1)}\u00a0s`)));
  };
  return el("section.card", el("h2", inputs.length > 1 ? "Side by side" : "Stills"),
    el(`div.stills.${inputs.length > 1 ? "two" : "one"}`, MOMENTS.map((moment) => inputs.map((input) => picture(input, moment)))));
}

function explanation(told, event) {
  return [
    el("ul.words", told.explanation.map((sentence) => el("li", sentence)),
      !told.same && el("li.note.warning", "This release's judge does not raise the same alarm from the recording.")),
    el("div.charts", told.figures.map((trace) => plot(trace, event.duration_s))),
    el("p.note.dim", "To try other settings on it: ", el("code", `vidwatch explain ${event.id} --with other.yaml`)),
  ];
}

function downloads({ files }, folder) {
  const links = Object.entries(DOWNLOADS).filter(([file]) => files.includes(file))
    .map(([file, words], index) => [index ? " or " : "Download ", el("a", { href: folder + file }, words)]);
  return el("p.note.dim", links, ".");
}

/** All that the first release stored of the figures. */
function measurements({ evidence, duration_s }) {
  const readings = evidence.measurements.filter((each) => each.offset_s < 90);
  if (readings.every((each) => each.psnr_db == null)) return false;
  const [from_s, to_s] = [readings[0].offset_s, readings.at(-1).offset_s + 1];
  const values = readings.map((each) => each.psnr_db);
  return el("section.card", el("h2", "Measurements"),
    plot({ name: "PSNR over the last 10 s", unit: "dB", limit: null, from_s, to_s, values }, duration_s));
}

function plot({ name, unit, limit, from_s, to_s, values }, lengthS) {
  const known = [...values, limit].filter((value) => value != null);
  const bottom = Math.min(...known);
  const top = Math.max(...known, bottom + 0.01);
  const x = (seconds) => (Math.min(1, Math.max(0, (seconds - from_s) / (to_s - from_s))) * WIDTH).toFixed(1);
  const y = (value) => (((top - value) / (top - bottom)) * HEIGHT).toFixed(1);
  const step = WIDTH / values.length;
  const line = values.map((value, index) => value == null ? ""
    : `${values[index - 1] == null ? "M" : "L"}${(index * step).toFixed(1)},${y(value)}h${step.toFixed(2)}`).join("");
  const right = Math.max(Number(x(0)) + 4, x(lengthS ?? to_s));
  const short = (value) => `${Number(value.toPrecision(3))}`;
  return el("figure.chart.psnr_db",
    el("figcaption", el("span.label", name), el("span.dim", limit == null ? unit : `limit ${short(limit)} ${unit}`)),
    el("div.axis", [top, bottom].map((value) => el("span", short(value)))),
    el("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none", role: "img", "aria-label": name },
      el("path.grid", { d: `M0,0H${WIDTH}M0,${HEIGHT}H${WIDTH}` }),
      el("path.band.alarm", { d: `M${x(0)},0H${right}V${HEIGHT}H${x(0)}Z` }),
      limit != null && el("path.limit", { d: `M0,${y(limit)}H${WIDTH}` }),
      el("path.line", { d: line })),
    el("div.times", el("span", `${signed(from_s)} s`), el("span", `${signed(to_s)} s`)));
}
