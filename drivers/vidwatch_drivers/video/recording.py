"""What the readers of coded files share: numbering the frames, and noting what was not read."""

from collections.abc import Callable, Generator, Iterator

from vidwatch.frame import Frame
from vidwatch_drivers.video.findings import Findings
from vidwatch_drivers.video.gaps import placed
from vidwatch_drivers.video.presenter import Shown
from vidwatch_drivers.video.timecode import Timecode


def numbered(
    frames: Iterator[Shown],
    findings: Findings,
    first_timecode: Callable[[Shown], str | None],
    *,
    may_jump: bool,
) -> Generator[Frame, None, None]:
    timecode, time_s, missed = None, 0.0, 0
    for number, place in enumerate(placed(frames, may_jump=may_jump)):
        shown, format, coded = place.shown, place.shown.format, place.shown.source.coded
        timecode = timecode or Timecode(first_timecode(shown), format.rate)
        if place.missing_s:
            missed += round(place.missing_s * format.fps)
        if coded.follows_error or coded.follows_gap:
            findings.losses.append(number)
        if place.jumps:
            findings.notes.setdefault("jump", f"its timestamps jump at frame {number}")
        if place.held:
            findings.notes["rate"] = "its frame rate varies, so long steps are not taken as outages"
        luma, cb, cr = shown.planes
        yield Frame(
            format,
            luma,
            cb,
            cr,
            number,
            time_s,
            timecode.at(number + missed),
            place.pts_s,
            discontinuity=place.jumps,
            damaged=shown.damaged,
            missing_s=place.missing_s,
            held=place.held,
        )
        time_s += 1 / format.fps


def note_decoding(findings: Findings, refused: int, *, is_unturned: bool) -> None:
    if refused:
        pictures = "1 picture" if refused == 1 else f"{refused} pictures"
        findings.notes["refused"] = f"{pictures} could not be decoded"
    if is_unturned:
        findings.notes["turn"] = "its rotation flag is not followed: the picture would be too tall"
