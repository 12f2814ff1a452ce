"""What a link does with the two fields of a frame: keeps them, merges them or exchanges them."""

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import lean_kernel
from vidwatch.link.align.match import FrameMatch
from vidwatch.link.align.ring import FIRST_FIELD, SECOND_FIELD, FeatureRing
from vidwatch.link.align.scan import ScanConversion
from vidwatch.link.stream.features import FrameFeatures
from vidwatch.link.stream.frames import QUANTISER_POWER
from vidwatch.link.stream.signature import PROBE_UNIT

WRAPS = 12.0  # levels; a larger difference may have wrapped round
TELLING = 0.15  # of the source's field difference, beyond the quantiser's power, to say anything
REMEMBER_S = 2.0
LEAST_KEPT = 0.5  # of the source's field difference, on a link that keeps both fields
SWAPPED = 0.5
LEANING = 0.08  # fitted: more than coding gives a picture that is like both fields


class FieldWatch:
    def __init__(self, scan: ScanConversion) -> None:
        self.was_swapped = False
        self._scan, self._fading = scan, 1 - 1 / (REMEMBER_S * scan.received.fps)
        self._kept = self._frames = 0.0  # over the recent frames whose fields differed
        self._is_telling = False  # the latest frame
        self._last = -1, -1, 0.0  # picture, its source frame, and how like the second field it is
        self._wrongness = 0.0

    @property
    def is_deinterlaced(self) -> bool:
        return self._frames >= 2 and abs(self._kept) < LEAST_KEPT * self._frames

    @property
    def is_whole(self) -> bool:
        """Whether the latest frame can be taken to have the source's own lines."""
        return not self.is_deinterlaced and (self._frames >= 2 or not self._is_telling)

    def weigh(self, received: FrameFeatures, match: FrameMatch) -> None:
        sent, self._is_telling = match.shown.fields, False
        if sent is None or received.fields is None or not self._scan.frame_for_frame:
            return
        shared, power, _ = _products(received.fields, sent)
        self._is_telling = power > QUANTISER_POWER + TELLING
        if self._is_telling and match.fits_well and not received.symptoms.still:
            kept = min(1.0, abs(shared) / (power - QUANTISER_POWER))
            self._kept, self._frames = (
                self._fading * self._kept + kept,
                self._fading * self._frames + 1,
            )

    def order(self, received: FrameFeatures, match: FrameMatch, ring: FeatureRing) -> float:
        """1 if the received fields are plainly in the wrong order, -1 if in the right one."""
        scan, shown = self._scan, match.shown
        if scan.shows_fields and scan.ratio == (1, 2) and not scan.received.interlaced:
            return self._order_of_pictures(received, match, ring)
        if received.fields is None or not scan.received.interlaced or not match.fits_well:
            return 0.0
        if scan.frame_for_frame:
            if shown.fields is None:
                return 0.0
            shared, power, seen = _products(received.fields, shown.fields)
            wrongness = -2 * shared / (power + seen + TELLING)
        elif scan.rate.denominator == 1 and not scan.sent.interlaced:
            before, after = ring.get(shown.number - 1), ring.get(shown.number + 1)
            if before is None or after is None:
                return 0.0
            second = received.probes - 2 * received.fields
            wrongness = _leaning(second, before.probes, after.probes)
        else:
            return 0.0
        self.was_swapped |= wrongness > SWAPPED
        return wrongness

    def _order_of_pictures(
        self, received: FrameFeatures, match: FrameMatch, ring: FeatureRing
    ) -> float:
        """A deinterlacer has made a picture of each field. Each two have one order."""
        fields, last = ring.probes[match.shown.number % ring.capacity], self._last
        lateness = _leaning(received.probes, fields[SECOND_FIELD], fields[FIRST_FIELD])
        lateness = lateness if match.fits_well else 0.0
        self._last = received.number, match.shown.number, lateness
        if last[:2] != (received.number - 1, match.shown.number):
            wrongness, self._wrongness = self._wrongness, 0.0
            return wrongness
        # Each picture must lean its own way: a repeated or a woven one says nothing.
        is_told = last[2] * lateness < 0 and min(abs(last[2]), abs(lateness)) > LEANING
        self._wrongness = min(max(last[2] - lateness, -1.0), 1.0) if is_told else 0.0
        return self._wrongness


def _leaning(probes: NDArray[np.uint8], one: NDArray[np.uint8], other: NDArray[np.uint8]) -> float:
    """1 if they are plainly like the one picture, and -1 if like the other."""
    near, far = (_products(error, error)[1] for error in (probes - one, probes - other))
    return (far - near) / (far + near + 4 * TELLING)


@lean_kernel
def _products(one: NDArray[np.uint8], other: NDArray[np.uint8]) -> tuple[float, float, float]:
    """The means of their product, of the other's square and of the one's."""
    shared = power = own = 0.0
    for n in range(one.size):
        a = max(-WRAPS, min(WRAPS, PROBE_UNIT * np.int8(one[n])))
        b = max(-WRAPS, min(WRAPS, PROBE_UNIT * np.int8(other[n])))
        shared, power, own = shared + a * b, power + b * b, own + a * a
    return shared / one.size, power / one.size, own / one.size
