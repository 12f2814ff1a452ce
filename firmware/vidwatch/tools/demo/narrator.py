"""Tells what the script does and what the receiving box says. It reports, and never assumes."""

import shutil
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TextIO

from vidwatch.events import EventType, Origin
from vidwatch.report.status_json import Json
from vidwatch.report.terminal import paint, wants_colour
from vidwatch.tools.demo.footage import FPS
from vidwatch.tools.demo.script import (
    FAULTS,
    LINK,
    LINK_DELAY_FRAMES,
    PAIR,
    Scene,
)

_VERB_TONES = {"RAISE": "alarm", "CLEAR": "ok"}
_USING = {"both": "the average of both legs", "a": "leg a alone", "b": "leg b alone"}


@dataclass(slots=True)
class _Outcome:
    scene: Scene
    began_s: float
    found_after_s: float | None = None
    others: list[str] = field(default_factory=list)  # alarms that the scene should not have raised
    over: bool = False


class Narrator:
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._colour = wants_colour(stream)
        self._zero_s = 0.0
        self._outcomes: list[_Outcome] = []
        self._from_the_start: set[str] = set()  # alarms that stood before there was any video
        self._unprovoked: list[str] = []  # alarms on the clean video before the first fault
        self._locked = {LINK: False, PAIR: False}
        self._using = "both"
        self._warnings: set[tuple[str, str, str]] = set()
        self._problems: set[str] = set()
        self._learnt: set[str] = set()
        self._psnr: tuple[float, float] | None = None  # estimated, true
        self._unmeasured_frames: int | None = None  # judged before the estimate began
        self._kbps: float | None = None

    def say(self, text: str = "", tone: str = "") -> None:
        wipe = "\r\x1b[K" if self._colour else ""
        print(wipe + paint(text, tone, self._colour), file=self._stream, flush=True)

    def serial_while_starting(self, line: str) -> None:
        verb, *about = line.split()[2:] or [""]
        if verb == "RAISE":
            self._from_the_start.add(" ".join(about[:2]))
        elif verb == "CLEAR":
            self._from_the_start.discard(" ".join(about[:2]))

    def start_clock(self, now_s: float) -> None:
        self._zero_s = now_s
        self.say()
        self._tell(
            now_s,
            "script",
            "The video is clean. The mast looks for the delay in the pictures alone.",
            "bold",
        )
        for about in sorted(self._from_the_start):
            self._tell(now_s, "mast", f"The alarm {about} was raised during the start.", "warning")

    def scene(self, scene: Scene, now_s: float) -> None:
        if scene.type is None:
            if self._outcomes:
                self._outcomes[-1].over = True
            if scene.story:
                self.say()
                self._tell(now_s, "script", f"{scene.story}.", "bold")
            return
        self.tell_psnr(now_s)
        self._outcomes.append(_Outcome(scene, now_s))
        self.say()
        number = f"{FAULTS.index(scene) + 1}/{len(FAULTS)}"
        self._tell(now_s, "script", f"{number} {scene.story} for {scene.seconds:g} s.", "bold")

    def serial(self, line: str, now_s: float) -> None:
        verb, *about = line.split()[2:] or [""]
        self._tell(now_s, "serial", line, _VERB_TONES.get(verb, "dim"))
        if verb == "RAISE":
            self._note(tuple(about), now_s, is_alarm=True)

    def status(self, box: Json, true_psnr_db: Callable[[int], float | None], now_s: float) -> None:
        link, pair = box["links"][LINK], box["pairs"].get(PAIR)
        self._tell_link(link, now_s)
        if pair:
            has_failed = any(alarm["type"] == EventType.LEG_FAILURE for alarm in box["alarms"])
            self._tell_pair(pair, has_failed, now_s)
        warnings = {
            (alarm["subject"], alarm["type"], alarm["origin"])
            for alarm in box["alarms"]
            if alarm["severity"] == "warning"
        }
        for about in sorted(warnings - self._warnings):
            text = f"Warning: {' '.join(about)}. It sends no line and moves no contact."
            self._tell(now_s, "mast", text, "warning")
            self._note(about, now_s, is_alarm=False)
        for problem in sorted(set(box["problems"]) - self._problems):
            self._tell(now_s, "mast", problem, "warning")
        self._warnings, self._problems = warnings, set(box["problems"])

        estimated = link["psnr_db"]
        if estimated is not None and self._unmeasured_frames is None:
            self._unmeasured_frames = link["frames"]
        true = true_psnr_db(max(1, link["frames"] - (self._unmeasured_frames or 0)))
        self._psnr = None if estimated is None or true is None else (estimated, true)
        self._kbps = link["side_channel_kbps"]
        if self._colour:
            live = f"{now_s - self._zero_s:5.1f} s  {box['state']:<7} {self._psnr_text()}"
            live = live[: shutil.get_terminal_size().columns - 1]
            print(f"\r\x1b[K{paint(live, 'dim', True)}", end="", file=self._stream, flush=True)

    def tell_psnr(self, now_s: float) -> None:
        if self._psnr:
            self._tell(now_s, "mast", self._psnr_text())

    def sum_up(self) -> None:
        """A scene that `--for` cut short before the box could speak is not held against it."""
        outcomes = [each for each in self._outcomes if each.over or each.found_after_s is not None]
        self.say()
        if not outcomes:
            self.say("The demo ended before its first fault. Without --for it shows them all.")
            return
        width = max(len(scene.story) for scene in FAULTS)
        self.say(f"{'FAULT':<{width}}  WHAT THE MAST SAID", "dim")
        for outcome in outcomes[-len(FAULTS) :]:
            scene, after_s = outcome.scene, outcome.found_after_s
            kind = "warning" if scene.origin is Origin.SOURCE else "alarm"
            said = (
                f"no {scene.type}"
                if after_s is None
                else f"{scene.type:<12} {kind:>7} after {after_s:.2f} s"
            )
            others = f"; also {', '.join(outcome.others)}" if outcome.others else ""
            right = after_s is not None and not others
            self.say(f"{scene.story:<{width}}  {said}{others}", "" if right else "warning")
        found = sum(each.found_after_s is not None for each in outcomes)
        early = [*sorted(self._from_the_start), *self._unprovoked]
        others_count = len(early) + sum(len(each.others) for each in outcomes)
        self.say()
        if early:
            self.say(f"Before the first fault, it raised {', '.join(early)}.", "warning")
        self.say(
            f"The mast named {found} of {len(outcomes)} faults, and raised {others_count or 'no'} "
            f"other alarm{'s' if others_count > 1 else ''}.",
            "bold",
        )
        if self._kbps:
            self.say(f"All it had from the studio was {self._kbps:.0f} kb/s of features.")

    def _psnr_text(self) -> str:
        if self._psnr is None:
            return "PSNR not known yet"
        return "PSNR estimated {:.2f} dB, true {:.2f} dB".format(*self._psnr)

    def _tell_link(self, link: Json, now_s: float) -> None:
        if self._lock_changed(LINK, link, now_s):
            true_s = LINK_DELAY_FRAMES / FPS
            found = (
                ""
                if link["delay_s"] is None
                else f": {link['delay_s']:.2f} s late (true {true_s:.2f} s)"
            )
            self._tell(now_s, "mast", f"Link {LINK} is locked{found}.", "ok")
        learnt = {f"The link's picture is {link['conversion']}."} if link["conversion"] else set()
        learnt |= {"It leaves out a logo that the link adds."} if link["logos"] else set()
        for text in sorted(learnt - self._learnt):
            self._tell(now_s, "mast", text, "ok")
        self._learnt = learnt

    def _tell_pair(self, pair: Json, has_failed: bool, now_s: float) -> None:
        if self._lock_changed(PAIR, pair, now_s):
            self._tell(now_s, "mast", f"Pair {PAIR} is locked.", "ok")
        # Brief switches, which raise no alarm, are not worth a line.
        using = pair["using"]
        if using in _USING and using != self._using and (has_failed or using == "both"):
            self._tell(now_s, "mast", f"The pair's output is now {_USING[using]}.")
            self._using = using

    def _lock_changed(self, name: str, part: Json, now_s: float) -> bool:
        """True when a lock is gained. Its loss is told here."""
        was, self._locked[name] = self._locked[name], part["locked"]
        if was and not part["locked"]:
            why = f": {part['note']}" if part["note"] else ""
            self._tell(now_s, "mast", f"The lock on {name} is lost{why}.", "warning")
        return bool(part["locked"] and not was)

    def _note(self, about: tuple[str, ...], now_s: float, *, is_alarm: bool) -> None:
        if not self._outcomes:
            self._unprovoked += [" ".join(about[:2])] * is_alarm
            return
        outcome = self._outcomes[-1]
        scene = outcome.scene
        wanted = (scene.subject, scene.type, scene.origin), scene.origin is not Origin.SOURCE
        if (about, is_alarm) == wanted and outcome.found_after_s is None:
            outcome.found_after_s = now_s - outcome.began_s
        elif is_alarm:
            outcome.others.append(" ".join(about[:2]))

    def _tell(self, now_s: float, who: str, text: str, tone: str = "") -> None:
        margin = paint(f"{now_s - self._zero_s:5.1f} s  {who:<6}", "dim", self._colour)
        self.say(f"{margin}  {paint(text, tone, self._colour)}")
