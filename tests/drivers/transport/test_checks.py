import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.shared import shared
from tests.support.transport import (
    AUDIO_PID,
    PMT_PID,
    VIDEO_PID,
    Muxer,
    demultiplexed,
    errors_in,
    packets_of,
    pat,
    pes,
    pid_of,
    plain_continuity_errors,
    pmt,
    sdt,
    service,
    with_bits,
)
from vidwatch_drivers.transport.demultiplexer import Demultiplexer

SOUND = service()
VIDEO = [n for n, each in enumerate(SOUND) if pid_of(each) == VIDEO_PID and each[3] & 0x10]


def changed(index, *replacements):
    return [*SOUND[:index], *replacements, *SOUND[index + 1 :]]


@pytest.mark.parametrize("chunk", [1, 187, 1472, 10**6])
@pytest.mark.parametrize("dress", [lambda p: p, lambda p: bytes(4) + p, lambda p: p + bytes(16)])
def test_a_sound_stream_reads_alike_however_it_is_cut(chunk, dress):
    demultiplexer, found = demultiplexed(map(dress, SOUND[:100]), chunk=chunk)
    assert [(each.pts_s, each.data[0], len(each.data)) for each in found] == [
        (pytest.approx(n / 50), n, 600) for n in range(10)
    ]
    assert demultiplexer.status.packets == 100 and not errors_in(map(dress, SOUND))


@given(st.randoms(), st.sampled_from([188, 1316, 20_000]))
def test_continuity_errors_are_counted_as_the_standard_says(chance, chunk):
    packets = SOUND[:300]
    for _ in range(chance.randrange(12)):
        at = chance.randrange(20, len(packets) - 2)
        match chance.choice(["lose", "copy", "swap"]):
            case "lose":
                del packets[at : at + chance.choice([1, 2, 7, 37])]
            case "copy":
                packets[at:at] = [packets[at]] * chance.randint(1, 3)
            case "swap":
                packets[at : at + 2] = packets[at + 1], packets[at]
        packets += SOUND[300:340] if len(packets) < 60 else []
    counted = errors_in(packets, chunk=chunk).get("continuity_errors", 0)
    assert counted == plain_continuity_errors(packets)


def test_one_duplicate_is_allowed_and_left_out_and_a_second_is_an_error():
    twice, thrice = (changed(VIDEO[41], *[SOUND[VIDEO[41]]] * n) for n in (2, 3))
    assert errors_in(twice) == {} and errors_in(thrice) == {"continuity_errors": 1}
    assert demultiplexed(thrice)[1] == demultiplexed(SOUND)[1]


def test_fifteen_lost_packets_do_not_pass_for_a_duplicate():
    lost = set(VIDEO[41:56])
    packets = [p for n, p in enumerate(SOUND) if n not in lost and (n in VIDEO or n < 100)]
    assert errors_in(packets)["continuity_errors"] == 1


@pytest.mark.parametrize("flagged", [False, True])
def test_the_discontinuity_flag_excuses_the_counter_and_the_pcr(flagged):
    after = service(pcr=lambda time_s: time_s + 500)
    after[2] = with_bits(after[2], 5, 0x80 * flagged)
    packets = SOUND[:30] + [each for each in after[:30] if pid_of(each) == VIDEO_PID]
    expected = {"continuity_errors": 1, "pcr_discontinuity_errors": 1}
    assert errors_in(packets) == ({} if flagged else expected)


def test_a_real_broadcast_with_losses():
    packets = packets_of(shared("footage/tv-damaged.ts").read_bytes())
    assert errors_in(packets) == {"continuity_errors": plain_continuity_errors(packets)}
    assert errors_in(p for p in packets if pid_of(p) == 620)["continuity_errors"] == 16


def test_a_loss_damages_its_own_pes_packet_alone():
    demultiplexer, found = demultiplexed(changed(VIDEO[41]))
    assert [n for n, each in enumerate(found) if each.damaged] == [10]
    assert demultiplexer.status.service_errors == 1


def test_a_lost_start_does_not_damage_the_pes_packet_before_it():
    _, found = demultiplexed(changed(VIDEO[40]))
    assert not any(each.damaged for each in found) and len(found) == 99
    assert [each.pts_s for each in found if each.follows_gap] == [0.22]


@pytest.mark.parametrize(
    ("packets", "errors"),
    [
        (changed(104, with_bits(with_bits(SOUND[104], 1, 0x80), 3, 5)), {"transport_errors": 1}),
        (changed(109, with_bits(SOUND[109], 0, 1)), {"sync_byte_errors": 1}),
        (changed(109, SOUND[109], bytes(777)), {"sync_byte_errors": 2, "sync_losses": 1}),
        (changed(100, with_bits(SOUND[100], 186, 1)), {"crc_errors": 1}),
        (changed(100, with_bits(SOUND[100], 3, 0x80)), {"pat_errors": 1}),
        (changed(100, SOUND[100][:4] + SOUND[101][4:]), {"pat_errors": 1}),
        (changed(101, with_bits(SOUND[101], 3, 0x80)), {"pmt_errors": 1}),
        (service(without=lambda part, t: part == "PAT" and 0.51 < t < 0.99), {}),
        (service(without=lambda part, t: part == "PAT" and 0.51 < t < 1.05), {"pat_errors": 1}),
        (service(without=lambda part, t: part == "PMT" and t > 0.2), {"pmt_errors": 1}),
        (service(6, without=lambda part, t: part == "audio" and 0.2 < t < 4.8), {}),
        (service(6, without=lambda part, t: part == "audio" and t > 0.2), {"pid_errors": 1}),
        (service(without=lambda part, t: part == "PCR" and round(50 * t) % 5), {}),
        (
            service(without=lambda part, t: part == "PCR" and 0.51 < t < 0.61),
            {"pcr_repetition_errors": 1, "pcr_discontinuity_errors": 1},
        ),
        (service(pcr=lambda t: t + 3 * (t > 1)), {"pcr_discontinuity_errors": 1}),
        (service(pcr=lambda t: 10 + t - 0.5 * (t > 1)), {"pcr_discontinuity_errors": 1}),
        (service(pcr=lambda t: t + 2**33 / 90_000 - 1), {}),
    ],
    ids=lambda value: "+".join(value) or "none" if isinstance(value, dict) else "",
)
@pytest.mark.parametrize("chunk", [1316, 10**6])
def test_each_fault_is_counted_under_its_own_name(packets, errors, chunk):
    assert errors_in(packets, chunk=chunk) == errors


def test_a_pcr_that_has_gone_is_missing():
    demultiplexer = Demultiplexer()
    demultiplexer.feed(b"".join(service(without=lambda part, t: part == "PCR" and t > 0.5)))
    demultiplexer.run_free(1.5)
    demultiplexer.feed(SOUND[9])
    assert demultiplexer.status.missing == ("PCR on PID 256",)
    assert demultiplexer.status.pcr_repetition_errors == 1


def multiplex(scrambled=(), name=b"Two"):
    muxer = Muxer()
    for step in range(60):
        muxer.table(0, pat((1, PMT_PID), (2, PMT_PID + 1)))
        muxer.table(0x11, sdt(2, name))
        for number, pid in ((1, 0x100), (2, 0x200)):
            muxer.table(PMT_PID + number - 1, pmt(number, pid))
            muxer.packet(pid, pcr_s=step / 25)
            muxer.unit(pid, pes(step / 25, bytes([number])))
            if (number, step) in scrambled:
                muxer.packets[-1] = with_bits(muxer.packets[-1], 3, 0x80)
    return muxer.packets


@pytest.mark.parametrize(("wanted", "number"), [(None, 1), (2, 2), ("two", 2)])
def test_a_service_is_chosen_by_number_or_name(wanted, number):
    demultiplexer, found = demultiplexed(multiplex(), wanted)
    assert demultiplexer.status.service == number
    assert {each.data for each in found} == {bytes([number])}


def test_with_none_chosen_a_clear_service_is_taken_and_kept():
    assert demultiplexed(multiplex({(1, n) for n in range(60)}))[0].status.service == 2
    demultiplexer, _ = demultiplexed(multiplex({(1, n) for n in range(5, 60)}))
    assert demultiplexer.why_no_picture() == "service 1 is scrambled"


def test_an_absent_service_is_told_with_those_that_there_are():
    reason = demultiplexed(multiplex(), 3)[0].why_no_picture()
    assert reason == "there is no service 3; the stream has 1, 2 (Two)"


@pytest.mark.parametrize(
    ("name", "text"),
    [
        (b"T\xc2el\xc2e", "Télé"),
        (b"\x01\xbf\xd5\xe0", "Пер"),
        (b"\x10\0\x02\xa3\xf3d\xbc", "Łódź"),
        (b"\x15" + "日本".encode(), "日本"),
        (b"\x86A\x87\x1b\r\nB", "AB"),
    ],
)
def test_names_are_read_in_their_character_table(name, text):
    assert demultiplexed(multiplex(name=name), 2)[0].status.service_name == text


def test_a_new_pmt_is_followed_from_its_own_packet_even_with_the_old_version_number():
    muxer = Muxer()
    muxer.table(0, pat((1, PMT_PID)))
    for step, (pid, kind) in enumerate([(0x100, 0x1B)] * 2 + [(0x300, 0x02)] * 2):
        muxer.table(PMT_PID, pmt(1, pid, kind))
        muxer.unit(pid, pes(step, b"picture"))
    _, found = demultiplexed(muxer.packets, chunk=10**6)
    assert [each.track.codec for each in found] == ["h264"] * 2 + ["mpeg2video"] * 2


def test_all_tracks_share_a_time_base_through_the_wrap():
    muxer, start_s = Muxer(), 2**33 / 90_000 - 1
    muxer.table(0, pat((1, PMT_PID)))
    muxer.table(PMT_PID, pmt(1, VIDEO_PID))
    for step in range(4):
        muxer.unit(VIDEO_PID, pes(start_s + step, b"picture"))
        muxer.unit(AUDIO_PID, pes(start_s + step - 0.5, b"sound", 0xC0))
    demultiplexer = Demultiplexer(pick=lambda service: service.tracks)
    found = demultiplexer.feed(b"".join(muxer.packets)) + demultiplexer.finish()
    assert [each.pts_s - start_s for each in found] == pytest.approx(
        [0, -0.5, 1, 0.5, 2, 1.5, 3, 2.5], abs=1e-4
    )
