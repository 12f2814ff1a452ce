"""The judges' own cases. To add a fault from the field, put its recording with these.

Each is named for the alarm that it must raise, and shows too that format 1 is still read.
"""

import gzip
import json
import math
import re
import statistics
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from vidwatch.errors import InputError
from vidwatch.events import Origin
from vidwatch.flight.explanation import explain
from vidwatch.flight.gauges import OVER, UNDER, Gauge
from vidwatch.flight.plain import changed, changes, plain, rebuilt
from vidwatch.flight.recording import read_recording
from vidwatch.flight.traces import trace_of
from vidwatch.link.judge.row import Row
from vidwatch.picture.analyser import Symptoms

FOLDER = Path(__file__).parents[1] / "fixtures" / "recordings-v1"
FREEZE = FOLDER / "freeze-link.jsonl.gz"


@pytest.mark.parametrize("file", sorted(FOLDER.iterdir()), ids=lambda file: file.name)
def test_the_judge_raises_the_recorded_alarm_and_no_other(file):
    found = explain(read_recording(file))
    (event,) = found.events
    assert file.name.startswith(f"{event.type}-{event.origin}") and found.is_same
    assert event.end_s == pytest.approx(found.heading.end_s, abs=0.25)
    assert found.heading.judge is None or any(each.has_crossed for each in found.traces)


def test_a_figure_with_no_limit_is_plotted_about_the_value_that_its_words_give():
    scene = [each for each in explain(read_recording(FREEZE)).traces if each.limit is None]
    assert scene
    for trace in scene:
        said = float(re.search(r"was about ([\d.]+)", trace.words)[1])
        assert min(trace.values) <= said <= max(trace.values)


@pytest.mark.parametrize(
    ("limit", "side", "usual"), [(None, OVER, 5), (3, OVER, 10), (3, UNDER, 0)]
)
def test_a_plot_takes_the_worst_of_each_slot_only_where_there_is_a_limit(limit, side, usual):
    flickering = Gauge("Flicker", "", lambda row: 10 * (row.number % 2), limit, side)
    trace = trace_of(flickering, read_recording(FREEZE), lambda: None)
    assert statistics.mode(trace.values) == usual


def test_a_hold_off_is_explained_with_its_exception():
    recording = read_recording(FREEZE)
    heading = recording.heading.model_copy(update={"origin": Origin.UNKNOWN})
    unknown = replace(recording, heading=heading)
    assert "takes over from another alarm" in explain(unknown).words[-1]
    assert "takes over" not in " ".join(explain(recording).words)


def lines_of(file):
    return gzip.decompress(file.read_bytes()).splitlines()


def saved(folder, lines):
    (path := folder / "recording.gz").write_bytes(gzip.compress(b"\n".join(lines)))
    return path


def test_a_field_that_the_judge_no_longer_has_is_passed_over(tmp_path):
    lines = [line.replace(b'"number"', b'"gone":1,"number"') for line in lines_of(FREEZE)]
    assert explain(read_recording(saved(tmp_path, lines))).is_same


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda lines: [lines[0].replace(b'"version":1', b'"version":2')], "in format 2"),
        (lambda lines: [lines[0].replace(b'"freeze"', b'"thaw"')], "damaged at type"),
        (lambda lines: [lines[0], *lines[2:]], "damaged"),
        (lambda lines: [*lines[:2], b"[1,1,{}]"], "damaged"),
        (lambda lines: [*lines[:9], b'[1e99,"nan",{"number":null}]'], "damaged"),
        (lambda lines: [*lines[:9], b'["nan",1,{}]'], "damaged"),
        (lambda _: [], "not a recording"),
        (lambda _: [bytes(41_000_000)], "more than 40 MB"),
    ],
)
def test_a_bad_recording_is_named_as_such(tmp_path, spoil, words):
    with pytest.raises(InputError, match=words):
        explain(read_recording(saved(tmp_path, spoil(lines_of(FREEZE)))))


FIGURES = st.integers(-(10**6), 10**6).map(lambda n: n / 64 * 2) | st.just(math.inf)
SYMPTOMS = st.builds(Symptoms, motion=FIGURES, still=st.booleans(), where=st.text())
PARTS = st.tuples(st.integers(), SYMPTOMS, st.none() | SYMPTOMS, st.none() | FIGURES)
ROWS = PARTS.map(lambda parts: Row(*parts[:3], mse=parts[3]))


@given(st.lists(st.none() | ROWS, max_size=5))
def test_rows_come_back_from_their_differences(rows):
    written = read = None
    for row in rows:
        line = json.dumps(changes(written, plain(row)), allow_nan=False)
        written, read = plain(row), changed(read, json.loads(line))
        assert rebuilt(Row | None, read) == row
