"""How every kernel is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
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


def any_layout(plane: NDArray[Any]) -> NDArray[Any]:
    """A source's plane as one type to numba, be it packed, padded or contiguous, writable or not.

    It is a view of the first two columns. The kernel reaches the others by indexing beyond them.
    """
    view = plane[:, :2]
    view.setflags(write=False)
    return view
