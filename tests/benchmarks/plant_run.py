"""Two files through a live sender and receiver, on a simulated clock.

The receiver has only the pixels, as behind a decoder: what a stream says of its errors is dropped.
"""

from dataclasses import dataclass, replace

from vidwatch.config.detectors import DetectorSettings
from vidwatch.config.monitoring import LinkSettings, SideChannelSettings
from vidwatch.link.receiver import Receiver
from vidwatch.link.sender import Sender
from vidwatch.link.status import link_status
from vidwatch.picture.analyser import Analyser
from vidwatch.work import InlineExecutor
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
                sender.add(studio.analyse(picture.relabelled(format, picture.number, sent_s)))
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
