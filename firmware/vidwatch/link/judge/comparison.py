"""What a link's comparator finds of each received frame."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vidwatch.events import Origin
from vidwatch.link.align.match import FrameMatch, Visible
from vidwatch.link.stream.features import FrameFeatures
from vidwatch.picture.analyser import Symptoms


@dataclass(slots=True)
class Comparison:
    number: int
    symptoms: Symptoms
    received: FrameFeatures | None = None  # None until the source's plan is known
    match: FrameMatch | None = None  # None without a source frame
    visible: Visible | None = None
    texture: NDArray[np.float64] | None = None  # as `Signer.texture` gives it
    locked: bool = False  # else the match is only a guess, as between two stills
    registered: bool = False  # both ends sample the same pixels, so the probes can be believed
    no_match: bool = False  # there is no lock, and no source frame resembles it
    excused: bool = False  # it cannot be compared, through no fault of the link
    retracts: bool = False  # and nor could the few before it
    slip: int = 0  # source frames by which the delay has just been found to have grown
    voids_from: int | None = None  # the first frame that was held against the wrong picture
    near_gap: bool = False  # one end's capture has lately missed frames
    mse: float | None = None
    field_order: float = 0.0  # 1 if plainly wrong, -1 if plainly right
    dead_air: Origin = Origin.UNKNOWN  # whose it would be, without a match
