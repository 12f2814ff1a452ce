"""`vidwatch pair`: J.188 on two received legs."""

import argparse
import contextlib
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

from vidwatch.cli.output import add_json_option, print_json, with_progress
from vidwatch.cli.output_file import refuse_overwriting
from vidwatch.cli.pair_options import add_leg_options, like, video_output
from vidwatch.cli.recordings import Recordings, add_service_option, stream_json, stream_words
from vidwatch.config.pairs import PairSettings
from vidwatch.daemon.pair.tables import load_table
from vidwatch.errors import InputError
from vidwatch.frame import Frame, VideoFormat
from vidwatch.outages import Outages
from vidwatch.pair.as_decoded import as_decoded
from vidwatch.pair.first_pass import find_route, usual_delay
from vidwatch.pair.legs import same_raster
from vidwatch.pair.quality import Quality, QualityMeter
from vidwatch.pair.replay import Outcome, replay
from vidwatch.pair.store import Timing
from vidwatch_drivers.video.reader import VideoFile
from vidwatch_drivers.video.scaling import kept_at


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("a", metavar="A", help="the main leg, as received")
    parser.add_argument("b", metavar="B", help="the reserve leg, as received")
    add_leg_options(parser)
    parser.add_argument("--table", type=Path, metavar="FILE", help="a table from `vidwatch train`")
    parser.add_argument("--output", metavar="FILE", help="write the protected programme")
    add_service_option(parser)
    add_json_option(parser)


def run(args: argparse.Namespace) -> int:
    settings = PairSettings(
        a="a",
        b="b",
        max_delay_s=args.max_delay,
        shift_b=args.shift_b,
        codec=args.codec,
        table=args.table,
    )
    meter = QualityMeter(load_table(settings))
    if args.output == "-":
        raise InputError("--output: the result goes to standard output; name a file or a pipe")
    if args.a == args.b == "-":
        raise InputError("only one leg can come from standard input")
    if args.output:
        refuse_overwriting(args.output, filter(None, (args.a, args.b, args.table)))
    recordings, outages = Recordings((args.a, args.b), args.service), Outages()
    with contextlib.ExitStack() as stack:
        a, b = (stack.enter_context(recordings.open(leg)) for leg in (0, 1))
        format, route = a.format, None
        if not same_raster(format, b.format):
            raise InputError(
                f"{a.name} is {format} and {b.name} is {b.format}; "
                "the legs must have one size and frame rate"
            )
        if not (a.is_pipe or b.is_pipe):
            frames = with_progress(_leg(format, a), "finding the delay", a.frame_count)
            reach = Timing.live(format.fps, settings.max_delay_s).reach
            legs = Outages().filled(frames), Outages().filled(_leg(format, b))
            route = find_route(*legs, reach, settings.shift_b)
            a, b = (stack.enter_context(recordings.open(leg)) for leg in (0, 1))
        emit = stack.enter_context(video_output(args.output, format)).write if args.output else None
        frames = with_progress(_leg(format, a), "comparing", a.frame_count)
        legs = outages.filled(frames), Outages().filled(_leg(format, b))
        outcome = as_decoded(replay(*legs, settings, route, meter.add, emit), outages, format.fps)
    if args.json:
        streams = {leg: stream_json(recordings.stream(index)) for index, leg in enumerate("ab")}
        print_json(
            _json(outcome, meter.quality) | {"stream": streams, "note": recordings.note or None}
        )
    else:
        _print(outcome, meter.quality, format.fps, recordings)
    return 0


def _leg(format: VideoFormat, video: VideoFile) -> Iterator[Frame]:
    return like(format, kept_at(video.format, video, video.findings), video.name)


def _json(outcome: Outcome, quality: Quality | None) -> dict[str, object]:
    return {
        "frames": outcome.frames,
        "delay_frames": usual_delay(outcome.delays, outcome.frames) if outcome.delays else None,
        "psnr_db": round(quality.psnr_db, 2) if quality else None,
        "snr_db": round(quality.snr_db, 2) if quality else None,
        "failures": [
            {"leg": each.leg, "first_frame": each.first_frame, "last_frame": each.last_frame}
            | ({"missing_s": round(each.event.missing_s, 3)} if each.event.missing_s else {})
            for each in outcome.failures
        ],
        "delays": [asdict(delay) for delay in outcome.delays],
        "brief_faults": outcome.brief_faults,
        "a_ended_early": outcome.a_ended_early,
    }


def _print(outcome: Outcome, quality: Quality | None, fps: float, recordings: Recordings) -> None:
    print(f"Frames   {outcome.frames}")
    if not outcome.delays:
        print("Delay    unknown: the legs never match on moving pictures")
        print("         If they should, check --max-delay and --shift-b.")
    for delay in outcome.delays:
        frames = delay.delay_frames
        words = (
            f"B is {abs(frames)} frames {'late' if frames > 0 else 'early'}" if frames else "none"
        )
        print(f"Delay    {words}" + (f", from frame {delay.first_frame}" * bool(delay.first_frame)))
    if quality:
        print(f"Quality  PSNR {quality.psnr_db:.1f} dB, SNR {quality.snr_db:.1f} dB (estimated)")
    else:
        print("Quality  unknown: it needs two good legs that were coded separately")
    for index, name in enumerate("AB"):
        if stream := recordings.stream(index):
            print(f"Stream {name} {stream_words(stream)}")
    if recordings.note:
        print(f"Note     {recordings.note}")
    for each in outcome.failures:
        leg = f"leg {each.leg.upper()}" if each.leg else "one leg (cannot tell which)"
        seconds = f"{each.first_frame / fps:.2f} to {(each.last_frame + 1) / fps:.2f} s"
        span = f"frames {each.first_frame} to {each.last_frame} ({seconds})"
        print(f"Failure  {leg}, {span}: {each.event.detail}")
    if outcome.a_ended_early:
        print("Leg A ends before leg B does. The rest of B was not compared.")
    elif not outcome.failures:
        print(
            "No failures." if outcome.delays else "No failures found, but the legs never matched."
        )
