"""How every kernel is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use, without the GIL or any bounds check: the caller checks sizes.

    Kernels that call each other share a file, as the cache misses a change in another one.
    """
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # there is no writable place for a cache
        return cast(Function, numba.njit(**options)(function))


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """A source's planes may be writable or not, and each kind would be compiled anew."""
    view = array.view()
    view.setflags(write=False)
    return view


def flattened(plane: NDArray[Any], planes: int = 1) -> tuple[NDArray[Any], int, int]:
    """All the memory that a plane spans, and its steps down and across, in samples.

    A kernel that takes these is compiled once for every layout. With `planes` 2, the caller vouches
    for a second plane whose samples lie halfway between this one's, and they count as columns too.
    """
    size, (down, across) = plane.itemsize, plane.strides
    if min(down, across) <= 0 or down % size or across % size:
        return flattened(np.array(plane, order="C"))  # no device does this
    down, across = down // size, across // size // planes
    span = (plane.shape[0] - 1) * down + (plane.shape[1] * planes - 1) * across + 1
    return as_strided(plane, (span,), (size,), writeable=False), down, across
