import pytest

from vidwatch.alarms.changeover import Changeovers, InputSight
from vidwatch.config.outputs import OutputSettings
from vidwatch.events import EventType, Fault, Origin
from vidwatch.status import PairStatus


class Site:
    """Each leg's picture is moving, still, blank or absent."""

    def __init__(self, **rules):
        self.changeovers, self.now_s, self.moves = Changeovers(), 0.0, []
        self._moved_s, self._blank_s = {}, {}
        self.reload(**rules)

    def reload(self, gpio=17, **rules):
        self.changeovers.reconfigure([OutputSettings(gpio=gpio, changeover="feed", **rules)])

    def run(self, seconds, *blamed, a="moving", b="moving", locked=True):
        """Returns each move of the switch: the leg, and the whole seconds until it."""
        faults = [Fault(f"feed{leg}", EventType.LEG_FAILURE, Origin.LINK, 0) for leg in blamed]
        status = PairStatus("a", "b", locked and "absent" not in (a, b))
        moves = []
        for tick in range(8 * seconds):
            self.now_s += 1 / 8
            before = self.changeovers.leg("feed")
            inputs = {"a": self._sight("a", a), "b": self._sight("b", b)}
            self.changeovers.update({"feed": status}, faults, inputs, self.now_s)
            if (leg := self.changeovers.leg("feed")) != before:
                moves.append((leg, tick // 8))
        return moves

    def _sight(self, leg, picture):
        if picture == "moving":
            self._moved_s[leg] = self.now_s
        self._blank_s[leg] = (self._blank_s.get(leg) or self.now_s) if picture == "blank" else None
        return InputSight(picture != "absent", self._moved_s.get(leg, -99), self._blank_s[leg])


@pytest.fixture
def site():
    site = Site()
    assert site.run(5) == []
    return site


@pytest.fixture
def on_b(site):
    assert site.run(3, "/a", a="blank") == [("b", 0)]
    return site


def test_it_returns_once_the_main_leg_has_been_good_for_the_hold_time(on_b):
    assert on_b.run(9) + on_b.run(1, "/a") == []
    assert on_b.run(30) == [("a", 10)]


def test_without_reverting_it_stays_until_the_reserve_fails(on_b):
    on_b.reload(revert=False)
    assert on_b.run(100) == []
    assert on_b.run(5, "/b") == [("a", 0)]


@pytest.mark.parametrize("blamed", [["/b"], ["/a", "/b"], [""]])
def test_it_needs_the_main_leg_bad_and_the_reserve_good(site, blamed):
    assert site.run(30, *blamed) == []


@pytest.mark.parametrize("picture", ["absent", "blank"])
def test_a_reserve_with_no_picture_is_not_selected(site, picture):
    assert site.run(30, "/a", a="absent", b=picture) == []
    assert Site().run(30, "/a", a="absent", b=picture) == []
    assert site.run(5, "/a", a="absent") in ([("b", 0)], [("b", 1)])


def test_a_frozen_reserve_is_still_bad_when_the_main_leg_goes_too(site):
    assert site.run(5, "/b", b="still") + site.run(30, "/a", a="absent", b="still") == []


@pytest.mark.parametrize("slate", ["still", "blank"])
def test_a_slate_on_both_legs_moves_nothing_and_is_protected(slate):
    site = Site()
    assert site.run(60, a=slate, b=slate, locked=False) == []
    assert site.run(60, "/a", a="absent", b=slate) == [("b", 0)]


def test_a_still_in_the_programme_does_not_put_a_dead_main_leg_on_air(on_b):
    assert on_b.run(60, "/a", a="absent", b="still") == []


def test_black_on_both_legs_does_not_clear_a_black_main_leg(on_b):
    on_b.reload(hold_s=2)
    assert on_b.run(9, a="blank", b="blank") == []


def test_with_both_legs_bad_it_rests_on_the_main_one_after_the_hold_time(on_b):
    assert on_b.run(9, "/a", "/b") + on_b.run(5, "/a") == []
    assert on_b.run(30, "/a", "/b") == [("a", 10)]


@pytest.mark.parametrize("blamed", [[], [""]])
def test_neither_a_reload_nor_a_lost_lock_puts_a_bad_leg_back_on_air(on_b, blamed):
    on_b.reload(gpio=22, hold_s=0)
    assert on_b.run(100, *blamed, locked=False) == []
    assert on_b.run(5) == [("a", 1)]
