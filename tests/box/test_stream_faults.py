from dataclasses import replace

import pytest

from vidwatch.box.stream_faults import StreamFaults
from vidwatch.status import StreamStatus


def watched(changes, until_s):
    """`changes` are the status's new values, by the second at which they come."""
    faults, status = StreamFaults("feed"), StreamStatus()
    for tick in range(10 * until_s + 1):
        status = replace(status, **changes.get(tick / 10, {}))
        faults.update(status, tick / 10)
    return faults


@pytest.mark.parametrize(
    ("change", "is_minor", "detail"),
    [
        ({"continuity_errors": 2}, True, "2 continuity errors"),
        ({"continuity_errors": 1, "service_errors": 1}, False, "1 continuity error"),
        ({"decoder_errors": 1}, False, "1 decoder error"),
        ({"pid_errors": 1, "missing": ("PID 9",)}, True, "1 PID error; no PID 9"),
        ({"missing": ("PAT",), "service_incomplete": True}, False, "no PAT"),
    ],
)
def test_errors_are_an_alarm_only_while_they_damage_the_service(change, is_minor, detail):
    [fault] = watched({1: change}, 2).faults(2)
    assert (fault.start_s, fault.end_s, fault.minor, fault.detail) == (1, None, is_minor, detail)


@pytest.mark.parametrize("count", ["sync_losses", "junk_datagrams", "srt_lost_packets", "overruns"])
def test_what_is_no_error_of_the_stream_raises_nothing(count):
    assert watched({1: {count: 5}}, 2).faults(2) == []


def test_an_episode_ends_with_its_last_error_and_the_next_counts_afresh():
    changes = {1: {"crc_errors": 1}, 2: {"crc_errors": 3}, 9: {"crc_errors": 4}}
    [first], [second] = watched(changes, 5).faults(5), watched(changes, 9).faults(9)
    assert (first.start_s, first.end_s, first.detail) == (1, 2, "3 CRC errors")
    assert (second.start_s, second.detail) == (9, "1 CRC error")


def test_overruns_are_an_overload_only_while_they_keep_coming():
    changes = {second: {"overruns": second} for second in (1, 6, 12)}
    overloads = [watched(changes, now_s).overload(now_s) for now_s in (11, 13, 30)]
    assert [each and each.start_s for each in overloads] == [None, 1, None]
