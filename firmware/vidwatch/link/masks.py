"""The rectangles of the source's picture that PSNR and the VQM leave out."""

import functools
import itertools
from collections.abc import Iterable

from vidwatch.region import Region

MASK_UNIT = 16  # pixels; so that an edge is one byte
MAX_SENT_MASKS = 12


def coarse(mask: Region, whole: Region) -> Region:
    """The least that covers it in whole units."""
    top, left = (edge // MASK_UNIT * MASK_UNIT for edge in (mask.top, mask.left))
    bottom, right = (edge | MASK_UNIT - 1 for edge in (mask.bottom, mask.right))
    return Region(top, left, bottom, right) & whole


@functools.lru_cache(maxsize=64)
def disjoint(masks: tuple[Region, ...], within: Region) -> tuple[Region, ...]:
    """Rectangles that do not overlap, and cover what the masks do of a region."""
    masks = tuple(each for mask in masks if (each := mask & within).area)
    parts = []
    for top, stop in itertools.pairwise(sorted({y for m in masks for y in (m.top, m.bottom + 1)})):
        reached = within.left
        for left, right in sorted((m.left, m.right) for m in masks if m.top <= top <= m.bottom):
            if right >= reached:
                parts.append(Region(top, max(left, reached), stop - 1, right))
                reached = right + 1
    return tuple(parts)


@functools.lru_cache(maxsize=64)
def clear_of(masks: tuple[Region, ...], region: Region) -> Region:
    """A large rectangle of the region that touches no mask, for a sender that takes none."""
    for mask in sorted(masks, key=lambda mask: -mask.area):
        if (mask & region).area:
            top, left, bottom, right = region.top, region.left, region.bottom, region.right
            sides = (
                Region(top, left, mask.top - 1, right),
                Region(mask.bottom + 1, left, bottom, right),
                Region(top, left, bottom, mask.left - 1),
                Region(top, mask.right + 1, bottom, right),
            )
            region = max(sides, key=lambda side: side.area)
    return region


def are_left_out(wanted: Iterable[Region], masks: Iterable[Region], measured: Region) -> bool:
    masks = tuple(masks)
    return all(not (each & measured).area or each in masks for each in wanted)
