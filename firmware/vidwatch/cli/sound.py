"""The sound of the files that `analyze` and `compare` read, and how it is reported."""

import argparse
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from pydantic import ValidationError

from vidwatch.config.sound import STANDARD_LIMITS, SoundLimits, SoundSettings
from vidwatch.errors import InputError
from vidwatch.frame import Frame
from vidwatch.sound import Sound
from vidwatch_drivers.sound.placer import APART_S
from vidwatch_drivers.sound.tap import SoundTap

if TYPE_CHECKING:
    from vidwatch.audio.recording import SoundRecording, SoundResult


def add_sound_options(parser: argparse.ArgumentParser, *, has_source: bool = False) -> None:
    parser.add_argument("--track", metavar="N", help="the sound track to read, from 1")
    parser.add_argument("--channels", metavar="N,N", help="the sound channels to read, such as 3,4")
    if has_source:
        parser.add_argument("--source-track", metavar="N", help="the source's track, if it differs")
        parser.add_argument(
            "--source-channels", metavar="N,N", help="the source's channels, if they differ"
        )
    parser.add_argument(
        "--loudness", choices=STANDARD_LIMITS, help="check loudness against this standard"
    )


def sound_settings(
    args: argparse.Namespace, configured: SoundSettings | None, prefix: str = ""
) -> SoundSettings:
    """What is configured, changed by the options whose names start with `prefix`."""
    given = {
        key: value.split(",") if key == "channels" else value
        for key in ("track", "channels", "loudness")
        if (value := getattr(args, (prefix + key).replace("-", "_"), None))
    }
    try:
        return SoundSettings(**(dict(configured or ()) | {"device": None} | given))
    except ValidationError as error:
        key = str(next(iter(error.errors()[0]["loc"]), "channels"))
        raise InputError(
            f"--{prefix}{key}: expected {SoundSettings.model_fields[key].description}"
        ) from None


class FileSound:
    """Its clock is the file's timestamps, less their jumps, from 0 at the first picture."""

    def __init__(self, settings: SoundSettings, *, keep: bool = False) -> None:
        self.tap = SoundTap(self._take, (settings.track or 1) - 1, settings.channels)
        self.tap.is_expected = settings != SoundSettings()
        self.recording: SoundRecording | None = None  # None if the file has no sound
        self.frame_times_s: list[float] = []
        self._settings, self._keep = settings, keep
        self._start_s = 0.0

    def beside(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        """Passes on the frames of the file that was opened with `tap`."""
        offset_s, due_s = None, 0.0
        for frame in frames:
            pts_s = frame.time_s if frame.pts_s is None else frame.pts_s
            if offset_s is None or frame.discontinuity:
                offset_s = due_s - pts_s
            self.frame_times_s.append(time_s := pts_s + offset_s)
            self.tap.show(frame, time_s)
            due_s = time_s + 1 / frame.format.fps
            yield frame
        self.tap.finish()
        if self.recording is not None and due_s - self.recording.end_s > APART_S:
            self.recording.lack(due_s)

    def from_start(self, result: "SoundResult") -> "SoundResult":
        """A file starts with its first picture or its first sound, whichever is earlier."""
        later_s = -self._start_s
        events = [
            replace(e, start_s=e.start_s + later_s, end_s=e.end_s + later_s) for e in result.events
        ]
        content = [
            replace(c, start_s=c.start_s + later_s, end_s=c.end_s + later_s) for c in result.content
        ]
        return replace(result, events=events, content=content)

    def _take(self, sound: Sound) -> None:
        if self.recording is None:
            from vidwatch.audio.recording import SoundRecording  # not for a file with no sound

            self.recording = SoundRecording(self._settings, self._keep)
            self._start_s = min(0.0, sound.time_s)
            if sound.time_s > APART_S:
                self.recording.add(replace(sound, samples=0 * sound.samples[:, :1], time_s=0.0))
                sound = replace(sound, follows_lack=True)
        self.recording.add(sound)


class SoundComparison:
    """The files may be read several times. The last reading of each is whole."""

    def __init__(self, source: SoundSettings, received: SoundSettings) -> None:
        self._settings = source, received
        self._sounds: dict[int, FileSound] = {}

    def begin(self, index: int) -> FileSound:
        self._sounds[index] = FileSound(self._settings[index], keep=True)
        return self._sounds[index]

    def finish(self) -> None:
        """Once both are read. If only one has sound, the other's tap now says so."""
        for sound in self._sounds.values():
            sound.tap.is_expected |= any(each.recording for each in self._sounds.values())

    def result(
        self, shown: Iterable[tuple[int, int, float]], limits: SoundLimits
    ) -> "SoundResult | None":
        """`shown` has the two numbers of each matched frame, and its `Pairing.early_s`."""
        source, received = self._sounds[0], self._sounds[1]
        if not (source.recording and received.recording):
            return None
        from vidwatch.link.sound.replay import compare_sound

        sent_s, received_s = source.frame_times_s, received.frame_times_s
        frames = [(sent_s[one], received_s[other] - early_s) for one, other, early_s in shown]
        return received.from_start(
            compare_sound(source.recording, received.recording, frames, limits)
        )


def sound_json(result: "SoundResult | None", *, is_link: bool = False) -> dict[str, object] | None:
    if result is None:
        return None
    names = ["loudness_lufs", "loudness_range_lu", "true_peak_dbtp"]
    names += ["lip_sync_ms", "gain_db"] * is_link
    return {
        **{name: _rounded(getattr(result, name), 2) for name in names},
        **({"delay_s": _rounded(result.delay_s, 4)} if is_link else {}),
        "content": [
            {"kind": each.kind, **_span(each.start_s, each.end_s), "detail": each.detail}
            for each in result.content
        ],
        "events": [
            {"type": e.type, "origin": e.origin, **_span(e.start_s, e.end_s), "detail": e.detail}
            for e in result.events
        ],
    }


def print_sound(result: "SoundResult | None", *, is_link: bool = False) -> None:
    if result is None:
        return
    rows = {
        "Loudness": _figure(result.loudness_lufs, "{:.1f} LUFS"),
        "Range": _figure(result.loudness_range_lu, "{:.1f} LU"),
        "True peak": _figure(result.true_peak_dbtp, "{:+.1f} dBTP"),
    }
    if is_link:
        rows["Sound's gain"] = _figure(result.gain_db, "{:+.1f} dB")
        rows["Lip sync"] = _figure(result.lip_sync_ms, "{:+.1f} ms (positive if sound is early)")
    print()
    for name, text in rows.items():
        print(f"{name:<14}{text}")
    for each in result.content:
        if each.kind != "silence":
            print(f"{each.kind.title():<14}{each.start_s:.1f} to {each.end_s:.1f} s  {each.detail}")
    if not result.events:
        print("No events in the sound.")
    for event in result.events:
        span = f"{max(0.0, event.start_s):.2f} to {event.end_s:.2f} s"
        print(f"{event.type:<16}{event.origin:<8}{span}  {event.detail}")


def _span(start_s: float, end_s: float) -> dict[str, float | None]:
    return {"start_s": _rounded(max(0.0, start_s), 3), "end_s": _rounded(end_s, 3)}


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(float(value), digits) + 0.0


def _figure(value: float | None, pattern: str) -> str:
    return "unknown" if value is None else pattern.format(round(value, 1) + 0.0)
