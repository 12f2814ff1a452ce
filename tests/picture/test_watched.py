from dataclasses import replace

import pytest
from pydantic import ValidationError

from tests.support.faults import Freeze, Loss
from tests.support.scenes import SMALL, found, moving
from vidwatch.config.detectors import DetectorSettings
from vidwatch.picture.watched import watched_cells


@pytest.mark.parametrize("size", [(720, 576), (1920, 1080)])
def test_areas_keep_their_place_in_any_format(size):
    settings = DetectorSettings(region={"left": 0.5}, masks=[{"left": 0.75, "bottom": 0.5}])
    watched = watched_cells(replace(SMALL, width=size[0], height=size[1]), settings)
    assert watched.mean() == pytest.approx(3 / 8, abs=0.01)
    assert [watched[0, 0], watched[0, -1], watched[-1, -1]] == [False, False, True]


def test_a_region_smaller_than_a_cell_is_still_watched():
    region = {"left": 0.51, "right": 0.52, "top": 0.51, "bottom": 0.52}
    assert watched_cells(SMALL, DetectorSettings(region=region)).sum() == 1
    assert ("picture_loss", 20, 29) in found(moving(), Loss(20, 29), region=region)


@pytest.mark.parametrize("size", [(16, 16), (17, 23), (64, 64), (4096, 16), (16, 2304)])
def test_any_size_of_picture_works(size):
    events = found(moving(40, width=size[0], height=size[1]), Freeze(10, 19), Loss(25, 29))
    assert events == [("freeze", 10, 19), ("picture_loss", 25, 29)]


def test_a_region_in_the_last_part_of_a_cell_is_watched_through_its_neighbour():
    frames = moving(30, width=103, height=64)
    assert ("freeze", 10, 19) in found(frames, Freeze(10, 19), region={"left": 0.97})


@pytest.mark.parametrize(
    "settings",
    [
        {"region": {"left": 0.6, "right": 0.4}},
        {"region": {"right": 1920}},
        {"masks": [{}]},
        {"masks": [{"right": 0.5}, {"left": 0.5}]},
        {"region": {"top": 0.5}, "masks": [{"top": 0.4}]},
        {"masks": [{"right": 0.1}] * 33},
    ],
    ids=str,
)
def test_areas_that_make_no_sense_are_refused(settings):
    with pytest.raises(ValidationError):
        DetectorSettings(**settings)
