"""FFmpeg's freezedetect, blackdetect and blockdetect, each over a range of its settings."""

from itertools import groupby, product

import av
import numpy as np

from tests.support import pictures
from vidwatch.events import Event, EventType, Origin

FREEZE_NOISE = (0.00001, 0.0001, 0.0003, 0.0006, 0.001, 0.002, 0.004, 0.008, 0.016, 0.032)
BLACK_PIXEL = (0.02, 0.05, 0.1, 0.15)
BLACK_PICTURE = (0.3, 0.45, 0.7, 0.98)
BLOCK_LIMITS = [round(1.25**n, 1) for n in range(1, 32)]
MAX_REPEATS = 5


def ffmpeg_events(frames):
    """For each event type, the events found at each setting."""
    fps = frames[0].format.fps
    video = [_luma_only(frame) for frame in frames]
    duration = (MAX_REPEATS + 0.5) / fps
    freezes = {
        f"n={noise:g}": _freezes(video, fps, f"n={noise:f}:d={duration}") for noise in FREEZE_NOISE
    }
    blacks = {
        f"pix_th={pixel} pic_th={picture}": _blacks(video, f"d=0:pix_th={pixel}:pic_th={picture}")
        for pixel, picture in product(BLACK_PIXEL, BLACK_PICTURE)
    }
    # blockdetect's score takes in all earlier frames, so each frame gets a filter of its own.
    scores = [float(next(_tags([each], "blockdetect", ""))["lavfi.block"]) for each in video]
    blocks = {f"over {limit}": [score > limit for score in scores] for limit in BLOCK_LIMITS}
    found = {EventType.FREEZE: freezes, EventType.PICTURE_LOSS: blacks, EventType.BLOCKY: blocks}
    return {
        type: {setting: _events(type, flags) for setting, flags in settings.items()}
        for type, settings in found.items()
    }


def _luma_only(frame):
    luma = np.ascontiguousarray(pictures.at_depth(frame, 8).luma)
    picture = av.VideoFrame.from_ndarray(luma, format="gray")
    picture.pts, picture.time_base = frame.number, 1 / frame.format.rate
    picture.color_range = 2 if frame.format.full_range else 1
    return picture


def _tags(video, name, options):
    first = video[0]
    graph = av.filter.Graph()
    size = f"video_size={first.width}x{first.height}:pix_fmt=gray:pixel_aspect=1/1"
    source = graph.add("buffer", f"{size}:time_base={first.time_base}:range={first.color_range}")
    graph.link_nodes(source, graph.add(name, options), graph.add("buffersink")).configure()
    for picture in video:
        graph.push(picture)
        yield dict(graph.pull().metadata)


def _freezes(video, fps, options):
    flags, first = np.zeros(len(video), bool), None
    for number, tags in enumerate(_tags(video, "freezedetect", options)):
        if "lavfi.freezedetect.freeze_end" in tags:
            first = None
        if start := tags.get("lavfi.freezedetect.freeze_start"):
            first = round(float(start) * fps) + 1  # FFmpeg names the frame that is repeated
        if first is not None:
            flags[first : number + 1] = True
    return flags


def _blacks(video, options):
    flags, black = [], False
    for tags in _tags(video, "blackdetect", options):
        black = "lavfi.black_start" in tags or (black and "lavfi.black_end" not in tags)
        flags.append(black)
    return flags


def _events(type, flags):
    runs = (list(run) for flag, run in groupby(range(len(flags)), lambda n: flags[n]) if flag)
    return [Event(type, Origin.UNKNOWN, run[0], run[-1]) for run in runs]
