"""A device's memory as an array that stays safe to read after the device has gone."""

import ctypes
import mmap
import os

import numpy as np
from numpy.typing import NDArray

Bytes = NDArray[np.uint8]

MAP_FIXED = 0x10

_mmap = ctypes.CDLL(None, use_errno=True).mmap
_mmap.restype = ctypes.c_void_p
_mmap.argtypes = (ctypes.c_void_p, ctypes.c_size_t, *[ctypes.c_int] * 3, ctypes.c_long)


class Mapping:
    """Views of a frame may outlive its device, and a plain mmap cannot be closed under them.

    Left open, it would pin the buffers, and an unplugged grabber's node number too. So the device's
    memory is laid over addresses of our own, and closing lays empty pages over it in turn.
    """

    def __init__(self, descriptor: int, offset: int, length: int) -> None:
        self.bytes: Bytes = np.frombuffer(mmap.mmap(-1, length, mmap.MAP_PRIVATE), np.uint8)
        self._lay(mmap.MAP_SHARED, descriptor, offset)
        self.bytes[:: mmap.PAGESIZE].max()  # a heap maps each page when it is first read

    def close(self) -> None:
        self._lay(mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS, -1, 0)

    def _lay(self, flags: int, descriptor: int, offset: int) -> None:
        address, access = self.bytes.ctypes.data, mmap.PROT_READ | mmap.PROT_WRITE
        if (
            _mmap(address, len(self.bytes), access, flags | MAP_FIXED, descriptor, offset)
            != address
        ):
            raise OSError(code := ctypes.get_errno(), os.strerror(code))
