"""A sender's plan as bytes. Whatever a peer's plan says is checked here, before any kernel runs."""

import functools
import struct
from fractions import Fraction

from vidwatch.config.monitoring import BLOCK_SIDES
from vidwatch.errors import InputError, WireError
from vidwatch.frame import MIN_SIDE, Scan, VideoFormat
from vidwatch.link.stream.features import Plan
from vidwatch.link.stream.j240 import BlockLayout
from vidwatch.picture.cells import CELL
from vidwatch.region import Region

LAYOUT = struct.Struct(">HHIHB4HHBBBBBHH")
MAX_SCATTERED = 4096
MAX_PROBES = 2048
MAX_PROBES_A_SIDE = 255
NO_CROP = (0, 0, 0, 0)


@functools.lru_cache(maxsize=64)
def encode_plan(plan: Plan) -> bytes:
    format, crop = plan.format, plan.crop
    blocks = plan.blocks or BlockLayout(Region(*NO_CROP))
    rate = format.rate.limit_denominator(0xFFFF)
    return LAYOUT.pack(
        format.width,
        format.height,
        rate.numerator,
        rate.denominator,
        format.depth << 4 | format.full_range << 2 | format.scan,
        *((crop.top, crop.left, crop.bottom, crop.right) if crop else NO_CROP),
        blocks.scattered,
        blocks.width,
        blocks.height,
        blocks.equation << 4 | plan.coefficient_bits,
        *plan.probe_grid,
        plan.vqm_blocks,
        plan.sample_every,
    )


@functools.lru_cache(maxsize=64)
def decode_plan(data: bytes) -> Plan:
    values = LAYOUT.unpack(data)
    format, edges = _format(*values[:5]), values[5:9]
    scattered, width, height, coding, rows, columns, vqm_blocks, sample_every = values[9:]
    whole = Region.whole(format.width, format.height)
    crop = None if edges == NO_CROP else Region(*edges)
    equation, bits = divmod(coding, 16)
    checks = {
        "crop": crop is None or is_sound_crop(crop, format),
        "J.240 blocks": (width == height == 0 and scattered <= MAX_SCATTERED)
        or (scattered == 0 and width in BLOCK_SIDES and height in BLOCK_SIDES),
        "J.240 coding": equation in (2, 4) and bits >= 6,
        "probe grid": 1 <= rows <= format.height // CELL
        and 1 <= columns <= format.width // CELL
        and rows * columns <= MAX_PROBES,
        "sampling interval": sample_every >= int(format.rate),
    }
    for name, is_sound in checks.items():
        if not is_sound:
            raise WireError(f"the sender's {name} cannot be used with its {format} picture")
    has_blocks = scattered or width
    blocks = BlockLayout(crop or whole, scattered, width, height, equation) if has_blocks else None
    return Plan(format, crop, blocks, bits, (rows, columns), vqm_blocks, sample_every)


def is_sound_crop(crop: Region, format: VideoFormat) -> bool:
    whole = Region.whole(format.width, format.height)
    return whole.contains(crop) and min(crop.width, crop.height) >= MIN_SIDE


def _format(width: int, height: int, numerator: int, denominator: int, flags: int) -> VideoFormat:
    try:
        rate = Fraction(numerator, denominator)
        return VideoFormat(width, height, rate, flags >> 4, bool(flags & 4), Scan(flags & 3))
    except (InputError, ValueError, ZeroDivisionError) as error:
        raise WireError(f"the sender's format cannot be used: {error}") from None
