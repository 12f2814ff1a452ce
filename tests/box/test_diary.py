import pytest

from tests.support.alarms import fault
from vidwatch.box.diary import DAY_S, MAX_STATED, Diary, Entry, Unsettled, is_diary, read_diary
from vidwatch.errors import WireError
from vidwatch.link.stream.packet import Packet, PacketKind

UNKNOWN, SOUND, DEAD_AIR, NO_SIGNAL = Entry


def diary_of(*runs):
    return b"".join(bytes([entry]) * seconds for entry, seconds in runs)


def test_a_diary_has_an_entry_for_each_second_and_none_for_those_it_slept_through():
    diary = Diary(100)
    for now_s, entry in ((100.1, SOUND), (101.1, SOUND), (102.5, DEAD_AIR), (106, NO_SIGNAL)):
        diary.write(entry, now_s)
    assert is_diary(packet := diary.packet(6, 106.2))
    assert read_diary(packet) == diary_of((SOUND, 1), (DEAD_AIR, 1), (UNKNOWN, 3), (NO_SIGNAL, 1))


def test_a_diary_keeps_a_day_and_sends_it_in_a_few_bytes():
    diary = Diary(0)
    for now_s in range(DAY_S + 100):
        diary.write(DEAD_AIR if now_s % 600 < 5 else SOUND, now_s)
    packet = diary.packet(2 * DAY_S, now_s)
    assert (len(read_diary(packet)), len(packet) < 1000) == (DAY_S, True)


def test_a_damaged_diary_is_refused():
    with pytest.raises(WireError, match="cannot be unpacked"):
        read_diary(Packet(PacketKind.DIARY, 0, 0, b"not deflated").encode())


def settled(diary, delays_s=(0, 0)):
    """An outage from 20 to 80 s, and a diary that runs from 0 to 100 s."""
    outages = Unsettled()
    outages.note([fault("freeze", "unknown", 20, 80)], 80)
    assert outages.recall_s(15, 99) >= 99 - 20 + 15
    outages.settle(diary, delays_s, 99)
    assert outages.recall_s(15, 99) == 0
    return [(each.origin, each.start_s, each.end_s) for each in outages.settled(99)]


@pytest.mark.parametrize(
    ("runs", "expected"),
    [
        ([(SOUND, 100)], [("link", 20, 80)]),
        ([(SOUND, 20), (DEAD_AIR, 60), (SOUND, 20)], [("source", 20, 80)]),
        ([(SOUND, 22), (NO_SIGNAL, 57), (SOUND, 21)], [("source", 20, 80)]),
        ([(SOUND, 20), (NO_SIGNAL, 10), (SOUND, 70)], [("source", 20, 30), ("link", 30, 80)]),
        ([(UNKNOWN, 50), (SOUND, 50)], [("link", 50, 80)]),
        ([(SOUND, 10)], []),  # the sender has restarted since
    ],
)
def test_an_outage_is_the_links_only_while_the_source_was_known_to_be_sound(runs, expected):
    assert settled(diary_of(*runs)) == expected


@pytest.mark.parametrize("delays_s", [(12, 12), (0, 15)])
def test_the_links_delay_is_allowed_for(delays_s):
    diary = diary_of((SOUND, 8), (DEAD_AIR, 60), (SOUND, 32))
    assert settled(diary, delays_s) == [("source", 20, 80)]


def test_only_dead_air_of_unknown_origin_that_has_ended_is_asked_about():
    outages = Unsettled()
    outages.note([fault("freeze", "link", 0, 9), fault("mismatch", "unknown", 0, 9)], 9)
    outages.note([fault("no_signal", "unknown", 10)], 30)
    assert outages.recall_s(0, 30) == 0
    outages.note([], 31)
    assert outages.recall_s(0, 31) > 0


def test_an_outage_is_given_up_after_a_day():
    outages = Unsettled()
    outages.note([fault("freeze", "unknown", 0, 9)], 9)
    outages.note([], 10 + DAY_S)
    assert outages.recall_s(0, 10 + DAY_S) == 0


def test_many_outages_are_all_stated_a_few_at_a_time():
    outages, stated = Unsettled(), set()
    for start_s in range(0, 1000, 20):
        outages.note([fault("picture_loss", "unknown", start_s, start_s + 10)], start_s + 10)
    outages.settle(diary_of((SOUND, 1001)), (0, 0), 1000)
    for now_s in range(1000, 1030):
        due = outages.settled(now_s)
        assert len(due) <= MAX_STATED
        stated |= {each.start_s for each in due}
    assert (len(stated), due) == (50, [])
