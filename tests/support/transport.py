"""Transport streams for tests: made packet by packet from the standard, or coded by FFmpeg."""

import functools
import subprocess
from collections import Counter

from tests.support.fleet import program
from vidwatch.status import StreamStatus
from vidwatch_drivers.transport.demultiplexer import Demultiplexer

PMT_PID, VIDEO_PID, AUDIO_PID = 0x1000, 0x100, 0x101
FFMPEG = ("-nostdin", "-v", "error", "-y")
PICTURE = "-f lavfi -i testsrc2=160x96:25,scroll=h=0.01"
CODECS = {
    "mpeg2video": "-c:v mpeg2video -q:v 2 -bf 2 -g 12",
    "h264": "-c:v libx264 -preset veryfast -crf 16 -g 12 -sc_threshold 0",
    "hevc": "-c:v libx265 -preset ultrafast -crf 16 -g 12 -x265-params log-level=none:pools=1",
}


def crc(data):
    value = 0xFFFFFFFF
    for byte in data:
        value ^= byte << 24
        for _ in range(8):
            value = (value << 1 ^ 0x104C11DB7) if value & 1 << 31 else value << 1
    return value.to_bytes(4)


@functools.cache
def section(table, extension, body):
    head = bytes([table]) + (0xB000 | len(body) + 9).to_bytes(2) + extension.to_bytes(2)
    return (whole := head + b"\xc1\0\0" + body) + crc(whole)


def pat(*services):
    return section(0, 1, b"".join(n.to_bytes(2) + (0xE000 | p).to_bytes(2) for n, p in services))


def pmt(number, video_pid, kind=0x1B):
    tracks = (kind, video_pid), (0x03, video_pid + 1)
    loop = b"".join(bytes([k]) + (0xE000 | pid).to_bytes(2) + b"\xf0\0" for k, pid in tracks)
    return section(2, number, (0xE000 | video_pid).to_bytes(2) + b"\xf0\0" + loop)


def sdt(number, name):
    about = b"\x01\0" + bytes([len(name)]) + name
    descriptor = bytes([0x48, len(about)]) + about
    entry = number.to_bytes(2) + b"\xfc" + (0x8000 | len(descriptor)).to_bytes(2) + descriptor
    return section(0x42, 1, b"\0\1\xff" + entry)


def pes(time_s, data, stream=0xE0):
    ticks = round(time_s * 90_000) % 2**33
    stamp = (
        0x21_0001_0001 | ticks >> 30 << 33 | (ticks >> 15 & 0x7FFF) << 17 | (ticks & 0x7FFF) << 1
    )
    return b"\0\0\1" + bytes([stream]) + b"\0\0\x80\x80\x05" + stamp.to_bytes(5) + data


class Muxer:
    def __init__(self):
        self.packets = []
        self._counts = Counter()

    def packet(self, pid, payload=b"", *, start=False, pcr_s=None, flagged=False):
        field = b""
        if pcr_s is not None or flagged or len(payload) < 184:
            field = bytes([0x80 * flagged | 0x10 * (pcr_s is not None)])
            if pcr_s is not None:
                field += (round(pcr_s * 90_000) % 2**33 << 15 | 0x7E00).to_bytes(6)
            size = 183 - len(payload)
            field = bytes([size]) + field.ljust(size, b"\xff")[:size]
        self._counts[pid] += bool(payload)
        control = 0x20 * bool(field) | 0x10 * bool(payload) | (self._counts[pid] - 1) % 16
        head = b"\x47" + (0x4000 * start | pid).to_bytes(2) + bytes([control])
        self.packets.append(head + field + payload)

    def unit(self, pid, data):
        for at in range(0, len(data), 184):
            self.packet(pid, data[at : at + 184], start=at == 0)

    def table(self, pid, data):
        self.unit(pid, b"\0" + data)


def service(seconds=2.0, *, without=lambda part, time_s: False, pcr=lambda time_s: time_s):
    """The packets of service 1, at a constant rate. A part that is left out gives null packets."""
    muxer = Muxer()
    for step in range(round(seconds * 50)):
        time_s, had = step / 50, len(muxer.packets)
        if not without("PAT", time_s):
            muxer.table(0, pat((1, PMT_PID)))
        if not without("PMT", time_s):
            muxer.table(PMT_PID, pmt(1, VIDEO_PID))
        if not without("PCR", time_s):
            muxer.packet(VIDEO_PID, pcr_s=pcr(time_s))
        muxer.unit(VIDEO_PID, pes(time_s, bytes((step + n) % 251 for n in range(600))))
        if not without("audio", time_s):
            muxer.unit(AUDIO_PID, pes(time_s, bytes(50), 0xC0))
        while len(muxer.packets) < had + 10:
            muxer.packet(0x1FFF, bytes(184))
    return muxer.packets


def pid_of(packet):
    return int.from_bytes(packet[1:3]) & 0x1FFF


def packets_of(data):
    return [data[at : at + 188] for at in range(0, len(data), 188)]


def with_bits(packet, place, bits):
    return packet[:place] + bytes([packet[place] ^ bits]) + packet[place + 1 :]


def demultiplexed(data, wanted=None, chunk=7 * 188):
    data, demultiplexer, found = b"".join(data), Demultiplexer(wanted), []
    for at in range(0, len(data), chunk):
        found += demultiplexer.feed(data[at : at + chunk])
    return demultiplexer, found + demultiplexer.finish()


def errors_in(packets, **options):
    return demultiplexed(packets, **options)[0].status.errors_since(StreamStatus())


def plain_continuity_errors(packets):
    """ISO/IEC 13818-1, 2.4.3.3, one packet at a time."""
    last, copies, errors = {}, Counter(), 0
    for packet in packets:
        pid = pid_of(packet)
        before, last[pid] = last.get(pid), packet
        if pid == 0x1FFF or before is None:
            continue
        has_payload = packet[3] >> 4 & 1
        copies[pid] = copies[pid] + 1 if has_payload and packet == before else 0
        is_flagged = packet[3] & 0x20 and packet[4] and packet[5] & 0x80
        if copies[pid]:
            errors += copies[pid] > 1
        elif not is_flagged:
            errors += (before[3] + has_payload) % 16 != packet[3] % 16
    return errors


def ffmpeg(arguments, *more):
    *words, output = *arguments.split(), *map(str, more)
    command = [program("ffmpeg"), *FFMPEG, *words, "-threads", "1", output]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout


@functools.cache
def coded(codec="h264", frames=100, options="", picture=PICTURE):
    return ffmpeg(f"{picture} -frames:v {frames} {CODECS[codec]} {options} -f mpegts -")


def picture_starts(packets):
    """Where each picture begins, in decoding order."""
    return [n for n, each in enumerate(packets) if pid_of(each) == VIDEO_PID and each[1] & 0x40]


def two_services():
    return ffmpeg(
        f"{PICTURE} -f lavfi -i testsrc2=128x64:25 -map 0 -map 1 -t 2 "
        f"{CODECS['h264']} -program title=One:program_num=1:st=0 "
        "-program title=Télé:program_num=4101:st=1 -f mpegts -"
    )


def with_sound(seconds=4, codec="h264", options=""):
    picture = f"{PICTURE} -f lavfi -i sine=r=48000 -t {seconds}"
    return coded(codec, 25 * seconds, f"-c:a mp2 -b:a 64k {options}", picture)
