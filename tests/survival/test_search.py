"""A few episodes of the search, and the faults of the first release as episodes."""

import pytest

from tests.survival.mends import MENDS
from tests.survival.plants import LAYOUTS, Trouble
from tests.survival.search import draw, first_find, play, search, started

CASES = {
    "a signal that keeps dropping out, through a restart": [
        ("dropouts", "main", 1, 18),
        ("restart", "rx", 7, 2),
    ],
    "the wrong programme, while the sender restarts": [
        ("another", "main", 1, 16),
        ("restart", "tx", 4, 5),
    ],
    "damage, through a reload": [("noise", "main", 1, 16), ("reload", "rx", 4, 1)],
    "dead air, through faults of the link": [
        ("black", "studio", 1, 28),
        ("another", "main", 19, 4),
    ],
    "a carrier that takes the side channel with it": [
        ("freeze", "main", 1, 20),
        ("cut", "network", 1, 20),
    ],
    "a link that stays dead when its source is back": [
        ("no signal", "studio", 1, 4),
        ("no signal", "main", 1, 24),
    ],
    "frames that the sender misses": [("misses frames", "tx", 1, 0.6)],
    "a receiver that restarts in black": [("black", "studio", 1, 8), ("restart", "rx", 3, 1)],
}
# Each has gone wrong. The last needs the episodes before it.
MENDED = {
    "a pair's failure stands while the box is starved": [473],
    "a loop that fits one delay after another": [579],
    "a pipe that stalls before a still keeps no old delay": [369],
    "a verdict that was held up is not proof of sight": [1126],
    "a stall hides a leg's outage": [1155],
    "a stall hides frames of two pipes": [558],
    "a leg's short gaps add up to errored seconds": [455],
    "lasting damage that looks faint for a moment": [6360],
    "a sender that starts in a still": [498],
    "a frozen leg does not make another's damage usual": [485],
    "a wrong programme is held until damage can be looked for": [1145],
    "a frozen leg cannot show that the other's black is its own": [641],
    "a leg that comes back in a still may have another delay": [58],
    "judder is not good time while the delay is found again": [1127],
    "a starved box's short stalls are not the link's gaps": [292],
    "a short outage at the source is in its diary": [527],
    "damage that a pair starts in is not learnt as usual": range(1440, 1442),
    "black from a sender that has just lost its signal is not the link's": range(1105, 1108),
    "dead air of unknown origin outlasts a restart, though the link is sound": range(730, 733),
    "features that have queued do not show that a signal was sent": range(1875, 1877),
    "a search that fails just after the sender's gap proves nothing": range(2100, 2103),
    "a verdict that was held up keeps its time": pytest.param(
        range(580, 585), marks=pytest.mark.slow
    ),
}
# Seeds that have found each, so that the test need not look far.
FOUND_AT = {
    "evidence": 177,
    "restart": 608,
    "dropouts": 24,
    "judder": 151,
    "no_lock": 476,
    "origin": 34,
    "senders_gap": 20,
    "missing_frames": 38,
    "diary": 254,
}


@pytest.mark.parametrize("case", CASES)
def test_a_fault_of_the_first_release(case):
    with started("link") as plant:
        assert play(plant, [Trouble(*each) for each in CASES[case]]) == []


def test_a_signal_that_is_lost_in_a_chain_is_blamed_on_one_link():
    with started("chain with an estimator") as plant:
        assert play(plant, [Trouble("no signal", "first", 1, 14)]) == []
        events = plant.boxes["noc"].history().events()
    assert {(each.subject, each.origin) for each in events} == {
        ("first", "link"),
        ("second", "source"),
    }


@pytest.mark.parametrize("layout", ["link named by its sender", "chain with an estimator"])
def test_an_outage_is_settled_for_a_box_that_was_cut_off_from_it(layout):
    *_, hop = LAYOUTS[layout].hops
    with started(layout) as plant:
        assert play(plant, [Trouble("black", hop, 1, 14), Trouble("cut", "network", 1, 14)]) == []


@pytest.mark.parametrize("seed", [428, 512, 538, 568])
def test_a_source_that_was_dark_unheard_is_not_the_links_fault(seed):
    (episode,) = search([seed])
    assert ("no signal", "studio") in [each[:2] for each in episode.troubles]
    assert episode.findings == []


@pytest.mark.parametrize("seeds", MENDED.values(), ids=MENDED)
def test_an_episode_that_the_search_found(seeds):
    assert [str(each) for each in search(seeds) if each.findings] == []


@pytest.mark.slow
def test_features_that_have_queued_do_not_show_that_the_source_was_not_black():
    *_, episode = search(range(1625, 1630))
    assert episode.findings == []


@pytest.mark.parametrize("layout", LAYOUTS)
def test_troubles_that_overlap(layout):
    with started(layout) as plant:
        for seed in range(6 if layout == "link" else 2):
            assert play(plant, troubles := draw(layout, seed)) == [], troubles


@pytest.mark.slow
@pytest.mark.parametrize("mend", MENDS)
def test_the_search_finds_what_a_safeguard_prevents(mend):
    first = FOUND_AT[mend]
    assert first_find(mend, range(first, first + 1000))
