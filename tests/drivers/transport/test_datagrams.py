import random

import pytest

from tests.support.transport import service
from vidwatch.status import StreamStatus
from vidwatch_drivers.transport.datagrams import Break, DatagramFilter

DATA = b"".join(service())
PLAIN = [DATA[at : at + 1316] for at in range(0, len(DATA), 1316)]


def rtp(first=65500, ssrc=b"ssrc", payloads=PLAIN):
    return [
        b"\x80\x21" + ((first + n) % 65536).to_bytes(2) + bytes(4) + ssrc + payload
        for n, payload in enumerate(payloads)
    ]


def filtered(*bursts, apart_s=0.002):
    """A burst is datagrams, each alone or as (sender, datagram), or a pause in seconds."""
    status, passed, now_s = StreamStatus(), [], 0.0
    port = DatagramFilter(status)
    for burst in (*bursts, 1.0):
        for item in [None] if isinstance(burst, float) else burst:
            now_s += burst if item is None else apart_s
            if item is not None:
                port.add(*(item if isinstance(item, tuple) else ("encoder", item)), now_s)
            passed += port.take(now_s)
    return passed, status


def test_rtp_is_put_back_in_order_through_its_wrap_and_copies_are_dropped():
    chance, sent = random.Random(0), rtp()
    late = sorted([*range(1, len(sent)), 5, 70], key=lambda n: n + chance.uniform(0, 30))
    passed, status = filtered([sent[0], *(sent[n] for n in late)])
    assert (passed, status.rtp_lost_packets, status.junk_datagrams) == (PLAIN, 0, 0)


def test_a_missing_rtp_packet_is_waited_for_no_longer_than_the_window():
    sent = rtp()
    passed, status = filtered(sent[:10], sent[13:], sent[10:11])
    assert (passed, status.rtp_lost_packets) == (PLAIN[:10] + PLAIN[13:], 3)


def test_a_stall_does_not_use_up_the_window():
    sent = rtp()
    passed, status = filtered(sent[:10], sent[11:13], 0.6, sent[13:15], sent[10:11], sent[15:])
    assert (passed, status.rtp_lost_packets) == (PLAIN, 0)


@pytest.mark.parametrize(("first", "lost"), [(10_010, 10_000), (50_000, 0), (2, 0)])
def test_rtp_goes_on_after_a_long_outage_or_a_new_numbering(first, lost):
    passed, status = filtered(rtp(0)[:10], 3.0, rtp(first)[:10])
    assert (passed, status.rtp_lost_packets) == (2 * PLAIN[:10], lost)


def test_rtp_headers_may_have_sources_an_extension_and_padding():
    dressed = [b"\xb1" + each[1:12] + b"csrc\0\0\0\1more" + each[12:] + b"\0\0\3" for each in rtp()]
    assert filtered(dressed)[0] == PLAIN


@pytest.mark.parametrize("sent", [PLAIN, rtp()], ids=["udp", "rtp"])
@pytest.mark.parametrize("sender", ["encoder", "stranger"])
def test_junk_is_counted_and_dropped(sent, sender):
    chance = random.Random(0)
    sizes = [0, 1, 12, 187, 189, 1316, 1328, 1472, 9000]
    junk = [(sender, chance.randbytes(chance.choice(sizes))) for _ in sent]
    passed, status = filtered([item for pair in zip(junk, sent, strict=True) for item in pair])
    assert (passed, status.junk_datagrams) == (PLAIN, len(junk))


def test_a_second_sender_is_junk_until_the_first_stops():
    both = [item for each in PLAIN[:10] for item in (each, ("spare", each))]
    passed, status = filtered(both, [("spare", each) for each in PLAIN[10:]])
    assert passed == [*PLAIN[:10], Break.NEW_SENDER, *PLAIN[9:]] and status.junk_datagrams == 9


def test_datagrams_need_not_end_with_a_packet():
    sent, at = [], 0
    for packets in [8, 3, 9, 16, 10, 1, 47, 24] * 4:  # FFmpeg starts afresh with each picture
        picture, at = DATA[at : at + 188 * packets], at + 188 * packets
        sent += [picture[n : n + 1472] for n in range(0, len(picture), 1472)]
    passed, status = filtered(sent)
    assert (passed, status.junk_datagrams) == (sent, 0)
