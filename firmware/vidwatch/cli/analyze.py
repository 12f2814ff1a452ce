"""`vidwatch analyze`: what a lone box would find in a video."""

import argparse
import itertools
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from vidwatch.cli.options import configured
from vidwatch.cli.output import add_json_option, event_json, print_events, print_json, with_progress
from vidwatch.cli.recordings import Recordings, add_service_option, stream_json, stream_words
from vidwatch.cli.sound import FileSound, add_sound_options, print_sound, sound_json, sound_settings
from vidwatch.config.detectors import DetectorSettings
from vidwatch.events import Event, Origin
from vidwatch.frame import Frame
from vidwatch.outages import outage_event
from vidwatch.picture.analyser import Analyser
from vidwatch.picture.detector import NoReferenceDetector


@dataclass
class Analysis:
    frames: int = 0
    events: list[Event] = field(default_factory=list)
    brief: int = 0
    blockiness_sum: float = 0.0
    worst_blockiness: float = 0.0

    @property
    def mean_blockiness(self) -> float:
        return self.blockiness_sum / max(1, self.frames)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("video", metavar="VIDEO", help="a video file, or - for standard input")
    parser.add_argument(
        "-c",
        "--config",
        type=Path,
        metavar="BOX.yaml",
        help="take the region, masks and thresholds from an input in this box's file",
    )
    parser.add_argument("--input", metavar="NAME", help="that input, if the box has several")
    add_service_option(parser)
    add_sound_options(parser)
    add_json_option(parser)


def run(args: argparse.Namespace) -> int:
    found = configured(args.config, "input", args.input)
    like = found[0].inputs[found[1]] if found else None
    settings = like.detect if like else DetectorSettings()
    service = like.service if like and args.service is None else args.service
    recordings = Recordings([args.video], service, is_required=args.service is not None)
    sound = FileSound(sound_settings(args, like.audio if like else None))
    with recordings.open(0, sound.tap) as video:
        shown = with_progress(sound.beside(video), "analyzing", video.frame_count)
        analysis = analyze(shown, settings)
    heard = sound.from_start(sound.recording.result()) if sound.recording else None
    analysis.events += recordings.stream_events(0, Origin.UNKNOWN)
    analysis.events.sort(key=lambda event: event.first_frame)
    stream = recordings.stream(0)
    if args.json:
        print_json(
            {
                "frames": analysis.frames,
                "events": [event_json(event) for event in analysis.events],
                "brief_faults": analysis.brief,
                "blockiness_percent": round(analysis.mean_blockiness, 1),
                "worst_blockiness_percent": round(analysis.worst_blockiness, 1),
                "stream": stream_json(stream),
                "audio": sound_json(heard),
                "note": recordings.note or None,
            }
        )
        return 0
    frames = "1 frame" if analysis.frames == 1 else f"{analysis.frames} frames"
    print(f"{video.name}: {video.format}, {frames}")
    print(
        f"Blockiness: {analysis.mean_blockiness:.1f} %, at worst {analysis.worst_blockiness:.1f} %"
    )
    print(f"Faults too brief to be events: {analysis.brief}")
    if stream:
        print(f"Stream: {stream_words(stream)}")
    if recordings.note:
        print(f"Note: {recordings.note}")
    print_events(analysis.events, video.format.fps)
    print_sound(heard)
    return 0


def analyze(frames: Iterable[Frame], settings: DetectorSettings) -> Analysis:
    """The detectors start afresh where the format changes, as they do on a box."""
    analysis = Analysis()
    for format, stretch in itertools.groupby(frames, lambda frame: frame.format):
        analyser = Analyser(format, settings)
        detector = NoReferenceDetector(format, settings)
        for frame in stretch:
            if frame.missing_s:
                outage = outage_event(frame.number, frame.missing_s, Origin.UNKNOWN)
                analysis.events += [*detector.finish(), outage]
            symptoms = analyser.analyse(frame).symptoms
            analysis.events += detector.update(frame.number, symptoms)
            analysis.frames += 1
            analysis.blockiness_sum += (blockiness := symptoms.blockiness or 0.0)
            analysis.worst_blockiness = max(analysis.worst_blockiness, blockiness)
        analysis.events += detector.finish()
        analysis.brief += detector.brief
    analysis.events.sort(key=lambda event: event.first_frame)
    return analysis
