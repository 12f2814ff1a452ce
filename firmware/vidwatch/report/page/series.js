// Joins what the box has stored to what this page has seen since.

// The newest second is stored only when it is over, and the box's answer may be 2 s old.
const UNWRITTEN_MS = 5000;
const KEYS = ["psnr_db", "vqm"];

const isMeasured = (point) => KEYS.some((key) => point[key] != null);

/** Points `stepMs` apart, as the stored ones are, and a last one at `nowMs`. */
export function joined(stored, live, stepMs, nowMs) {
  const storedUntil = (stored.findLast(isMeasured)?.ms ?? -Infinity) + stepMs;
  const fresh = live.filter((point) => point.ms >= storedUntil);
  const unwritten = (fresh[0]?.ms ?? nowMs) - UNWRITTEN_MS - stepMs;
  const points = stored.filter((point) => point.ms < Math.max(storedUntil, unwritten));
  const slots = new Map();
  for (const point of fresh) {
    const slot = Math.floor((point.ms - fresh[0].ms) / stepMs);
    slots.set(slot, slots.get(slot) ?? []).get(slot).push(point);
  }
  for (const some of slots.values()) {
    // A moment beside means of minutes would stand out as a spike.
    const hasJustBegun = nowMs - some[0].ms < stepMs / 2 && isMeasured(points.at(-1) ?? {});
    if (!hasJustBegun) points.push(summary(some));
  }
  return points.length ? [...points, { ...points.at(-1), ms: nowMs }] : [];
}

function summary(points) {
  const [psnr, vqm] = KEYS.map((key) => points.map((point) => point[key]).filter((value) => value != null));
  const of = (values, reduce) => (values.length ? reduce(...values) : null);
  const mean = (...values) => values.reduce((sum, value) => sum + value) / values.length;
  return {
    ms: points[0].ms,
    psnr_db: of(psnr, mean), worst_psnr_db: of(psnr, Math.min),
    vqm: of(vqm, mean), worst_vqm: of(vqm, Math.max),
  };
}
