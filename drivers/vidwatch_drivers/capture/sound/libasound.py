"""An ALSA capture stream, through ctypes on the system's library. Constants are from pcm.h."""

import contextlib
import ctypes
import errno
import functools
import os
from ctypes import byref, c_char_p, c_int, c_long, c_uint, c_ulong, c_void_p
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

LIBRARY = "libasound.so.2"
STREAM_CAPTURE, NONBLOCK, ACCESS_RW_INTERLEAVED = 1, 1, 3
TSTAMP_ENABLE, TSTAMP_TYPE_MONOTONIC = 1, 1
# In the order of choice, with the bytes of a sample. The last is 24 bits in the low end of 32.
S32_LE, S24_3LE, S16_LE, S24_LE = 10, 32, 2, 6
WIDTHS = {S32_LE: 4, S24_3LE: 3, S16_LE: 2, S24_LE: 4}
RATE = 48000
PERIOD_US, BUFFER_US = 40_000, 1_000_000

_QUIET = ctypes.CFUNCTYPE(None, c_char_p, c_int, c_char_p, c_int, c_char_p)(lambda *_: None)


class Stamp(NamedTuple):
    waiting: int  # samples of each channel
    time_s: float  # when the last of them was captured


@functools.cache
def _library() -> ctypes.CDLL:
    try:
        library = ctypes.CDLL(LIBRARY)
    except OSError:
        raise OSError(errno.ELIBACC, f"{LIBRARY} is missing; install libasound2") from None
    library.snd_pcm_readi.restype = library.snd_pcm_avail.restype = c_long
    library.snd_lib_error_set_handler(_QUIET)  # or it prints at every try to open
    return library


def _call(name: str, *arguments: object) -> int:
    result: int = getattr(_library(), f"snd_pcm_{name}")(*arguments)
    if result < 0:
        raise OSError(-result, os.strerror(-result))
    return result


class Pcm:
    """Every failure is an OSError. It takes the channels and the rate nearest to those wanted."""

    def __init__(self, name: str, channels: int) -> None:
        self._handle = c_void_p()
        _call("open", byref(self._handle), name.encode(), STREAM_CAPTURE, NONBLOCK)
        try:
            self._set_hardware(channels)
            self._set_timestamps()
            _call("start", self._handle)
        except OSError:
            self.close()
            raise

    def wait(self, timeout_s: float) -> Stamp | None:
        """Raises EPIPE after an overrun."""
        if not _call("wait", self._handle, round(1000 * timeout_s)):
            return None
        _call("avail", self._handle)  # which brings the timestamp up to date
        waiting, stamp = c_ulong(), (c_long * 2)()
        _call("htimestamp", self._handle, byref(waiting), stamp)
        return Stamp(waiting.value, stamp[0] + stamp[1] / 1e9) if waiting.value else None

    def read(self, count: int) -> NDArray[Any]:
        """Up to so many, as whole numbers by channel and time."""
        width = WIDTHS[self._format]
        data = np.zeros((count, self.channels, width), np.uint8)
        data = data[: _call("readi", self._handle, c_void_p(data.ctypes.data), c_ulong(count))]
        if self._format in (S24_3LE, S24_LE):
            data, width = np.pad(data[:, :, :3], ((0, 0), (0, 0), (1, 0))), 4
        return data.view(f"<i{width}")[:, :, 0].T

    def restart(self) -> None:
        _call("prepare", self._handle)
        _call("start", self._handle)

    def close(self) -> None:
        with contextlib.suppress(OSError):  # as when it has been unplugged
            _call("close", self._handle)

    def _set_hardware(self, channels: int) -> None:
        params = ctypes.create_string_buffer(_call("hw_params_sizeof"))
        both = self._handle, params
        _call("hw_params_any", *both)
        _call("hw_params_set_access", *both, ACCESS_RW_INTERLEAVED)
        offered = (f for f in WIDTHS if not _library().snd_pcm_hw_params_test_format(*both, f))
        self._format = next(offered, S16_LE)
        _call("hw_params_set_format", *both, self._format)
        count, rate, size = c_uint(channels), c_uint(RATE), c_ulong()
        _call("hw_params_set_channels_near", *both, byref(count))
        _call("hw_params_set_rate_near", *both, byref(rate), None)
        _call("hw_params_set_period_time_near", *both, byref(c_uint(PERIOD_US)), None)
        _call("hw_params_set_buffer_time_near", *both, byref(c_uint(BUFFER_US)), None)
        _call("hw_params", *both)
        _call("hw_params_get_buffer_size", params, byref(size))
        self.channels, self.rate, self.capacity = count.value, rate.value, size.value

    def _set_timestamps(self) -> None:
        both = self._handle, ctypes.create_string_buffer(_call("sw_params_sizeof"))
        _call("sw_params_current", *both)
        _call("sw_params_set_tstamp_mode", *both, TSTAMP_ENABLE)
        _call("sw_params_set_tstamp_type", *both, TSTAMP_TYPE_MONOTONIC)
        _call("sw_params", *both)
