// One measurement over time, with its faults shaded. What was not measured is a gap.

import { el } from "./dom.js";
import { figure, remarks } from "./words.js";

const WIDTH = 1000;
const HEIGHT = 100;
const LEAST_BAND = 5;
const isOwnAlarm = (episode) => episode.severity === "alarm" && episode.origin !== "source";
const BANDS = { warning: (episode) => !isOwnAlarm(episode), alarm: isOwnAlarm };

export const PSNR = {
  key: "psnr_db", label: "PSNR", unit: "dB", decimals: 1, worst: Math.min,
  axis: (low, high) => [Math.floor(low / 10 - 0.1) * 10, Math.ceil(high / 10 + 0.1) * 10],
  usual: [31, 49],
};
export const VQM = {
  key: "vqm", label: "VQM", unit: "", decimals: 2, worst: Math.max,
  axis: (_, high) => [0, high > 1 ? 1.5 : high > 0.5 ? 1 : 0.5],
  usual: [0, 1],
};

/** `points` and `episodes` are timed in ms on the box's clock, as are `from` and `to`. */
export function chart(measure, current, { points, episodes, from, to, label }) {
  const shown = points.filter((point) => point.ms >= from);
  const values = shown.map((point) => point[measure.key]).filter((value) => value != null);
  const worst = shown
    .map((point) => point[`worst_${measure.key}`] ?? point[measure.key])
    .filter((value) => value != null);
  const range = values.length ? [Math.min(...values), Math.max(...values)] : measure.usual;
  const [bottom, top] = measure.axis(...range);
  const x = (ms) => (Math.min(1, Math.max(0, (ms - from) / (to - from))) * WIDTH).toFixed(1);
  const y = (value) => (((top - value) / (top - bottom)) * HEIGHT).toFixed(1);

  let line = "";
  let fill = "";
  for (const run of runs(shown, measure.key)) {
    const steps = run.map((point) => `${x(point.ms)},${y(point[measure.key])}`).join("L");
    line += `M${steps}h0.1`;
    fill += `M${x(run[0].ms)},${HEIGHT}L${steps}V${HEIGHT}Z`;
  }
  // One path for each colour, so that faults which overlap are no darker than one alone.
  const bands = Object.entries(BANDS).map(([tone, fits]) => {
    const boxes = episodes.filter((episode) => fits(episode) && episode.endMs > from).map((episode) => {
      const left = Math.min(x(episode.startMs), WIDTH - LEAST_BAND);
      return `M${left},0H${Math.max(left + LEAST_BAND, x(episode.endMs))}V${HEIGHT}H${left}Z`;
    });
    return boxes.length > 0 && el(`path.band.${tone}`, { d: boxes.join("") });
  });

  return el(`figure.chart.${measure.key}`,
    el("figcaption",
      el("span.label", measure.label),
      el("span.value", figure(current, measure.decimals), el("small", measure.unit)),
      el("span.dim", remarks(
        worst.length && `worst ${figure(measure.worst(...worst), measure.decimals)}`,
        measure === VQM && "0 is perfect"))),
    el("div.axis", [top, (top + bottom) / 2, bottom].map((value) => el("span", `${value}`))),
    el("svg", {
      viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none",
      role: "img", "aria-label": `${measure.label} over the last ${label}`,
    },
      el("path.grid", { d: [0, HEIGHT / 2, HEIGHT].map((row) => `M0,${row}H${WIDTH}`).join("") }),
      bands, el("path.fill", { d: fill }), el("path.line", { d: line })),
    el("div.times", el("span", `${label} ago`), el("span", "now")));
}

function runs(points, key) {
  const found = [[]];
  for (const point of points) {
    if (point[key] == null) found.push([]);
    else found.at(-1).push(point);
  }
  return found.filter((run) => run.length);
}
