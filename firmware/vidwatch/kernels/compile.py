"""How every kernel is compiled."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import DTypeLike, NDArray

Function = TypeVar("Function", bound=Callable[..., Any])
Task = TypeVar("Task", bound=tuple[Any, ...])


def kernel(function: Function) -> Function:
    """Compile on first use, without the GIL or any bounds check: the caller checks sizes."""
    return _compiled(function, makes_arrays=True)


def lean_kernel(function: Function) -> Function:
    """A kernel that neither makes nor returns an array, and is the quicker to call for it.

    For any other, numba allocates a count of references for each array that it is given.
    Some of numpy's methods make an array unseen, such as `min` and `ravel`.
    """
    return _compiled(function, makes_arrays=False)


def _compiled(function: Function, *, makes_arrays: bool) -> Function:
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    options["_nrt"] = makes_arrays
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # there is no writable place for a cache
        return cast(Function, numba.njit(**options)(function))
    # numba notices a change only in the kernel's own file, and not in those of its callees.
    compiled._cache._cache_file._source_stamp = sorted(map(_digest, _files_of(function)))
    return cast(Function, compiled)


def _files_of(function: Callable[..., Any]) -> set[str]:
    """Its own, and those of the kernels and vector instructions that its module has imported."""
    files = {function.__code__.co_filename}
    for each in function.__globals__.values():
        if type(each).__module__.startswith("numba.") and hasattr(each, "__wrapped__"):
            callee = inspect.unwrap(each)
            files |= set() if callee.__code__.co_filename in files else _files_of(callee)
    return files


@cache
def _digest(file: str) -> str:
    return hashlib.sha256(Path(file).read_bytes()).hexdigest()


def any_layout(plane: NDArray[Any]) -> NDArray[Any]:
    """A source's plane as one type to numba, be it packed, padded or contiguous, writable or not.

    It is a view of the first two columns. The kernel reaches the others by indexing beyond them.
    """
    view = plane[:, :2]
    view.setflags(write=False)
    return view


def unnamed(task: Task) -> Task:
    """For a kernel that unpacks it. numba is slow to recognise a named tuple at each call."""
    return cast(Task, tuple(task))


def no_plane(kind: DTypeLike = np.uint8) -> NDArray[Any]:
    """In place of a plane, for a task that has nothing to do."""
    return np.zeros((0, 0), kind)
