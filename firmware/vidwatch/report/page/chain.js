// The links drawn end to end, with the one at fault marked.

import { el } from "./dom.js";
import { alarmsOn, faultName, figure, lockWords, isAbout, ownAlarms, tone } from "./words.js";

export function chainCard(box) {
  const paths = chains(Object.entries(box.links));
  return paths.length > 0 && el("section.card.chains", el("h2", "Chain"),
    paths.map((path) => el("div.chain",
      firstTap(box, ...path[0]),
      path.map(([name, link]) => el("div.stage", hop(box, name, link), tap(box, link.downstream))))));
}

/** Each link appears once. Where one tap feeds several, the others start rows of their own. */
function chains(links) {
  const take = (wanted) => {
    const index = links.findIndex(([, link]) => wanted(link));
    return index < 0 ? null : links.splice(index, 1)[0];
  };
  const isFirst = (link) => links.every(([, other]) => other.downstream !== link.upstream);
  const paths = [];
  while (links.length) {
    const path = [take(isFirst) ?? links.shift()];
    const follows = (link) => link.upstream === path.at(-1)[1].downstream;
    for (let next; (next = take(follows)); ) path.push(next);
    paths.push(path);
  }
  return paths;
}

function firstTap(box, name, link) {
  const fedByLink = Object.values(box.links).some((other) => other.downstream === link.upstream);
  const sentFaulty = alarmsOn(box, name).filter((alarm) => alarm.origin === "source");
  return tap(box, link.upstream, fedByLink ? [] : sentFaulty);
}

function tap(box, end, faults = []) {
  const [owner, input] = end.includes("/") ? end.split("/") : [box.name, end];
  const local = owner === box.name;
  const working = local ? box.inputs[input]?.signal === "ok" : box.peers[owner]?.connected === true;
  const alarms = [...faults, ...alarmsOn(box, local ? input : owner)];
  const trouble = alarms.length ? faultName(alarms[0].type) : !working && (local ? "No signal" : "Not connected");
  return el(`div.tap.${tone(alarms, working)}`,
    el("strong", owner), el("span", input), trouble && el("span.trouble", trouble));
}

function hop(box, name, link) {
  const own = ownAlarms(box, name);
  const shelved = box.alarms.filter((alarm) =>
    alarm.shelved && !alarm.latched && alarm.origin !== "source" && isAbout(alarm, name));
  const faults = [
    ...own.map((alarm) => faultName(alarm.type)),
    ...shelved.map((alarm) => `${faultName(alarm.type)} (shelved)`),
  ];
  const verdict = faults.join(", ")
    || (!link.locked || link.psnr_db == null ? lockWords(link) : figure(link.psnr_db, 1, "dB"));
  const state = tone([...own, ...shelved.map(() => ({ severity: "warning" }))], link.locked || link.opted_out);
  return el(`div.hop.${state}`,
    el("span.tag", el("strong", name), el(faults.length ? "span" : "span.figure", verdict)));
}
