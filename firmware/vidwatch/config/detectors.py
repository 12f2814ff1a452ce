"""An input's `detect:` key: where to look, and the thresholds of Ong et al., section 2.

Levels are luma on the 8-bit scale, whatever the input's depth.
"""

from itertools import pairwise
from typing import Self

from pydantic import Field, model_validator

from vidwatch.config.section import Section

MAX_MASKS = 32
_SHARE = "a share of the picture, from 0 at the top left to 1 at the bottom right"


class Area(Section):
    """A rectangle in shares of the picture, so that it survives a change of format."""

    left: float = Field(0, ge=0, le=1, description=_SHARE)
    top: float = Field(0, ge=0, le=1, description=_SHARE)
    right: float = Field(1, ge=0, le=1, description=_SHARE)
    bottom: float = Field(1, ge=0, le=1, description=_SHARE)

    @model_validator(mode="after")
    def _edges_are_in_order(self) -> Self:
        if self.left >= self.right or self.top >= self.bottom:
            raise ValueError("left must be less than right, and top less than bottom")
        return self


_WHOLE = Area()


class FreezeSettings(Section):
    threshold: float = Field(
        5, ge=0, le=64, description="levels, 0 to 64; a small area that changes more is motion"
    )
    max_repeats: int = Field(
        5, ge=1, le=100_000, description="frames, 1 or more; a longer standstill is a freeze"
    )


class PictureLossSettings(Section):
    threshold: float = Field(
        2, ge=0, le=255, description="levels, 0 to 255; a smaller step into blank is a fade"
    )
    black_level: float = Field(
        0.1, ge=0, le=1, description="a share of the range from black to white, 0 to 1"
    )
    any_colour: bool = Field(True, description="true, or false if only black is a loss")
    min_share: float = Field(0.25, ge=0.05, le=1, description="a share of the picture, 0.05 to 1")
    fade_s: float = Field(
        2, ge=0, le=3600, description="seconds, 0 to 3600, that a fade may rest on blank"
    )


class BlockySettings(Section):
    threshold: int = Field(
        5, ge=1, le=32, description="levels, 1 to 32; a smaller step between blocks is not visible"
    )
    percent: float = Field(
        10, ge=3, le=100, description="per cent of the block edges, 3 to 100, which is off"
    )


class DetectorSettings(Section):
    region: Area = Field(default_factory=Area, description="the part of the picture to watch")
    masks: tuple[Area, ...] = Field(
        (), max_length=MAX_MASKS, description=f"a list of up to {MAX_MASKS} areas to leave out"
    )
    noise: float = Field(
        8, ge=0, le=32, description="levels, 0 to 32: the most noise (its sigma) to see through"
    )
    freeze: FreezeSettings = Field(default_factory=FreezeSettings)
    picture_loss: PictureLossSettings = Field(default_factory=PictureLossSettings)
    blocky: BlockySettings = Field(default_factory=BlockySettings)

    @property
    def has_masks(self) -> bool:
        return bool(self.masks) or self.region != _WHOLE

    @property
    def unwatched(self) -> list[Area]:
        """The masks, and the margins that the region leaves out."""
        region = self.region
        margins = (
            ({"bottom": region.top}, region.top > 0),
            ({"top": region.bottom}, region.bottom < 1),
            ({"right": region.left}, region.left > 0),
            ({"left": region.right}, region.right < 1),
        )
        return [*self.masks, *(Area(**edge) for edge, is_there in margins if is_there)]

    @model_validator(mode="after")
    def _something_is_watched(self) -> Self:
        # Between neighbouring edges a point is masked or not all the way, so midpoints decide.
        region, areas = self.region, (self.region, *self.masks)
        across = _midpoints(
            [x for a in areas for x in (a.left, a.right)], region.left, region.right
        )
        down = _midpoints([y for a in areas for y in (a.top, a.bottom)], region.top, region.bottom)
        if all(
            any(mask.left < x < mask.right and mask.top < y < mask.bottom for mask in self.masks)
            for x in across
            for y in down
        ):
            raise ValueError("the masks cover the whole region, so nothing would be watched")
        return self


def _midpoints(edges: list[float], low: float, high: float) -> list[float]:
    inside = sorted({edge for edge in edges if low <= edge <= high})
    return [(before + after) / 2 for before, after in pairwise(inside)]
