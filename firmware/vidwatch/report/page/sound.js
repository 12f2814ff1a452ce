// An input's meters, and what a link or a pair does to the sound.

import { el, facts } from "./dom.js";
import { figure, remarks, signed, UNKNOWN } from "./words.js";

const FLOOR_DB = -60;
const LINE_UP_DB = -18; // EBU R68
const HIGH_DB = -9; // the permitted maximum, 9 dB over line-up

const across = (level) => `${Math.max(0, Math.min(100, 100 * (1 - level / FLOOR_DB)))}%`;

export function soundMeters(sound) {
  if (sound.signal !== "ok") return [el("h3", "Sound"), el("p.note.warning", sound.signal)];
  const meter = ([name, level]) => [
    el("span", name),
    el(`svg.${level > HIGH_DB ? "warning" : "ok"}`,
      { role: "meter", "aria-label": name, "aria-valuemin": FLOOR_DB, "aria-valuemax": 0, "aria-valuenow": level },
      el("rect", { width: across(level), height: "100%" }),
      el("rect.mark", { x: across(LINE_UP_DB), width: 1, height: "100%" })),
    el("span.level", level < FLOOR_DB ? UNKNOWN : figure(level, 0))];
  return [
    el("h3", "Sound"),
    el("div.meters", Object.entries(sound.levels_dbfs).map(meter)),
    el("p.note.dim", remarks(sound.content, sound.detail, `${sound.rate_hz / 1000} kHz`)),
    facts({
      Momentary: figure(sound.momentary_lufs, 1, "LUFS"),
      "Short-term": figure(sound.short_term_lufs, 1, "LUFS"),
      Integrated: figure(sound.loudness_lufs, 1, "LUFS"),
      Range: figure(sound.loudness_range_lu, 1, "LU"),
      "True peak": figure(sound.true_peak_dbtp, 1, "dBTP"),
      Correlation: signed(sound.correlation, 2),
    })];
}

export function soundFacts(sound, more = {}) {
  return [
    el("h3", "Sound"),
    sound.compared ? facts({
      ...more,
      Gain: sound.gain_db == null ? UNKNOWN : `${signed(sound.gain_db, 1)} dB`,
      Delay: figure(sound.delay_s, 2, "s"),
    }) : el("p.dim", `Not compared: ${sound.note}`)];
}

export function lipSync(ms) {
  if (ms == null) return UNKNOWN;
  return Math.abs(ms) < 0.5 ? "0 ms" : `${Math.abs(ms).toFixed(0)} ms ${ms > 0 ? "early" : "late"}`;
}
