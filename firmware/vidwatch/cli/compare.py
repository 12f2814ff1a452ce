"""`vidwatch compare`: what two boxes would report on a source and a received video."""

import argparse
import dataclasses
from collections.abc import Iterator
from pathlib import Path

from vidwatch.cli.options import configured
from vidwatch.cli.output import add_json_option, event_json, print_events, print_json, with_progress
from vidwatch.cli.recordings import Recordings, add_service_option, stream_json, stream_words
from vidwatch.cli.sound import (
    SoundComparison,
    add_sound_options,
    print_sound,
    sound_json,
    sound_settings,
)
from vidwatch.config.detectors import DetectorSettings
from vidwatch.config.monitoring import (
    LOW_RATE_KBPS,
    MOST_KBPS,
    LinkSettings,
    SideChannelSettings,
    block_size,
)
from vidwatch.config.sound import SoundSettings
from vidwatch.errors import InputError
from vidwatch.events import Origin
from vidwatch.frame import Frame
from vidwatch.link.replay import Ends, Result, Video, compare
from vidwatch.status import StreamStatus


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", help="the video that was sent")
    parser.add_argument("received", help="the video that arrived")
    add_service_option(parser)
    add_sound_options(parser, has_source=True)
    add_json_option(parser)
    parser.add_argument(
        "-c",
        "--config",
        type=Path,
        metavar="BOX.yaml",
        help="take the limits from a link in this box's file, and the masks from its input",
    )
    parser.add_argument("--link", metavar="NAME", help="that link, if the box has several")
    parser.add_argument(
        "--no-calibration", action="store_true", help="assume that the files are aligned"
    )
    parser.add_argument(
        "--psnr-block",
        metavar="WxH",
        help="estimate PSNR from fixed blocks, as in J.240's appendix",
    )
    parser.add_argument("--kbps", type=float, help="the side channel's rate in kb/s, at least 16")


def run(args: argparse.Namespace) -> int:
    link, detect, audio = _receiver(args.config, args.link)
    ends, heard_as = Ends(_side_channel(args), link, detect), sound_settings(args, audio)
    calibrate = not args.no_calibration
    if args.source == args.received == "-":
        raise InputError("standard input can bring only one of the two videos")
    recordings = Recordings(paths := (args.source, args.received), args.service)
    sounds = SoundComparison(sound_settings(args, heard_as, "source-"), heard_as)
    videos = [_video(recordings, sounds, n, path, again=calibrate) for n, path in enumerate(paths)]
    result = compare(*videos, calibrate=calibrate, ends=ends)
    sounds.finish()
    result = _with_findings(result, recordings)
    sent, received = recordings.outages[0], recordings.outages[1]
    shown = [
        (sent.decoded(each.sent), received.decoded(each.received), each.early_s)
        for each in result.pairings
        if sent.is_decoded(each.sent) and received.is_decoded(each.received)
    ]
    heard = sounds.result(shown, link.audio)
    if args.json:
        more = {
            "stream": stream_json(recordings.stream(1)),
            "audio": sound_json(heard, is_link=True),
        }
        print_json(_json(result) | more)
    else:
        _print(result, recordings.stream(1))
        print_sound(heard, is_link=True)
    return 0


def _receiver(
    file: Path | None, name: str | None
) -> tuple[LinkSettings, DetectorSettings, SoundSettings | None]:
    if (found := configured(file, "link", name)) is None:
        return LinkSettings(), DetectorSettings(), None
    box, name = found
    link = box.links[name]
    end = link.downstream
    if end.peer:
        return link.measurement, DetectorSettings(), None
    return link.measurement, box.inputs[end.input].detect, box.inputs[end.input].audio


def _side_channel(args: argparse.Namespace) -> SideChannelSettings:
    if args.psnr_block is not None:
        try:
            block_size(args.psnr_block)
        except ValueError as error:
            raise InputError(f"--psnr-block: found {args.psnr_block!r}; {error}") from None
    if args.kbps is not None and not LOW_RATE_KBPS <= args.kbps <= MOST_KBPS:
        raise InputError(f"--kbps: found {args.kbps:g}; expected {LOW_RATE_KBPS} to {MOST_KBPS}")
    return SideChannelSettings(kbps=args.kbps, psnr_block=args.psnr_block)


def _video(
    recordings: Recordings, sounds: SoundComparison, index: int, path: str, again: bool
) -> Video:
    if again and (path == "-" or Path(path).is_fifo()):
        raise InputError(f"{path}: a pipe can be read only once; save it, or use --no-calibration")

    def frames() -> Iterator[Frame]:
        sound = sounds.begin(index)
        with recordings.open(index, sound.tap) as video:
            shown = with_progress(sound.beside(video), video.name, video.frame_count)
            yield from recordings.comparable(index, shown)

    return frames


def _with_findings(result: Result, recordings: Recordings) -> Result:
    """If the source has lost packets too, those of the received file may not be the link's."""
    origin = Origin.UNKNOWN if recordings.stream_events(0, Origin.SOURCE) else Origin.LINK
    sent, received = recordings.outages[0], recordings.outages[1]
    delay = result.calibration.delay_frames
    events = [received.as_decoded(sent.excusing(each, delay or 0)) for each in result.events]
    events += recordings.stream_events(1, origin)
    events += received.events(sent, None if delay is None else delay / result.fps)
    unsent_s = sum(outage.missing_s for outage in sent.found)
    unsent = f"{unsent_s:.2f} s are missing from the source, and are not compared" * bool(unsent_s)
    return dataclasses.replace(
        result,
        frames=result.frames - received.repeats,
        events=sorted(events, key=lambda event: event.first_frame),
        note="; ".join(filter(None, [result.note, unsent, recordings.note])),
    )


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(value, digits) + 0.0


def _json(result: Result) -> dict[str, object]:
    calibration, score = dataclasses.asdict(result.calibration), result.vqm
    for key, digits in {"scale_x": 5, "scale_y": 5, "gain": 4, "offset": 2}.items():
        calibration[key] = _rounded(calibration[key], digits)
    return {
        "frames": result.frames,
        "psnr_db": _rounded(result.psnr_db, 4),
        "vqm": _rounded(score.vqm if score else None, 6),
        "vqm_parameters": score and {name: round(x, 6) for name, x in score.parameters.items()},
        "side_channel_kbps": round(result.side_channel_kbps, 2),
        "events": [event_json(event) for event in result.events],
        "calibration": calibration,
        "conversion": result.conversion or None,
        "note": result.note or None,
    }


def _print(result: Result, stream: StreamStatus | None) -> None:
    found, score, region = result.calibration, result.vqm, result.calibration.valid_region
    rows = {
        "Frames": str(result.frames),
        "PSNR": result.psnr_db is not None and f"{result.psnr_db:.2f} dB",
        "VQM": score and f"{score.vqm:.3f}" + (f" ({score.cause})" if score.cause else ""),
        "Delay": found.delay_frames is not None
        and f"{found.delay_frames} frames" + (", fields reframed" if found.reframed else ""),
        "Shift": region and f"{found.shift_x} right, {found.shift_y} down",
        "Scale": region and f"{found.scale_x:.3f} across, {found.scale_y:.3f} down",
        "Levels": region and f"gain {found.gain:.3f}, offset {found.offset:.1f}",
        "Valid region": region
        and f"rows {region.top} to {region.bottom}, columns {region.left} to {region.right}",
        "Side channel": f"{result.side_channel_kbps:.1f} kb/s",
    }
    for name, value in rows.items():
        print(f"{name:<14}{value or 'unknown'}")
    if stream:
        print(f"{'Stream':<14}{stream_words(stream)}")
    if result.conversion:
        print(f"{'Conversion':<14}{result.conversion}")
    if result.note:
        print(f"{'Note':<14}{result.note}")
    print()
    print_events(result.events, result.fps)
