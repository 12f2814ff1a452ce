"""How likely it is that a frame has errors that coding does not explain.

Each probe's error is divided by its own noise: what it and its neighbours have lately shown, what
the whole frame shows, and more where the source has just changed or has much detail. A small
network then weighs a few figures of those ratios. Nothing is learnt from a damaged frame, and no
probe is excused for having been wrong from the start.
"""

import functools
import math
from collections import deque
from importlib import resources
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import kernel
from vidwatch.kernels.network import Network
from vidwatch.link.align.match import FrameMatch
from vidwatch.link.align.ring import WOVEN
from vidwatch.link.align.scan import ScanConversion
from vidwatch.link.judge.logos import LogoWatch, Patches
from vidwatch.link.judge.parameters import SURE_ODDS
from vidwatch.link.stream.features import FrameFeatures
from vidwatch.link.stream.signature import PROBE_UNIT
from vidwatch.picture.analyser import Symptoms
from vidwatch.picture.cells import runs_in
from vidwatch.picture.motion import TI2

Grid = NDArray[np.float64]

# Powers are in luma levels squared. The network has been fitted to these, so they change with it.
FLOOR = 0.35  # the quantiser's 0.19, and a little
LOCAL_WEIGHT, FRAME_WEIGHT = 0.8, 0.3
HALF_CHANGE = 60.0  # a patch with so much has half of the link's allowance for change
TEXTURE, MOST_TEXTURE = 900.0, 4.0  # and with so much detail, all of that for detail; or more
BLENDED, INTERPOLATED = 0.02, 0.002  # shares of the change of a patch's pixels
RINGING = 0.002  # of the variance of a caption, whose edges a scaler or a sharpener moves
WOVEN_OR_NOT = 0.5  # of the power of the difference between a patch's fields
OUTLIER, DOUBTFUL, HUGE = 14.0, 3.0, 100.0  # squared errors over their noise
LOCAL_S, LINK_S, MARK_S = 0.3, 2.0, 0.6  # over which a probe's noise, the link's and a mark fade
RECENT_S, SURE_FRAMES = 0.5, 3
PLAINLY_WRONG, ODDS_A_RATIO, WORST_FADES = 7.0, 6.0, 0.85  # a sound frame's worst ratio is 2 to 5
WILD, SURE_RATIOS, LOCAL_POWER = 9.0, 90.0, 6.0  # levels; the sum of such ratios; times the usual
VETO_ODDS = -5.5  # below which the network has recognised blur or a starved coder
GROSS, LASTING_ODDS = 6.0, 3.0  # levels of error that no sound coder leaves, and their odds
PLACES = ("top", "middle", "bottom"), ("left", "centre", "right")
MOST_PROBES = 360  # that the network has seen; small pictures have more
PROBE_FIGURES, MOTION_FIGURES, FIGURES = 27, 4, 44


class Damage(NamedTuple):
    odds: float  # their natural logarithm
    share: float  # of the probes
    where: str
    has_logo: bool


@functools.cache
def shipped_network() -> Network:
    return Network.parse((resources.files("vidwatch.link.judge") / "data/damage.json").read_text())


class DamageMeter:
    def __init__(self, grid: tuple[int, int], scan: ScanConversion) -> None:
        self.scan, fps = scan, scan.received.fps
        self.logos = LogoWatch(grid, fps)
        self._grid, self.fps = grid, fps
        # By probe: its usual power, its mark, its last error, its ratio and its source's change.
        self._state = np.zeros((5, *grid))
        self._before = np.zeros(grid, np.uint8)
        self._link = np.array(
            [1.0, 0.5, 0.3]
        )  # its allowances for change and detail; its usual power
        self._figures = np.zeros(FIGURES, np.float32)
        self._mses: deque[float] = deque(maxlen=max(2, round(RECENT_S * fps)))
        self._odds = self._lately = -6.0
        self._usual_motion = np.zeros(2)
        self._sound_mse = self._detail = self._gross = self._worst = 0.0
        self._frames = self._damaged = self._since_skip = 0

    def measure(
        self,
        match: FrameMatch,
        usable: NDArray[np.uint8],
        texture: NDArray[np.float64],
        mse: float | None,
        received: FrameFeatures,
    ) -> Damage:
        seen = received.symptoms
        grid, state, figures, shown = self._grid, self._state, self._figures, match.shown
        if not match.errors.size == usable.size == state[0].size == texture.shape[1]:
            raise ValueError(f"need {grid} probes, not {match.errors.size}")
        errors, sent = match.errors.reshape(grid), shown.probes.reshape(grid)
        fields = sent * 0 if shown.fields is None else shown.fields.reshape(grid)
        texture, used = texture.reshape(2, *grid), usable.reshape(grid)
        made_up = self._made_up(match, received, texture[1])
        made_up += RINGING * np.maximum(texture[0] - TEXTURE, 0)
        _weigh(
            errors,
            used,
            sent,
            self._before,
            fields,
            texture[0],
            made_up,
            self._link,
            match.core,
            state,
        )
        self._before = sent
        self.logos.is_damaged = self._damaged > 0
        has_logo = self.logos.withhold(
            state[3], errors, state[2], state[4], texture[1], seen.damaged
        )
        share = _summarise(errors, used, texture[0], state, figures)
        _add_plain_figures(errors, state, figures)
        self._add_motion(received, shown)
        self._add_figures(match, texture[0], mse, seen, has_logo)
        odds = min(self.odds(figures), self._most_odds())
        odds = self._odds = max(odds, self._least_odds(errors, match.core, odds))
        self._lately += (odds - self._lately) / (RECENT_S * self.fps)
        self._frames, self._damaged = self._frames + 1, self._damaged + 1 if odds > 0 else 0
        is_sound = odds < 0 and match.alike and not (seen.lost or seen.empty)
        if is_sound and mse is not None and not has_logo:
            self._sound_mse += (max(0.0, mse) - self._sound_mse) / min(
                self._frames, LOCAL_S * self.fps + 1
            )
        local, link, mark = (min(0.5, 1 / (self.fps * s)) for s in (LOCAL_S, LINK_S, MARK_S))
        _learn(errors, used, texture[0], is_sound, local, link, mark, self._link, state)
        return Damage(odds, share, self._where() if odds > 0 else "", has_logo)

    def outlying_runs(self) -> list[Patches]:
        """The probes of the latest frame that are plainly wrong, unless most are."""
        wrong = self._state[3] > PLAINLY_WRONG
        runs = runs_in(wrong) if wrong.mean() < 0.5 else []
        return [(row, first, row, stop - 1) for row, first, stop in runs]

    def odds(self, figures: NDArray[np.float32]) -> float:
        return float(shipped_network()(figures))

    def _made_up(self, match: FrameMatch, received: FrameFeatures, motion: Grid) -> Grid:
        """The power that a converter adds where it has to make up lines or pictures."""
        scan, fields = self.scan, None
        if scan.by_first_field:
            fields = received.fields
        elif scan.shows_fields or match.picture != WOVEN:
            fields = match.shown.fields
        power = motion * (BLENDED if not scan.is_even else 0.0 if fields is None else INTERPOLATED)
        if fields is not None:
            power += WOVEN_OR_NOT * (PROBE_UNIT * fields.view(np.int8).reshape(self._grid)) ** 2
        return power

    def _most_odds(self) -> float:
        """Some probe must be plainly wrong, now or just before. A fall in PSNR is not enough."""
        kept = WORST_FADES * min(1.0, self._damaged / SURE_FRAMES)
        run = math.expm1(self._figures[2])
        self._worst = max(float(self._state[3].max()), run, kept * self._worst)
        return ODDS_A_RATIO * math.log(self._worst / PLAINLY_WRONG + 1e-3)

    def _least_odds(self, errors: Grid, core: float, odds: float) -> float:
        """Gross errors need little from the network, which knows only the coders of its fitting.

        Damage is over only when they have gone, so it is never learnt as normal.
        """
        ratios = self._state[3]
        if self._worst < OUTLIER:
            self._gross = 0.0
            return -math.inf
        sizes = np.abs(errors)
        wild = float(np.minimum(ratios, HUGE)[(sizes > WILD) & (ratios > OUTLIER)].sum())
        is_local = core * core < LOCAL_POWER * (self._link[2] + FLOOR)  # a starved coder's is not
        gross = int(np.count_nonzero((ratios > OUTLIER) & (sizes > GROSS)))
        is_lasting = self._gross > 0 and gross >= max(1, self._gross / 4)
        if is_local and wild >= SURE_RATIOS and self.scan.is_even and odds > VETO_ODDS:
            self._gross = max(self._gross, gross)
            return SURE_ODDS + 1 if odds > 1 and wild > 2 * SURE_RATIOS else LASTING_ODDS
        if self._damaged >= RECENT_S * self.fps:
            self._gross = self._gross or gross * (gross >= 2)
        self._gross *= is_lasting or self._damaged >= RECENT_S * self.fps
        return LASTING_ODDS if is_lasting and self._damaged else -math.inf

    def _add_motion(self, received: FrameFeatures, shown: FrameFeatures) -> None:
        """Concealment jumps where the source does not, or stands still where it moves."""
        seen, sent = (float(each.motion[:, TI2].mean()) for each in (received, shown))
        change = 0.0 if math.isnan(seen + sent) else math.log((seen + 0.5) / (sent + 0.5))
        local = math.log((received.symptoms.motion + 3) / (shown.symptoms.motion + 3))
        ratios = np.clip((change, local), -2, 2)
        unusual = ratios - self._usual_motion
        self._usual_motion += unusual / min(self._frames + 1, LINK_S * self.fps)
        at = slice(PROBE_FIGURES, PROBE_FIGURES + MOTION_FIGURES)
        self._figures[at] = *unusual, *np.sqrt(np.abs(unusual))

    def _add_figures(
        self, match: FrameMatch, texture: Grid, mse: float | None, seen: Symptoms, has_logo: bool
    ) -> None:
        log, of_mse = math.log, (0.0,) * 5
        if mse is not None and not has_logo:
            now, recent = max(0.0, mse) + 0.3, self._mses or [max(0.0, mse) + 0.3]
            jumps = (
                log(now / (self._sound_mse + 0.3)) * bool(self._sound_mse),
                log(now / max(recent)),
                log(now / recent[-1]),
            )
            of_mse = (1.0, *jumps, log((match.error**2 + 0.1) / now))
            self._mses.append(now)
        has_skipped = match.due_error > 1.2 * match.error + 0.2
        self._since_skip = 0 if has_skipped else self._since_skip + 1
        detail, blockiness = float(texture.mean()) + 1, seen.blockiness or 0.0
        self._figures[PROBE_FIGURES + MOTION_FIGURES :] = (
            *of_mse,
            math.tanh(self._odds / 4),
            math.tanh(self._lately / 4),
            min(1.0, self._damaged / (RECENT_S * self.fps)),
            math.exp(-self._since_skip / 3),
            max(-1.0, min(1.0, log(detail / (self._detail or detail)))),
            log(1 + max(0.0, blockiness - (match.shown.symptoms.blockiness or 0.0))),
            log(self._link[0] + 0.1),
            math.exp(-self._frames / self.fps),
        )
        self._detail = detail

    def _where(self) -> str:
        marked = np.argwhere(self._state[3] > OUTLIER)
        if 2 * len(marked) > self._state[3].size:
            return "whole picture"
        middle = (
            marked.mean(axis=0)
            if marked.size
            else np.unravel_index(self._state[3].argmax(), self._grid)
        )
        return " ".join(
            names[int(3 * (at + 0.5) / side)]
            for names, at, side in zip(PLACES, middle, self._grid, strict=True)
        )


@kernel
def _around(values: Grid, y: int, x: int) -> float:
    """A mean of one patch, counted twice, and its four neighbours."""
    last_y, last_x = values.shape[0] - 1, values.shape[1] - 1
    upright = values[max(y - 1, 0), x] + values[min(y + 1, last_y), x]
    level = values[y, max(x - 1, 0)] + values[y, min(x + 1, last_x)]
    return float(2 * values[y, x] + upright + level) / 6


@kernel
def _shares(changes: Grid, texture: Grid, y: int, x: int) -> tuple[float, float]:
    changed = _around(changes, y, x)
    return changed / (changed + HALF_CHANGE), min(texture[y, x] / TEXTURE, MOST_TEXTURE)


@kernel
def _weigh(
    errors: Grid,
    usable: NDArray[np.uint8],
    sent: NDArray[np.uint8],
    before: NDArray[np.uint8],
    fields: NDArray[np.uint8],
    texture: Grid,
    made_up: Grid,
    link: NDArray[np.float64],
    core: float,
    state: NDArray[np.float64],
) -> None:
    """Fill the ratios and the source's changes."""
    usual, ratios, changes = state[0], state[3], state[4]
    for y in range(errors.shape[0]):
        for x in range(errors.shape[1]):
            step, apart = np.int8(sent[y, x] - before[y, x]), np.int8(fields[y, x])
            changes[y, x] = PROBE_UNIT**2 * (float(step) ** 2 + 2 * float(apart) ** 2)
    # Damage all over the picture must not pass for the frame's own noise.
    frame = min(core * core, 3 * link[2] + 1)
    for y in range(errors.shape[0]):
        for x in range(errors.shape[1]):
            moving, detailed = _shares(changes, texture, y, x)
            noise = FLOOR + LOCAL_WEIGHT * usual[y, x] + FRAME_WEIGHT * frame
            noise += link[0] * moving + link[1] * detailed + made_up[y, x]
            ratios[y, x] = errors[y, x] ** 2 / noise if usable[y, x] else 0.0


@kernel
def _summarise(
    errors: Grid,
    usable: NDArray[np.uint8],
    texture: Grid,
    state: NDArray[np.float64],
    figures: NDArray[np.float32],
) -> float:
    """Fill the first figures; return the share of the probes that are outliers."""
    marks, last, ratios, changes = state[1], state[2], state[3], state[4]
    used = doubtful = outliers = wild = wrong = rows = 0
    excess = most = run = longest = worst_row = logs = power = changed = cluster = 0.0
    marked = on_marks = steady = marked_power = last_power = still_ratio = 0.0
    largest = beyond_detail = outlying_detail = weight = 0.0
    for y in range(errors.shape[0]):
        in_row = 0.0
        for x in range(errors.shape[1]):
            if not usable[y, x]:
                continue
            ratio, mark = min(ratios[y, x], HUGE), marks[y, x]
            error = errors[y, x] if ratio else 0.0
            used, doubtful, outliers = (
                used + 1,
                doubtful + (ratio > DOUBTFUL),
                outliers + (ratio > OUTLIER),
            )
            wild, wrong = wild + (abs(error) > 16), wrong + (abs(error) > 3)
            excess, most = excess + max(0.0, ratio - OUTLIER), max(most, ratio)
            # Lost slices spoil blocks that follow each other.
            run = max(0.0, run + min(ratio, OUTLIER) - 2.0)
            longest, in_row = max(longest, run), in_row + min(ratio, OUTLIER)
            logs, power, changed = (
                logs + min(ratio, 2.0),
                power + error * error,
                changed + changes[y, x],
            )
            if ratio > DOUBTFUL:
                # A scaler or a sharpener errs in step with the contrast, as on a caption.
                largest = max(largest, abs(error))
                beyond_detail = max(beyond_detail, error * error / (texture[y, x] + 30))
                outlying_detail += ratio * np.log1p(texture[y, x])
                weight += ratio
                cluster = max(cluster, _around(ratios, y, x) - ratios[y, x] / 3)
                still_ratio = max(still_ratio, ratio / (1 + changes[y, x] / 4))
            marked, on_marks = marked + mark, on_marks + mark * min(ratio, 2 * OUTLIER)
            steady += mark * error * last[y, x]
            marked_power, last_power = (
                marked_power + mark * error * error,
                last_power + mark * last[y, x] ** 2,
            )
        worst_row, rows = (
            max(worst_row, in_row / errors.shape[1]),
            rows + (in_row > 2.5 * errors.shape[1]),
        )
    used = max(1, used)
    figures[0], figures[1], figures[2] = np.log1p(excess), np.log1p(most), np.log1p(longest)
    figures[3], figures[4], figures[5] = (
        np.log1p(outliers),
        np.sqrt(doubtful / used),
        np.log(logs / used + 0.05),
    )
    figures[6], figures[7], figures[8] = (
        np.log1p(worst_row),
        rows / errors.shape[0],
        np.log1p(min(cluster, HUGE)),
    )
    figures[9], figures[10] = np.log1p(marked), np.log1p(on_marks / (marked + 0.5))
    figures[11] = steady / np.sqrt((marked_power + 1) * (last_power + 1))
    figures[12] = np.log((marked_power + 1) / (last_power + 1))
    figures[13], figures[14] = np.log(power / used + 0.1), np.log1p(changed / used)
    figures[15], figures[16], figures[17] = (
        wild / (wrong + 2),
        np.log1p(still_ratio),
        np.log(min(used, MOST_PROBES) / 200),
    )
    figures[18], figures[19] = np.log1p(largest), np.log(beyond_detail + 0.001)
    figures[20] = (outlying_detail + 4) / (weight + 1)
    return outliers / used


@kernel
def _add_plain_figures(
    errors: Grid, state: NDArray[np.float64], figures: NDArray[np.float32]
) -> None:
    """Two views with fewer allowances: each error against the frame's own, and against its last.

    Where the source is still, the quantiser's error and the coder's stay as they were, so a small
    new one stands out.
    """
    usual, last, ratios, changes = state[0], state[2], state[3], state[4]
    typical = used = 0.0
    for y in range(errors.shape[0]):
        for x in range(errors.shape[1]):
            if ratios[y, x]:
                typical, used = typical + min(abs(errors[y, x]), 3.0), used + 1
    typical = 1.6 * (typical / max(1.0, used)) ** 2
    for view in range(2):
        most = run = longest = excess = 0.0
        for y in range(errors.shape[0]):
            for x in range(errors.shape[1]):
                error, ratio = errors[y, x], 0.0
                if ratios[y, x] and view == 0:
                    ratio = error * error / (0.1 + 0.5 * typical + 0.5 * usual[y, x])
                elif ratios[y, x] and abs(error) > abs(last[y, x]):
                    moved = changes[y, x] / (changes[y, x] + 2)
                    ratio = (error - last[y, x]) ** 2 / (
                        0.1 + 0.3 * usual[y, x] + moved * (0.5 + usual[y, x])
                    )
                run = max(0.0, run + min(ratio, 2 * OUTLIER) - 2.5)
                most, longest = max(most, min(ratio, HUGE)), max(longest, run)
                excess += max(0.0, min(ratio, HUGE) - 8)
        at = PROBE_FIGURES - 6 + 3 * view
        figures[at], figures[at + 1], figures[at + 2] = (
            np.log1p(most),
            np.log1p(longest),
            np.log1p(excess),
        )


@kernel
def _learn(
    errors: Grid,
    usable: NDArray[np.uint8],
    texture: Grid,
    is_sound: bool,
    local_rate: float,
    link_rate: float,
    mark_rate: float,
    link: NDArray[np.float64],
    state: NDArray[np.float64],
) -> None:
    usual, marks, last, ratios, changes = state[0], state[1], state[2], state[3], state[4]
    powers = np.where(ratios > 0, errors * errors * np.minimum(1.0, OUTLIER / (ratios + 1e-9)), 0.0)
    by_change = change_weight = by_detail = detail_weight = total = 0.0
    for y in range(errors.shape[0]):
        for x in range(errors.shape[1]):
            fading = mark_rate if not is_sound else 0.4
            marks[y, x] = max(marks[y, x] * (1 - fading), min(1.0, ratios[y, x] / OUTLIER - 0.4))
            last[y, x] = errors[y, x]
            if is_sound and usable[y, x]:
                usual[y, x] += local_rate * (_around(powers, y, x) - usual[y, x])
                moving, detailed = _shares(changes, texture, y, x)
                beyond = powers[y, x] - FLOOR
                by_change, change_weight = (
                    by_change + beyond * moving,
                    change_weight + moving * moving,
                )
                by_detail += (beyond - link[0] * moving) * detailed
                detail_weight, total = detail_weight + detailed * detailed, total + powers[y, x]
    if is_sound:
        link[0] = max(
            0.2, link[0] + link_rate * (by_change - link[0] * change_weight) / (change_weight + 2)
        )
        link[1] = max(
            0.1, link[1] + link_rate * (by_detail - link[1] * detail_weight) / (detail_weight + 2)
        )
        link[2] += local_rate * (total / errors.size - link[2])
