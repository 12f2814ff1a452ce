from fractions import Fraction

from vidwatch.events import EventType
from vidwatch.timeline import TimeMap
from vidwatch.tracking import FaultLog, RunTracker


def test_a_fault_keeps_its_id_when_hindsight_moves_its_start_and_when_it_ends():
    tracker, log, stated = RunTracker(type=EventType.FREEZE), FaultLog("main"), []
    for number, since in ((100, None), (101, 40)):
        log.mark(number, number / 25 + number % 2 / 100, 25)
        tracker.extend(number, since)
        stated += log.faults([tracker.event], number / 25)
    tracker.close()
    log.end(tracker.take_events(), 4.2)
    tracker.extend(103)
    stated += log.faults([tracker.event], 4.2)
    assert [round(fault.start_s, 1) for fault in stated] == [4.0, 1.6, 1.6, 4.1]
    assert [fault.id == stated[0].id for fault in stated] == [True, True, True, False]


def test_a_time_map_counts_in_fields():
    assert TimeMap(6).later(1).due(10) == 6
    assert [TimeMap(1, Fraction(1, 2)).due(n) for n in range(1, 5)] == [0, 1, 1, 2]
