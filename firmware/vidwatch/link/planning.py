"""Shares the side channel's budget among the features."""

import functools
import math

from vidwatch.config.monitoring import SideChannelSettings, block_size
from vidwatch.frame import VideoFormat
from vidwatch.link.calibration.wire import default_bytes
from vidwatch.link.stream import frames, packet, supplement
from vidwatch.link.stream.features import Plan
from vidwatch.link.stream.j240 import BlockLayout
from vidwatch.link.stream.packet import FEATURE_OVERHEAD_BYTES
from vidwatch.link.stream.plan import MAX_PROBES, MAX_PROBES_A_SIDE, MAX_SCATTERED
from vidwatch.link.stream.signature import probe_grid
from vidwatch.link.vqm.grid import second_frames, vqm_grid
from vidwatch.link.vqm.wire import BLOCK_BITS as VQM_BLOCK_BITS
from vidwatch.region import Region

SD_LINES = 576
SD_KBPS, HD_KBPS = 128, 256
LOW_BELOW_KBPS = 48  # with less, J.240 would be too coarse to be worth its bits
MARGIN = 0.97  # for heartbeats, and clips that end just after a large packet
PACKET_BITS = 8 * (FEATURE_OVERHEAD_BYTES + packet.HEADER.size)
VQM_GRID_BITS = 64
LOW_VQM_BITS = 9500  # a second; with ati, under the paper's 10 kb/s
LEAST_PROBES = 12
PSNR_SHARE, ENOUGH_PSNR_BITS = 0.45, 40_000


def batch_frames(format: VideoFormat, settings: SideChannelSettings) -> int:
    """So many that the first waits no longer than a link's alarm can spare."""
    return math.floor(format.fps * (0.2 if _is_low(settings) else 0.1)) + 1


@functools.lru_cache(maxsize=64)
def make_plan(
    format: VideoFormat,
    settings: SideChannelSettings,
    crop: Region | None,
    masks: tuple[Region, ...] | None = (),
) -> Plan:
    """Only the regions depend on `crop` and `masks`, so new ones leave the probes comparable."""
    whole, fps, is_low = Region.whole(format.width, format.height), format.fps, _is_low(settings)
    total = 1000 * MARGIN * (settings.kbps or (SD_KBPS if format.height <= SD_LINES else HD_KBPS))
    sample_every_s = max(1, math.ceil(8 * default_bytes(format) / (0.085 * total)))

    left = total - fps * frames.frame_bits(1 + format.interlaced, LEAST_PROBES)
    left -= (PACKET_BITS + 8 * frames.HEADER_BYTES + 8) * fps / batch_frames(format, settings)
    if not is_low:
        left -= fps * supplement.frame_bits(format.interlaced, LEAST_PROBES)
        left -= (
            (PACKET_BITS + 8 * supplement.HEADER.size + 8) * fps / batch_frames(format, settings)
        )
    left -= (PACKET_BITS + 8 * default_bytes(format)) / sample_every_s + PACKET_BITS + VQM_GRID_BITS

    vqm_bits = min(left, LOW_VQM_BITS) if is_low else min(left / 2, 0.4 * total)
    grid = vqm_grid(format, whole, max(0, int(vqm_bits / VQM_BLOCK_BITS)))
    vqm_blocks = grid.blocks if grid else 0
    left = max(0, left - vqm_blocks * VQM_BLOCK_BITS)

    psnr_bits = 0 if is_low else min(PSNR_SHARE * left, max(ENOUGH_PSNR_BITS, total / 6))
    scattered = min(int(psnr_bits / fps / settings.psnr_bits), MAX_SCATTERED, format.width)
    left -= scattered * settings.psnr_bits * fps
    probe_bits = frames.PROBE_BITS * (2 if format.interlaced and not is_low else 1)
    probes = min(MAX_PROBES, LEAST_PROBES + int(left / fps / probe_bits))

    rows, columns = probe_grid(format.width, format.height, probes)

    blocks = BlockLayout(crop or whole, scattered) if scattered else None
    if settings.psnr_block:
        blocks = BlockLayout(
            crop or whole, 0, *block_size(settings.psnr_block), settings.psnr_equation
        )
    plan = Plan(
        format=format,
        crop=crop,
        blocks=blocks,
        coefficient_bits=settings.psnr_bits,
        probe_grid=(rows, min(columns, MAX_PROBES_A_SIDE)),
        vqm_blocks=vqm_blocks,
        sample_every=sample_every_s * second_frames(fps),
        supplemented=not is_low,
    )
    return plan if is_low or masks is None else plan.masked(masks)


def _is_low(settings: SideChannelSettings) -> bool:
    return settings.kbps is not None and settings.kbps < LOW_BELOW_KBPS
