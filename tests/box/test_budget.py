"""Shedding, on a clock that says each stage takes as long as the test likes."""

import itertools

import pytest

from tests.support.faults import Delay, Freeze, Injection, Noise
from tests.support.links import LiveLink, clip, monitor
from vidwatch.box.budget import FrameBudget
from vidwatch.config.monitoring import BudgetSettings
from vidwatch.work import Shed

ORDER = ("calibration", "vqm", "blockiness", "psnr")


def spend(budget, start_s, seconds, cost):
    """Returns the times at which the shedding changed, and to what."""
    changes = []
    for frame in range(round(50 * seconds)):
        before, now_s = budget.shed, start_s + frame / 50
        budget.spend(cost(budget.shed), False, now_s)
        if budget.shed != before:
            changes.append((now_s, budget.shed))
    return changes


def test_work_is_shed_in_order_until_frames_fit_and_comes_back_in_reverse():
    budget = FrameBudget(BudgetSettings(ms=10), 50)
    shed = spend(budget, 0, 20, lambda shed: 0.015 - 0.002 * shed)
    assert [level.names for _, level in shed] == [ORDER[:1], ORDER[:2], ORDER[:3]]
    assert budget.overloaded_since() == shed[0][0]
    restored = spend(budget, 20, 60, lambda shed: 0.002)
    assert [level for _, level in restored] == [Shed.VQM, Shed.CALIBRATION, Shed.NOTHING]
    assert budget.overloaded_since() is None


def test_one_stall_sheds_nothing_and_a_short_spell_is_no_overload():
    budget = FrameBudget(BudgetSettings(), 50)
    budget.spend(5.0, False, 0)
    assert spend(budget, 0, 5, lambda shed: 0.002) == []
    assert spend(budget, 5, 3, lambda shed: 0.03)
    assert budget.overloaded_since() is None


def test_a_board_that_needs_most_of_its_budget_gets_all_its_work_back_after_a_bad_second():
    budget, frames = FrameBudget(BudgetSettings(ms=10), 50), itertools.count()
    assert spend(budget, 0, 1, lambda shed: 0.03)
    spend(budget, 1, 60, lambda shed: 0.007 if next(frames) % 50 else 0.02)
    assert budget.shed is Shed.NOTHING


def test_work_that_does_not_fit_is_tried_less_and_less_often():
    budget = FrameBudget(BudgetSettings(ms=10), 50)
    changes = spend(budget, 0, 700, lambda shed: 0.002 if shed else 0.012)
    assert len([level for _, level in changes if level is Shed.NOTHING]) <= 6


@pytest.mark.parametrize("slow_end", ["sender", "receiver"])
def test_when_one_end_sheds_everything_the_link_is_still_measured_and_watched(slow_end):
    ticks = iter(range(10**9))
    link = LiveLink(**{slow_end: monitor("slow", clock=lambda: next(ticks) * 0.01)})
    link.run(clip(450), Injection(clip(450), [Delay(7), Noise(2), Freeze(420, 449)]))
    slow = getattr(link, slow_end).report(link.now_s)
    assert slow.input.shed == ORDER
    assert "overload" in [fault.type for fault in slow.faults]
    assert link.reports[415].links["main"].psnr_db == pytest.approx(42, abs=0.5)
    assert link.raised().keys() - {("overload", "unknown")} == {("freeze", "link")}
