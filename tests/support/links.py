"""Two inputs and the packets between them, on a simulated clock."""

import functools
import itertools
from dataclasses import replace
from fractions import Fraction

import numpy as np

from vidwatch.box.exchange import Assignment
from vidwatch.box.input import InputMonitor
from vidwatch.config.detectors import DetectorSettings
from vidwatch.config.monitoring import BudgetSettings, LinkSettings, SideChannelSettings
from vidwatch.config.names import End
from vidwatch.frame import VideoFormat
from vidwatch.link.align.ring import Ring, SourceRing, features_of
from vidwatch.link.judge.row import symptoms_from
from vidwatch.link.replay import Ends, compare
from vidwatch.link.stream.features import FrameFeatures
from vidwatch.link.stream.frames import decode_batch
from vidwatch.work import InlineExecutor
from vidwatch_drivers.capture.pattern import programme

SMALL = VideoFormat(320, 192, Fraction(25))


@functools.cache
def clip(frames=250, format=SMALL, seed=0):
    """The generated programme, in frames that keep their pixels."""
    return tuple(
        replace(frame, luma=frame.luma.copy(), cb=frame.cb.copy(), cr=frame.cr.copy())
        for frame in itertools.islice(programme(format, seed), frames)
    )


def compared(source, received, calibrate=True, **ends):
    source, received = list(source), list(received)
    return compare(source.copy, received.copy, calibrate=calibrate, ends=Ends(**ends))


def monitor(name, *, link=None, clock=float, kbps=None, stream_id=0, detect=None, reels=None):
    """It ends the link `main` if it is given that `link`'s settings, and else sends."""
    made = InputMonitor(
        name,
        detect=detect or DetectorSettings(),
        side_channel=SideChannelSettings(kbps=kbps),
        budget=BudgetSettings(),
        clock=clock,
        background=InlineExecutor(),
        stream_id=stream_id,
        reels=reels,
    )
    made.obey(ending(link) if link else Assignment(subscribed=True), 0)
    return made


def ending(settings):
    return Assignment({"main": (End("tx", "program"), settings)})


class LiveLink:
    """`reports[n]` is what the receiver said after its frame n.

    `network` takes the packets sent with one frame and that frame's place, and returns those that
    arrive. None among the frames of either end is a frame period without a signal.
    """

    def __init__(self, *, sender=None, receiver=None, settings=None, network=None):
        self.sender, self.receiver = sender or monitor("tx"), receiver or monitor("rx")
        self.receiver.obey(ending(settings or LinkSettings()), 0)
        self.reports, self.sent_bytes, self.now_s = [], 0, 0.0
        self._network = network or (lambda packets, place: packets)
        self._numbers = {}

    def run(self, source, received):
        period_s = 1 / 25
        for sent, seen in zip(source, received, strict=False):
            period_s = 1 / (sent or seen).format.fps if sent or seen else period_s
            self.now_s += period_s
            packets = self._give(self.sender, sent)
            self.sent_bytes += sum(map(len, packets))
            for packet in self._network(packets, len(self.reports)):
                self.receiver.receivers["main"].receive(packet, self.now_s)
            self._give(self.receiver, seen)
            self.reports.append(self.receiver.report(self.now_s))
            self.ask_for(self.reports[-1].framings["main"])
        return self

    def ask_for(self, framing):
        self.sender.obey(Assignment(framing=framing, subscribed=True), self.now_s)

    @property
    def status(self):
        return self.reports[-1].links["main"]

    def first(self, is_so):
        """The first frame after which the link's status was so."""
        return next((n for n, r in enumerate(self.reports) if is_so(r.links["main"])), None)

    def raised(self):
        """The frame at which each (type, origin) was first reported."""
        found = {}
        for place, report in enumerate(self.reports):
            for fault in report.faults:
                found.setdefault((str(fault.type), str(fault.origin)), place)
        return found

    def _give(self, end, frame):
        if frame is None:
            return end.miss("", self.now_s)
        number = next(self._numbers.setdefault(end, itertools.count()))
        return end.process(replace(frame, number=number, time_s=self.now_s), self.now_s)


def decode_frames(data, first_number):
    """A batch's frames, as a receiver's ring holds them."""
    batch = decode_batch(data, first_number)
    plan, ring = batch.plan, SourceRing(len(batch.numbers), batch.plan)
    ring.add(batch)
    arrays = Ring(*ring.arrays)
    arrays = arrays._replace(headers=arrays.headers.view(np.recarray))

    def frame(number):
        held = features_of(arrays, number)
        return FrameFeatures(
            plan,
            number,
            number,
            ring.time_s(number),
            batch.timecode if number == first_number else None,
            symptoms_from(held.symptoms.item()),
            held.motion[: 1 + plan.format.interlaced],
            held.tiles,
            held.probes,
            held.coefficients if held.header.has_coefficients else None,
            ring.ati(number),
        )

    return [frame(number) for number in batch.numbers]
