"""Sound from a sound card. Any trouble closes it, and it is opened afresh with back-off."""

import errno
import logging
import math
import statistics
import time
from collections import deque
from collections.abc import Callable, Sequence

from vidwatch.errors import VidwatchError
from vidwatch.ports import NoSignal, Withheld
from vidwatch.sound import Sound
from vidwatch_drivers.capture.reopening import FIRST_PAUSE_S, LONGEST_PAUSE_S, SETTLED_S, Clock
from vidwatch_drivers.capture.sound.cards import is_forbidden
from vidwatch_drivers.capture.sound.libasound import PERIOD_US, Pcm, Stamp
from vidwatch_drivers.sound.samples import chosen, to_floats

RATES = (8000, 16000, 22050, 32000, 44100, 48000, 88200, 96000, 176_400, 192_000)
RATE_READS = 12  # whose median is the rate
JITTER_S = 0.03  # of timestamps; a longer step is a gap
FOLLOWING = 0.05  # of that jitter, a read; with 100 ppm of drift it lags by 0.1 ms
STALL_S, FIRST_SOUND_S = 0.3, 2.0
REOPEN_AFTER_S = 5.0  # of a stall, in case the fault is the driver's
ADVICE = {
    errno.ENOENT: "no such sound card",
    errno.ENODEV: "no such sound card",
    errno.EACCES: "no permission; the user must be in the group audio",
    errno.EBUSY: "another program is using it",
}

log = logging.getLogger(__name__)
log.addHandler(logging.NullHandler())


class SampleClock:
    """Smooths a card's timestamps, and measures its rate: ALSA is not told that of an I2S input."""

    def __init__(self, rate: int) -> None:
        self.rate = rate
        self._end_s = -math.inf
        self._last: Stamp | None = None  # with the samples that were left waiting
        self._rates: deque[float] = deque(maxlen=RATE_READS)

    def place(self, stamp: Stamp, count: int) -> tuple[float, bool]:
        """The time of the first of so many samples, and whether they follow on."""
        if self._last and stamp.time_s > self._last.time_s:
            captured = stamp.waiting - self._last.waiting
            self._rates.append(captured / (stamp.time_s - self._last.time_s))
        self._last = Stamp(stamp.waiting - count, stamp.time_s)
        if len(self._rates) == RATE_READS:
            measured = statistics.median(self._rates)
            self.rate = min(RATES, key=lambda rate: abs(rate - measured))
        late_s = (time_s := stamp.time_s - stamp.waiting / self.rate) - self._end_s
        if follows := abs(late_s) < JITTER_S:
            time_s = self._end_s + FOLLOWING * late_s
        self._end_s = time_s + count / self.rate
        return time_s, follows

    def pace(self, count: int, now_s: float) -> tuple[float, bool]:
        """For a device with no clock, such as ALSA's `file`."""
        follows = now_s - self._end_s < SETTLED_S
        time_s = self._end_s if follows else now_s
        self._end_s = time_s + count / self.rate
        return time_s, follows


class AlsaSource:
    """`find` names the device each time that it is opened. Making one opens nothing."""

    def __init__(
        self,
        find: Callable[[], str],
        channels: Sequence[int] = (),
        *,
        open_pcm: Callable[[str, int], Pcm] = Pcm,
        clock: Clock = time,
    ) -> None:
        self._find, self._channels, self._open_pcm, self._clock = find, channels, open_pcm, clock
        self._pcm: Pcm | None = None
        self._samples = SampleClock(0)
        self._name = self._failure = ""
        self._pause_s = FIRST_PAUSE_S
        self._opened_s = self._retry_s = -math.inf
        self._patience_s = FIRST_SOUND_S
        self._waited_s = 0.0  # in vain; time in which this box stood still is not in it
        self._is_stalled = self._has_lost = False

    def read(self, timeout_s: float) -> Sound | None:
        if self._pcm is None and (wait_s := self._retry_s - self._clock.monotonic()) > 0:
            self._clock.sleep(min(wait_s, timeout_s))
            raise Withheld(self._failure)
        try:
            sound = self._capture(self._pcm or self._open(), timeout_s)
        except OSError as error:
            is_barred = error.errno == errno.ENODEV and is_forbidden()
            advice = ADVICE.get(errno.EACCES if is_barred else error.errno or 0, error.strerror)
            raise self._fail(f"{self._name}: {advice}") from None
        except VidwatchError as error:
            raise self._fail(str(error)) from None
        if sound is None and self._is_stalled:
            raise NoSignal(f"no sound comes from {self._name}")
        return sound

    def close(self) -> None:
        pcm, self._pcm = self._pcm, None
        if pcm:
            pcm.close()

    def _open(self) -> Pcm:
        self._name = self._find()
        pcm = self._pcm = self._open_pcm(self._name, max(2, *self._channels, 0))
        self._samples, self._opened_s = SampleClock(pcm.rate), self._clock.monotonic()
        self._waited_s, self._patience_s = 0.0, FIRST_SOUND_S
        return pcm

    def _capture(self, pcm: Pcm, timeout_s: float) -> Sound | None:
        try:
            if stamp := pcm.wait(timeout_s):
                return self._block(pcm, stamp)
        except OSError as error:
            if error.errno in (errno.EPIPE, errno.ESTRPIPE):
                self._has_lost = True
                pcm.restart()
                return None
            if error.errno != errno.EAGAIN:
                raise
        self._waited_s += timeout_s
        self._is_stalled |= self._waited_s >= self._patience_s
        if self._waited_s >= REOPEN_AFTER_S:
            self.close()
        return None

    def _block(self, pcm: Pcm, stamp: Stamp) -> Sound:
        has_clock = stamp.waiting < pcm.capacity  # a card that was so full would have overrun
        samples = pcm.read(stamp.waiting if has_clock else pcm.rate * PERIOD_US // 10**6)
        count, now_s = samples.shape[1], self._clock.monotonic()
        if has_clock:
            time_s, follows = self._samples.place(stamp, count)
        else:
            time_s, follows = self._samples.pace(count, now_s)
            self._clock.sleep(max(0.0, time_s + count / pcm.rate - now_s))
        samples = to_floats(chosen(samples, self._channels) if self._channels else samples[:2])
        is_gap = self._has_lost or not (follows or self._is_stalled)
        sound = Sound(samples, self._samples.rate, time_s, 0, is_gap, self._is_stalled)
        self._is_stalled = self._has_lost = False
        self._waited_s, self._patience_s = 0.0, STALL_S
        if self._failure and now_s - self._opened_s > SETTLED_S:
            log.info("%s: sound comes again", self._name)
            self._failure, self._pause_s = "", FIRST_PAUSE_S
        return sound

    def _fail(self, reason: str) -> Withheld:
        self.close()
        if reason != self._failure:
            log.warning("sound: %s", reason)
        self._failure, self._is_stalled = reason, False
        self._retry_s = self._clock.monotonic() + self._pause_s
        self._pause_s = min(2 * self._pause_s, LONGEST_PAUSE_S)
        return Withheld(reason)
