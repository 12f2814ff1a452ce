"""Whatever comes to a stream's port, or lies in a recording, does no lasting harm."""

import contextlib
import random

from hypothesis import given
from hypothesis import strategies as st

from tests.fuzz.damage import FEW, OCTETS, damaged_bytes, edited, edits
from tests.fuzz.uses import publish
from tests.support.transport import (
    PMT_PID,
    VIDEO_PID,
    Muxer,
    coded,
    crc,
    pat,
    pes,
    pmt,
    sdt,
    service,
)
from vidwatch.config.detectors import DetectorSettings
from vidwatch.errors import InputError
from vidwatch.events import State
from vidwatch.frame import Frame
from vidwatch.picture.analyser import Analyser
from vidwatch.status import BoxStatus, InputStatus, StreamStatus
from vidwatch.stream_url import stream_url
from vidwatch_drivers.transport.datagrams import DatagramFilter
from vidwatch_drivers.transport.demultiplexer import Demultiplexer, video_with
from vidwatch_drivers.video.presenter import Presenter
from vidwatch_drivers.video.track import TrackDecoder

SOUND = service(0.2)
TABLES = [(0, pat((1, PMT_PID))), (PMT_PID, pmt(1, VIDEO_PID)), (0x11, sdt(1, b"\x15One"))]
PAYLOADS = [b"".join(SOUND[at : at + 7]) for at in range(0, 98, 7)]


def as_rtp(number, payload):
    return b"\x80\x21" + number.to_bytes(2) + b"timessrc" + payload


def with_good_crc(section):
    """So that it reaches the table's parser."""
    body = section[3:-4]
    head = section[:1] + (0xB000 | len(body) + 4).to_bytes(2)
    return head + body + crc(head + body)


def assert_recovers(data, chunk):
    demultiplexer = Demultiplexer(pick=video_with(0))
    for at in range(0, len(data), chunk):
        demultiplexer.feed(data[at : at + chunk])
        demultiplexer.why_no_picture()
    publish(BoxStatus("rx", State.OK, {"feed": InputStatus(stream=demultiplexer.status)}))
    *_, last = (each for each in demultiplexer.feed(b"".join(SOUND)) if each.track.is_video)
    assert (len(last.data), last.damaged, demultiplexer.why_no_picture()) == (600, False, None)


@FEW
@given(
    st.lists(st.tuples(st.integers(0, len(SOUND) - 1), edits(24), st.integers(0, 400)), max_size=8),
    st.integers(100, 4000),
)
def test_any_transport_packet_header_is_survived(changes, chunk):
    packets = list(SOUND)
    for index, octets, length in changes:
        packets[index] = edited(packets[index], octets)[: length + 1]
    assert_recovers(b"".join(packets), chunk)


@FEW
@given(
    st.lists(
        st.one_of(st.tuples(st.just(pid), damaged_bytes(table)) for pid, table in TABLES),
        min_size=1,
        max_size=6,
    )
)
def test_any_transport_table_with_a_good_crc_is_survived(tables):
    muxer = Muxer()
    for pid, table in (*TABLES, *tables):
        muxer.table(pid, with_good_crc(table))
        muxer.unit(VIDEO_PID, pes(0, bytes(200)))
    assert_recovers(b"".join(muxer.packets), 1316)


@FEW
@given(st.lists(damaged_bytes(pes(1, bytes(20))), min_size=1, max_size=4))
def test_any_transport_pes_header_is_survived(units):
    muxer = Muxer()
    for pid, table in TABLES:
        muxer.table(pid, table)
    for unit in units:
        muxer.unit(VIDEO_PID, unit)
        muxer.unit(VIDEO_PID + 1, unit)
    assert_recovers(b"".join(muxer.packets), 1316)


DATAGRAMS = (
    st.binary(max_size=400)
    | damaged_bytes(PAYLOADS[0])
    | st.integers(0, 65535).map(lambda number: as_rtp(number, PAYLOADS[1]))
    | edits(16).map(lambda changes: edited(as_rtp(1, PAYLOADS[1]), changes))
)


@FEW
@given(st.lists(st.tuples(OCTETS, DATAGRAMS, st.floats(0, 2)), max_size=20), st.booleans())
def test_after_any_datagrams_a_transport_stream_gets_through(datagrams, is_rtp):
    port, now_s = DatagramFilter(StreamStatus()), 0.0
    for sender, datagram, pause_s in datagrams:
        port.add(sender % 6, datagram, now_s := now_s + pause_s)
        port.take(now_s)
    passed = []
    for number, payload in enumerate(PAYLOADS):
        port.add("encoder", as_rtp(number, payload) if is_rtp else payload, now_s := now_s + 0.2)
        passed += port.take(now_s)
    assert passed[-5:] == PAYLOADS[-5:]


@FEW
@given(st.sampled_from(["h264", "mpeg2video", "hevc"]), edits(120), st.integers(0, 255))
def test_no_size_from_a_transport_stream_reaches_a_kernel_unchecked(codec, changes, seed):
    """The first bytes of a key frame hold its size, depth and rate."""
    demultiplexer, chance = Demultiplexer(), random.Random(seed)
    first, *units = demultiplexer.feed(coded(codec))[:10]
    first.data = edited(first.data, changes)
    hit = chance.choice(units)
    hit.data = edited(hit.data, [(chance.randrange(64), seed)])
    decoder, presenter, shown = TrackDecoder(demultiplexer.status), Presenter(), []
    with contextlib.suppress(InputError):
        for unit in (first, *units):
            shown += presenter.add(decoder.decode(unit))
        shown += presenter.add(decoder.finish()) + presenter.finish()
    for each in shown[:1] + shown[-1:]:
        assert each.planes[0].shape == (each.format.height, each.format.width)
        Analyser(each.format, DetectorSettings()).analyse(Frame(each.format, *each.planes, 0, 0.0))


@FEW
@given(damaged_bytes(b"srt://[::1]:9000?mode=listener&latency=120&passphrase=0123456789abcdef"))
def test_a_transport_url_is_read_or_refused_and_its_passphrase_never_shown(text):
    try:
        url = stream_url(text.decode("latin-1"))
    except ValueError as error:
        assert "0123456789" not in str(error)
    else:
        assert "0123456789abcdef" not in f"{url} {url!r}"
