"""Real cores and real work on sound, on a simulated clock and network."""

import json
import random

import pytest

from tests.survival.sound import LINK, SoundWorld
from vidwatch.box.envelope import MessageKind, unwrap, wrap
from vidwatch.box.sound.state import is_sound_packet
from vidwatch.report.status_json import status_json
from vidwatch.report.terminal import render

RX, TX = "rx/program", "tx/program"
SHORT = {"silence_s": 2}
# What is done on the link, the alarm, and the seconds that raising it may take.
FAULTS = {
    "silence": ("silence", 1),
    "left dead": ("silence", 1),
    "stall": ("silence", 1),
    "swap": ("audio_channels", 5),
    "quiet": ("audio_level", 5),
    "another": ("audio_mismatch", 5),
}


@pytest.fixture
def world():
    return SoundWorld()


def settled(world, **settings):
    tx, rx = world.two_ends(**settings)
    world.run(5)
    assert rx.status.state == "ok" and not rx.changes
    return tx, rx


def raised(box):
    return [
        f"{c.alarm.subject} {c.alarm.type} {c.alarm.origin}"
        for c in box.changes
        if c.kind == "raised"
    ]


def suffer(world, rx, fault):
    (type, within_s), before = FAULTS[fault], raised(rx)
    world.changes[RX] = fault
    assert world.run_until(lambda: rx.alarms == {f"main {type} link alarm"}, within_s), rx.alarms
    world.changes[RX] = None
    assert world.run_until(lambda: not rx.alarms, 15), rx.alarms
    assert raised(rx) == [*before, f"main {type} link"]


def live_through(seed):
    """Faults and harmless troubles by turns, in any order."""
    chance, world = random.Random(seed), SoundWorld()
    tx, rx = world.two_ends(chance.choice([0, 4, 30]))
    world.run(9)

    def for_a_while(begin, end):
        begin()
        world.run(chance.uniform(0.2, 3))
        end()

    def change(tap, how):
        return lambda: for_a_while(lambda: world.changes.update({tap: how}), world.changes.clear)

    def cut():
        for_a_while(lambda: setattr(world, "loses", lambda *_: True), lambda: None)
        world.loses = lambda *_: False

    def pause():
        for_a_while(lambda: setattr(world, "at_source", "silence"), lambda: None)
        world.at_source = None

    troubles = [change(TX, "stall"), change(TX, "no card"), change(RX, "no card"), cut, pause]
    troubles.append(tx.restart)
    chance.shuffle(troubles)
    for trouble, fault in zip(troubles, chance.sample(list(FAULTS), len(FAULTS)), strict=True):
        before = raised(rx)
        trouble()
        world.run(8)
        assert raised(rx) == before
        assert rx.status.links["main"].lip_sync_ms == pytest.approx(0, abs=1)
        suffer(world, rx, fault)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_each_fault_is_told_truly_and_no_trouble_of_the_boxes_is_one(seed):
    live_through(seed)


def test_status_has_the_meters_and_what_the_link_does(world):
    _, rx = settled(world, audio={"lip_sync_trim_ms": 20})
    status = status_json(rx.status)
    sound, link = status["inputs"]["program"]["audio"], status["links"]["main"]
    assert (sound["content"], list(sound["levels_dbfs"])) == ("programme", ["left", "right"])
    assert sound["short_term_lufs"] == pytest.approx(-23, abs=2)
    assert link["lip_sync_ms"] == pytest.approx(-20, abs=0.5)
    assert link["audio"]["gain_db"] == pytest.approx(0, abs=0.3)
    assert link["audio"]["side_channel_kbps"] < 6
    assert "-20 ms" in render(status)


def test_sound_that_falls_behind_is_lip_sync_alone(world):
    _, rx = settled(world)
    world.delays[RX] += 3
    assert world.run_until(lambda: rx.alarms == {"main lip_sync link alarm"}, 10)
    assert rx.board.alarms[0].detail == "sound is 300 ms late"
    world.delays[RX] -= 3
    assert world.run_until(lambda: not rx.alarms, 10)
    assert raised(rx) == ["main lip_sync link"]


def test_a_silence_is_stored_with_its_own_length(world):
    _, rx = settled(world)
    world.changes[RX] = "left dead"
    world.run(2)
    world.changes.clear()
    world.run(2)
    cleared = rx.changes[-1]
    assert (cleared.end - cleared.alarm.since).total_seconds() == pytest.approx(2, abs=0.03)


def test_dropouts_warn_then_alarm_and_count_against_the_link(world):
    _, rx = settled(world)
    for severity in ("warning", "warning", "alarm"):
        world.changes[RX] = "dropout"
        world.run(0.1)
        world.changes.clear()
        assert world.run_until(lambda: rx.alarms, 1)
        assert rx.alarms == {f"main audio_dropout link {severity}"}
        assert world.run_until(lambda: not rx.alarms, 3)
        world.run(4)
    booked = [each.end_s - each.start_s for each in rx.core.take_bookings() if each.kind == "link"]
    assert booked == pytest.approx([0.03] * 3, abs=0.015)


@pytest.mark.parametrize("how", ["silence", "stall"])
def test_a_long_silence_that_was_sent_is_a_warning_at_both_ends(world, how):
    tx, rx = settled(world, audio=SHORT, tx_audio=SHORT)
    world.at_source, world.changes[TX] = "silence", how
    world.run(9)
    assert (rx.alarms, tx.alarms) == (
        {"main silence source warning"},
        {"program silence source warning"},
    )
    world.at_source = world.changes[TX] = None
    assert world.run_until(lambda: not rx.alarms | tx.alarms, 6)


@pytest.mark.parametrize("delay", [4, 30])
def test_a_silence_stays_the_sources_while_its_sound_is_on_the_way_back(world, delay):
    tx, rx = world.two_ends(delay, audio=SHORT)
    world.run(8)
    world.at_source, world.changes[TX] = "silence", "stall"
    world.run(12)
    world.at_source = world.changes[TX] = None
    world.run(8)
    assert set(raised(rx)) == {"main silence source"} and not rx.alarms
    assert tx.status.inputs["program"].audio.gaps == 0


def test_a_lone_box_alarms_on_silence_outside_the_expected_hours(world):
    hours = {"timezone": "UTC", "expected": [{"from": "00:00", "to": "01:00"}]}
    boxes = world.box("a", audio=SHORT), world.box("b", audio=SHORT, alarms=hours)
    world.at_source = "silence"
    world.run(3)
    assert [box.alarms for box in boxes] == [{"program silence unknown alarm"}, set()]
    boxes[0].reload(restarted=["program"])
    world.run(3)
    assert not boxes[0].alarms


def test_an_estimator_relays_the_sound_and_has_the_alarm(world):
    world.box("tx", peers=["hub"], audio=True)
    world.box("rx", peers=["hub"], audio=True)
    link = LINK | {"to": RX, "audio": {"max_gain_db": 30}}
    hub = world.box("hub", inputs=[], peers=["tx", "rx"], links={"main": link})
    world.changes[RX] = "quiet"
    world.run(6)
    assert hub.status.links["main"].audio.gain_db == pytest.approx(-20, abs=0.5)
    world.changes[RX] = None
    world.run(2)
    suffer(world, hub, "silence")


def test_a_box_of_the_first_release_is_sent_no_sound_and_is_named(world):
    tx, rx = world.two_ends()
    for box in (tx, rx):
        box.step = as_first_release(box.step)
    world.run(5)
    link = rx.status.links["main"]
    assert link.locked and "earlier release" in link.audio.note and rx.status.state == "ok"
    assert not any(is_sound_packet(message[4:]) for _, message in tx.sent)


def as_first_release(step):
    def older(message):
        kind, body = unwrap(message)
        if kind is not MessageKind.STATEMENT:
            return message
        fields = json.loads(body)
        wants = [
            {"feed": each["feed"], "channel": each["channel"]} for each in fields.get("wants", ())
        ]
        return wrap(kind, json.dumps({"feeds": fields["feeds"], "wants": wants}).encode())

    return lambda: [(peer, older(message)) for peer, message in step()]


def test_an_alarm_is_not_held_once_the_source_has_no_sound_set(world):
    tx, rx = settled(world)
    world.changes[RX] = "swap"
    assert world.run_until(lambda: rx.alarms, 5)
    tx.reload(restarted=["program"], peers=["rx"])
    assert world.run_until(lambda: not rx.alarms, 5)
    assert rx.status.links["main"].audio.note == "tx/program: audio is not set there"


def test_an_opt_out_may_have_its_own_sound(world):
    _, rx = settled(world)
    rx.core.opt_out("main", 6, rx.now_s, rx.wall)
    world.changes[RX] = "another"
    world.run(5.5)
    world.changes.clear()
    world.run(4)
    assert not rx.changes and rx.status.links["main"].audio.compared


@pytest.mark.parametrize(
    ("leg", "fault", "alarm"),
    [
        pytest.param("a", "silence", "feed/a silence link", marks=pytest.mark.slow),
        ("a", "left dead", "feed/a silence link"),
        pytest.param("b", "stall", "feed/b silence link", marks=pytest.mark.slow),
        ("b", "another", "feed audio_mismatch unknown"),
    ],
)
def test_a_pairs_legs_are_held_against_each_other(world, leg, fault, alarm):
    box = world.box("rx", inputs=["a", "b"], audio=SHORT, pairs={"feed": {"a": "a", "b": "b"}})
    world.delays["rx/b"] = 3
    world.run(4)
    world.changes[f"rx/{leg}"] = fault
    world.run(5)
    assert box.alarms == {f"{alarm} alarm"}
    world.changes.clear()
    assert world.run_until(lambda: not box.alarms, 6) and raised(box) == [alarm]
