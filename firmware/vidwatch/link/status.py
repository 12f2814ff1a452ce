"""A link's state in the terms of `status`."""

import functools

from vidwatch.link.comparator import Comparator
from vidwatch.link.receiver import Receiver
from vidwatch.status import Calibration, LinkStatus

TOO_SLOW = "features arrive late: the side channel is too slow; lower the sender's kbps"


def link_status(receiver: Receiver, now_s: float) -> LinkStatus:
    judge, comparator, kbps = receiver.judge, receiver.comparator, receiver.rate.kbps(now_s)
    if judge is None:
        return LinkStatus(note="no video yet", side_channel_kbps=kbps)
    status = functools.partial(
        LinkStatus,
        frames=judge.frames,
        errored_frames=judge.errored_frames,
        brief_faults=judge.brief,
        lag_s=round(receiver.lag_s(now_s), 1),
        side_channel_kbps=kbps,
    )
    if comparator is None or not receiver.is_hearing(now_s):
        return status(note=receiver.incomparable or "no features are arriving from the source")
    lock, score = comparator.lock, comparator.vqm.score if receiver.is_paired else None
    locked, restorer = lock.is_locked and receiver.is_paired, comparator.restorer
    delay = comparator.delay_frames if locked else None
    return status(
        locked=locked,
        psnr_db=comparator.psnr.recent_db if receiver.is_paired and not restorer.no_psnr else None,
        vqm=score.vqm if score else None,
        vqm_parameters=score.parameters if score else None,
        delay_s=None if delay is None else delay / judge.format.fps,
        calibration=calibration_status(comparator, delay),
        note=TOO_SLOW if receiver.lateness.is_late else _note(comparator, locked),
        slips=lock.slips,
        failed_jobs=comparator.calibrator.attempts.failures + comparator.vqm.attempts.failures,
        conversion=restorer.words or None,
        logos=tuple(map(restorer.shares, restorer.logos)),
    )


def calibration_status(comparator: Comparator, delay_frames: int | None) -> Calibration:
    found, field = comparator.restorer.correction, comparator.lock.field_delay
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


def _note(comparator: Comparator, locked: bool) -> str:
    lock, source = comparator.lock, comparator.source
    if not locked:
        if lock.has_no_match:
            return "nothing that was sent resembles what arrives"
        return "cannot tell yet: the picture is still" if lock.is_still else "finding the delay"
    if problem := comparator.calibrator.attempts.problem or comparator.vqm.attempts.problem:
        return problem
    if comparator.restorer.correction is None and not comparator.trusted:
        unsampled = source.frames.newest - comparator.calibrator.newest_sample
        if comparator.is_short_of_time or unsampled > 3 * source.plan.sample_every:
            end = "this box" if comparator.is_short_of_time else "the sender"
            return f"calibration cannot tell yet: {end} is overloaded and has shed it"
        return "calibration cannot tell yet"
    if no_psnr := comparator.restorer.no_psnr or comparator.examiner.unclipper.no_psnr:
        return no_psnr
    if source.plan.blocks is None:
        return "the source's side channel has no room for PSNR"
    return "" if source.plan.vqm_blocks else "the picture is too small for the VQM"
