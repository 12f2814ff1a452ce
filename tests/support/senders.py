"""Live streams on loopback: real FFmpeg senders, and a network that misbehaves."""

import heapq
import itertools
import random
import select
import socket
import subprocess
import threading
import time

import pytest

from tests.support.fleet import free_port, program, running
from tests.support.transport import FFMPEG
from vidwatch.ports import NoSignal
from vidwatch_drivers.capture.network.srt import library


def udp_port():
    return free_port(socket.SOCK_DGRAM)


def need_srt():
    try:
        library()
    except NoSignal as error:
        pytest.skip(str(error))


def sending(file, url, *options, loop=True, prefix=()):
    """A context in which FFmpeg plays a file at its own pace."""
    muxer = "rtp_mpegts" if url.startswith("rtp") else "mpegts"
    played = ("-re", "-stream_loop", -1 if loop else 0, "-i", file, "-map", "0", "-c", "copy")
    command = [*prefix, program("ffmpeg"), *FFMPEG, *played, *options, "-f", muxer, url]
    return running(command, stderr=subprocess.DEVNULL)


def frames_from(source, count, within_s=30):
    frames, reason, deadline_s = [], None, time.monotonic() + within_s
    while len(frames) < count:
        assert time.monotonic() < deadline_s, f"{len(frames)} frames came: {reason}"
        try:
            frames.append(source.read(0.1))
        except NoSignal as error:
            reason = error
    return frames


def reason_from(source, words, within_s=30):
    reason, deadline_s = "", time.monotonic() + within_s
    while words not in reason:
        assert time.monotonic() < deadline_s, reason
        try:
            source.read(0.1)
        except NoSignal as error:
            reason = str(error)
    return reason


class BadNetwork:
    """Passes datagrams on to a port on loopback, and any answers back.

    It holds each for up to `jitter_s`, in order unless it `reorders`, and loses the next `lose`.
    Like a router, it keeps senders apart.
    """

    def __init__(self, to_port, jitter_s=0.0, *, reorders=False):
        self.jitter_s, self.lose, self.loss_share = jitter_s, 0, 0.0
        self._target, self._reorders = ("127.0.0.1", to_port), reorders
        self._inlet = socket.socket(type=socket.SOCK_DGRAM)
        self._inlet.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        self._inlet.bind(("127.0.0.1", 0))
        self.port = self._inlet.getsockname()[1]
        self._outlets = {}
        self._held, self._order, self._chance = [], itertools.count(), random.Random(0)
        self._until_s, self._closed = 0.0, False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def stall(self, seconds):
        """Nothing is lost, and it all comes in a burst."""
        self._until_s = time.monotonic() + seconds

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._closed = True
        self._thread.join()
        for each in (self._inlet, *self._outlets.values()):
            each.close()

    def _run(self):
        while not self._closed:
            wait_s = min(0.1, max(0, self._held[0][0] - time.monotonic())) if self._held else 0.1
            ready, _, _ = select.select([self._inlet, *self._outlets.values()], [], [], wait_s)
            if self._inlet in ready:
                self._take(*self._inlet.recvfrom(65536))
            for sender, outlet in self._outlets.items():
                if outlet in ready:
                    self._inlet.sendto(outlet.recv(65536), sender)
            while self._held and self._held[0][0] <= time.monotonic():
                _, _, sender, datagram = heapq.heappop(self._held)
                self._outlets[sender].sendto(datagram, self._target)

    def _take(self, datagram, sender):
        if sender not in self._outlets:
            self._outlets[sender] = socket.socket(type=socket.SOCK_DGRAM)
        if self.lose or self._chance.random() < self.loss_share:
            self.lose = max(0, self.lose - 1)
            return
        due_s = max(self._until_s, time.monotonic() + self._chance.uniform(0, self.jitter_s))
        self._until_s = self._until_s if self._reorders else due_s
        heapq.heappush(self._held, (due_s, next(self._order), sender, datagram))
