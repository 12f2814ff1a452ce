// The history of incidents. All that is chosen stands after the #, so any view can be linked to.

import { FAULT_WORDS } from "./catalogue.js";
import { el } from "./dom.js";
import { incidentView } from "./incident.js";
import { faultName, origin, remarks } from "./words.js";

const DAYS = { 1: "Last 24 hours", 7: "Last 7 days", 30: "Last 30 days", 365: "Last year" };
const ORIGINS = { link: "On the link", source: "At the source", unknown: "Unknown" };
const FILTERS = ["days", "subject", "type", "origin"];

const page = document.getElementById("page");
const chosen = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
const query = (values) => new URLSearchParams(Object.entries(values).filter(([, value]) => value));
const address = (changes) => `#${query({ ...chosen(), ...changes })}`;

async function get(path) {
  const reply = await fetch(`page/incidents/${path}`);
  if (!reply.ok) throw new Error(await reply.text());
  return reply.json();
}

function when(time) {
  const moment = new Date(time);
  const offsetMs = chosen().zone ? 60000 * moment.getTimezoneOffset() : 0;
  return new Date(moment - offsetMs).toISOString().slice(0, 19).replace("T", " ");
}

function choice(name, label, options, value) {
  const entries = Object.entries(options).sort(([one], [other]) => (one !== "") - (other !== ""));
  return el("label", el("span.label", label), el("select", { name },
    entries.map(([key, words]) => el("option", { value: key, ...(key === value && { selected: "" }) }, words))));
}

function topBar(box) {
  return el("header.top",
    el("img", { src: "page/icon.svg", alt: "" }), el("span.dim", "vidwatch"), el("strong", box),
    el("span.links", el("a", { href: address({ id: "" }) }, "Incidents"), el("a", { href: "./" }, "Live status")));
}

function list(title, events, most) {
  const row = (event) => el(`li.${event.severity}`,
    el("time", when(event.start)),
    el("strong", el("a", { href: address({ id: event.id }) }, faultName(event.type))),
    el("span.length", event.lasted ?? "still on"),
    el("span.about", remarks(event.subject, origin(event), event.remarks)));
  return el("section.card.events", el("h2", title),
    events.length ? el("ol", events.map(row)) : el("p.dim", "None."),
    events.length === most && el("p.dim", `These are the newest ${most}. Narrow the filter to see others.`));
}

async function history() {
  const wanted = { days: "7", subject: "", type: "", origin: "", zone: "", ...chosen() };
  const found = await get(`list.json?${query(Object.fromEntries(FILTERS.map((key) => [key, wanted[key]])))}`);
  const report = (words, more) => el("a", { href: `page/incidents/report.html?${query({ days: wanted.days, ...more })}` }, words);
  const subjects = Object.fromEntries([...found.subjects, wanted.subject].map((name) => [name, name]));
  return [topBar(found.box),
    el("section.card", el("form.filter",
      choice("days", "Period", DAYS, wanted.days),
      choice("subject", "Subject", { ...subjects, "": "Any" }, wanted.subject),
      choice("type", "Fault", { "": "Any", ...FAULT_WORDS }, wanted.type),
      choice("origin", "Origin", { "": "Any", ...ORIGINS }, wanted.origin),
      choice("zone", "Times", { "": "UTC", local: "This computer's" }, wanted.zone)),
    el("p.note.dim", "Download the ", report("availability report"), " for this period, or the same ",
      report("without planned works", { without_planned: 1 }), ".")),
    list("Alarms", found.alarms, found.most), list("Warnings", found.warnings, found.most)];
}

async function incident(id) {
  const folder = `${encodeURIComponent(id)}/`;
  const event = await get(`${folder}index.json`);
  const start = `${when(event.start)} ${chosen().zone ? "local time" : "UTC"}`;
  return [topBar(event.box), ...incidentView(event, start, `page/incidents/${folder}`, () => get(`${folder}explanation.json`))];
}

async function draw() {
  const { hash } = location;
  const focused = document.activeElement?.name;
  const parts = await (chosen().id ? incident(chosen().id) : history()).catch((error) =>
    [topBar(""), el("section.card", el("p.note.warning", `This cannot be shown: ${error.message}`))]);
  if (hash !== location.hash) return;
  page.replaceChildren(...parts.filter(Boolean));
  if (focused) page.querySelector(`[name=${focused}]`)?.focus();
}

page.addEventListener("change", ({ target }) => { location.hash = address({ [target.name]: target.value }); });
addEventListener("hashchange", draw);
draw();
