"""What a link's judge is told of each received frame."""

from dataclasses import dataclass

from vidwatch.link.align.lock import FrameMatch
from vidwatch.link.stream.features import FrameFeatures
from vidwatch.picture.analyser import Symptoms


@dataclass(slots=True)
class Comparison:
    number: int
    symptoms: Symptoms
    received: FrameFeatures | None = None  # None until the source's plan is known
    match: FrameMatch | None = None  # None without a source frame
    locked: bool = False  # else the match is only a guess, as between two stills
    registered: bool = False  # both ends sample the same pixels, so the probes can be believed
    no_match: bool = False  # there is no lock, and no source frame resembles it
    mse: float | None = None
    detail: float = 0.0  # the received picture's mean variance within a cell
