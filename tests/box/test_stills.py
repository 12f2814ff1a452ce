import pytest

from vidwatch.box.stills import (
    CLOCK_MS,
    PATIENCE_S,
    Answer,
    SentStill,
    StillCollector,
    Stills,
    StillSender,
    time_near,
    wire_ms,
)
from vidwatch.errors import WireError

FEATURES = bytes(2000)
STILL = SentStill(Answer.SENT, bytes(range(256)) * 32)


def asked():
    sender, collector = StillSender(), StillCollector()
    collector.ask(7, 0, is_urgent=False)
    sender.ask(Stills(collector.asked))
    assert sender.take_questions() == [7]
    sender.answer(7, STILL)
    return sender, collector


def test_a_still_comes_whole_and_adds_a_fifth_to_the_features():
    (sender, collector), count = asked(), 0
    while piece := sender.piece_after(FEATURES):
        assert len(piece) < 0.22 * len(FEATURES)
        collector.receive(piece)
        count += 1
    assert collector.take(1) == [(7, STILL)] and count == 21


def test_nothing_is_sent_while_the_features_are_late():
    sender, collector = asked()
    sender.ask(Stills(collector.asked, is_late=True))
    assert sender.piece_after(FEATURES) is None


def test_a_still_with_a_hole_is_never_passed_on():
    sender, collector = asked()
    for number, piece in enumerate(iter(lambda: sender.piece_after(FEATURES), None)):
        if number != 3:
            collector.receive(piece)
    assert collector.take(1) == []
    assert collector.take(PATIENCE_S + 1) == [(7, SentStill(Answer.NONE))]


def test_a_piece_that_is_cut_short_is_refused():
    sender, collector = asked()
    with pytest.raises(WireError):
        collector.receive(sender.piece_after(FEATURES)[:-402])


def test_a_time_is_found_again_across_the_wrap():
    wrap_s = CLOCK_MS / 1000
    assert time_near(wire_ms(wrap_s - 2), wrap_s + 3) == pytest.approx(wrap_s - 2)


def test_the_still_of_the_fault_itself_goes_before_the_others():
    sender, collector = asked()
    collector.ask(8, 0, is_urgent=True)
    sender.ask(Stills(collector.asked))
    sender.answer(*sender.take_questions(), STILL)
    while piece := sender.piece_after(FEATURES):
        collector.receive(piece)
    assert [time_ms for time_ms, _ in collector.take(1)] == [8, 7]
