import json

import numpy as np
import pytest

from tests.support.shared import REPOSITORY
from vidwatch.errors import InputError
from vidwatch.pair.quality import PairReading, QualityMeter
from vidwatch.pair.table import Table

STORED = (REPOSITORY / "tests/fixtures/pair-table-v1.json").read_text()


def test_a_version_1_table_is_read_and_written_back():
    table = Table.parse(STORED)
    assert [table.snr_db(ratio) for ratio in (5, 18, 27, 40)] == [4, 17.5, 28.5, 41.5]
    assert table.text() == STORED


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "another version"),
        ({"format": "other"}, "format"),
        ({"rows": []}, "rows"),
        ({"rows": [[20, 20], [10, 30]]}, "must rise"),
        ({"rows": [[20, float("nan")]]}, "rows"),
        ({"rows": [[20, "20"]]}, "rows"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(change, message):
    with pytest.raises(InputError, match=message):
        Table.parse(json.dumps(json.loads(STORED) | change))


@pytest.mark.parametrize("codec", ["mpeg2", "h264"])
def test_the_default_tables_say_how_they_were_made_and_a_shift_parts_the_noise(codec):
    plain, shifted = (Table.default(codec, shift) for shift in (False, True))
    assert plain.made_by.startswith(f"vidwatch train {codec}.json --codec {codec}")
    assert plain.snr_db(25) < shifted.snr_db(25) < 25 + 3.02  # equation 4, as rho falls towards 0


def test_fitting_finds_alpha_despite_outliers():
    ratios = np.linspace(10, 40, 300)
    truths = ratios + 2 + np.where(np.arange(300) % 10, 0, -20)
    assert Table.fit(list(zip(ratios, truths, strict=True)), False, "").snr_db(25) == pytest.approx(
        27
    )


def test_quality_is_of_the_mean_noise_in_the_window():
    meter = QualityMeter(Table.fit([(20, 20)] * 10, False, ""), window=2)
    assert meter.quality is None
    for error in (500, 5, 15):
        meter.add(PairReading(0, 1000, error))
    assert meter.quality.snr_db == pytest.approx(20)
    assert meter.quality.psnr_db == pytest.approx(10 * np.log10(255**2 / 10))
