import argparse

import pytest

from vidwatch.cli.options import seconds


@pytest.mark.parametrize(("text", "meant_s"), [("2.5", 2.5), ("1e3", 1000), ("1h30m", 5400)])
def test_seconds_are_a_number_or_a_length(text, meant_s):
    assert seconds(text) == meant_s


@pytest.mark.parametrize("text", ["0", "0s", "-1", "nan", "inf", "soon", ""])
def test_anything_else_is_refused_with_what_was_expected(text):
    with pytest.raises(argparse.ArgumentTypeError, match="expected a"):
        seconds(text)
