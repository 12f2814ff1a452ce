"""Two files through a live sender and receiver, on a simulated clock.

The receiver has only the pixels, as behind a decoder: what a stream says of its errors is dropped.
"""

import pickle
from dataclasses import dataclass, replace
from functools import partial
from unittest import mock

from tests.benchmarks.plant_readings import reading_in
from vidwatch.config.detectors import DetectorSettings
from vidwatch.config.monitoring import LinkSettings, SideChannelSettings
from vidwatch.link.comparator import Comparator
from vidwatch.link.judge.decision import LinkJudge
from vidwatch.link.receiver import Receiver
from vidwatch.link.sender import Sender
from vidwatch.link.status import link_status
from vidwatch.picture.analyser import Analyser
from vidwatch.work import InlineExecutor, Shed
from vidwatch_drivers.video.reader import VideoFile

DELAY_S = 0.6


@dataclass
class Outcome:
    events: list
    frames: int
    fps: float
    status: object  # at the end


def watch(source, received):
    detect, events = DetectorSettings(), []
    link = Receiver("main", LinkSettings(), detect, InlineExecutor())
    with VideoFile(source.path) as sent, VideoFile(received) as seen:
        format = replace(sent.format, rate=source.rate)
        sender = Sender(format, SideChannelSettings(), 0, InlineExecutor())
        studio, mast = Analyser(format, detect), Analyser(seen.format, detect)
        sent_s = 0.0
        for frame in seen:
            now_s = frame.number / seen.format.fps + DELAY_S
            while sent_s <= now_s and (picture := next(sent, None)):
                sender.crop_to(link.crop, link.masks)
                picture = picture.relabelled(format, picture.number, sent_s)
                sender.add(studio.analyse(picture, sweep=partial(sender.sweep, Shed.NOTHING)))
                for packet in sender.take_packets():
                    link.receive(packet, sent_s)
                sent_s = (picture.number + 1) / format.fps
            if sent_s <= now_s:
                break
            events += link.add(
                mast.analyse(replace(frame, time_s=now_s, damaged=False, missing_s=0.0)), now_s
            )
        status = link_status(link, now_s)
        return Outcome(events + link.stop(now_s), frame.number, seen.format.fps, status)


@dataclass
class Recording:
    """What a link's damage meter and its judge were given, so that others can be tried on it."""

    outcome: Outcome
    format: object  # received
    steps: list  # for each frame: its row; and its reading, and the scan if the meter is new


def recording(trial, afresh=False):
    path = trial.received.with_suffix(".readings")
    if afresh or not path.exists():
        path.write_bytes(pickle.dumps(_record(trial)))
    return pickle.loads(path.read_bytes())


def _record(trial):
    steps, meters, read, formats = [], [], [], set()
    compare, update = Comparator.compare, LinkJudge.update

    def comparing(comparator, batch):
        for n, compared in enumerate(compare(comparator, batch)):
            if compared.row.damage is not None:
                meter = comparator.examiner.damage
                # Its own has been taken out of the reading if a logo is suspected.
                reading = reading_in(meter, n)._replace(mse=compared.found.mse)
                read.extend((reading, None if meter in meters else meter.scan))
                meters[:] = [meter]
            yield compared

    def updating(judge, row, scores):
        steps.append((row, *(read or (None, None))))
        read.clear()
        formats.add(judge.format)
        return update(judge, row, scores)

    with (
        mock.patch.object(Comparator, "compare", comparing),
        mock.patch.object(LinkJudge, "update", updating),
    ):
        return Recording(watch(trial.source, trial.received), formats.pop(), steps)
