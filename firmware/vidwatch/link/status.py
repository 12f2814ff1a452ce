"""A link's state in the terms of `status`."""

import functools

from vidwatch.link.comparator import Comparator
from vidwatch.link.receiver import Receiver
from vidwatch.status import Calibration, LinkStatus

TOO_SLOW = "features arrive late: the side channel is too slow; lower the sender's kbps"


def link_status(link: Receiver, kbps: float | None, now_s: float) -> LinkStatus:
    judge, upstream = link.judge, link.upstream
    status = functools.partial(
        LinkStatus,
        frames=judge.frames,
        errored_frames=judge.errored_frames,
        brief_faults=judge.brief,
        side_channel_kbps=kbps,
    )
    if upstream is None or not link.is_hearing(now_s):
        return status(note=link.incomparable or "no features are arriving from the source")
    follower, score = upstream.aligner.follower, upstream.vqm.score
    locked = follower.locked and link.is_paired
    delay = (
        follower.offset - upstream.simultaneous if locked and follower.offset is not None else None
    )
    return status(
        locked=locked,
        psnr_db=upstream.psnr.recent_db if link.is_paired else None,
        vqm=score.vqm if score and link.is_paired else None,
        vqm_parameters=score.parameters if score and link.is_paired else None,
        delay_s=None if delay is None else delay / link.format.fps,
        calibration=calibration_status(upstream, delay),
        note=TOO_SLOW if link.lateness.is_late else _note(upstream, locked),
        slips=follower.slips,
    )


def calibration_status(upstream: Comparator, delay_frames: int | None) -> Calibration:
    found, field = upstream.view.correction, upstream.aligner.field_delay
    if found is None:
        return Calibration(delay_frames, reframed=None if field is None else field != 0)
    return Calibration(
        delay_frames=delay_frames,
        shift_x=round(found.shift_x),
        shift_y=round(found.shift_y),
        scale_x=found.scale_x,
        scale_y=found.scale_y,
        gain=found.gain,
        offset=found.offset,
        valid_region=found.valid_region,
        reframed=found.reframed,
    )


def _note(upstream: Comparator, locked: bool) -> str:
    if not locked:
        if upstream.aligner.stranger:
            return "nothing that was sent resembles what arrives"
        return (
            "cannot tell yet: the picture is still"
            if upstream.aligner.still
            else "finding the delay"
        )
    if upstream.view.correction is None and not upstream.trusted:
        unsampled = upstream.aligner.source.newest - upstream.calibrator.newest_sample
        if upstream.is_short_of_time or unsampled > 3 * upstream.plan.sample_every:
            end = "this box" if upstream.is_short_of_time else "the sender"
            return f"calibration cannot tell yet: {end} is short of time and has shed it"
        return "calibration cannot tell yet"
    if upstream.plan.blocks is None:
        return "the source's side channel has no room for PSNR"
    return "" if upstream.plan.vqm_blocks else "the picture is too small for the VQM"
