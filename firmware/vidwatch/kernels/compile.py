"""How every kernel is compiled."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import overload_attribute, register_jitable
from numpy.typing import DTypeLike, NDArray

Function = TypeVar("Function", bound=Callable[..., Any])
Task = TypeVar("Task", bound=tuple[Any, ...])

_PORTABLE: set[Callable[..., Any]] = set()
_OUTERMOST: list[Any] = []


def kernel(function: Function) -> Function:
    """Compile on first use, without the GIL or any bounds check: the caller checks sizes."""
    return _compiled(function, makes_arrays=True)


def lean_kernel(function: Function) -> Function:
    """A kernel that neither makes nor returns an array, and is the quicker to call for it.

    For any other, numba allocates a count of references for each array that it is given.
    Some of numpy's methods make an array unseen, such as `min` and `ravel`.
    """
    return _compiled(function, makes_arrays=False)


def outermost(compiled: Function) -> Function:
    """Marks a large kernel that no other kernel calls."""
    _OUTERMOST.append(compiled)
    return compiled


def free_outermost() -> None:
    """numba keeps a kernel's LLVM code, to link callers to. For these it is 12 MB wasted."""
    for compiled in _OUTERMOST:
        for result in compiled.overloads.values():
            result.library._shared_module = None


def portable(function: Function) -> Function:
    """Compiled into each kernel that calls it. Python runs it as it stands."""
    _PORTABLE.add(function)
    # Never inline one: numba then drops stores to arrays that are reached through a tuple.
    return cast(Function, register_jitable(error_model="numpy", no_cfunc_wrapper=True)(function))


def portable_properties(kind: type[Task]) -> type[Task]:
    """Lets kernels read a named tuple's properties. One that is returned cannot hold a record."""
    for name, each in vars(kind).items():
        if isinstance(each, property):
            overload_attribute(numba.types.NamedTuple, name, strict=False)(_getter(kind, each))
    return kind


def _getter(kind: type, attribute: property) -> Callable[[Any], Any]:
    return lambda self: attribute.fget if self.instance_class is kind else None


def _compiled(function: Function, *, makes_arrays: bool) -> Function:
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    options["_nrt"] = makes_arrays
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # there is no writable place for a cache
        return cast(Function, numba.njit(**options)(function))
    # numba notices a change only in the kernel's own file, and not in those of its callees.
    compiled._cache._cache_file._source_stamp = _stamp(function)
    return cast(Function, compiled)


def _stamp(function: Callable[..., Any]) -> list[str]:
    """Of its module, and of the numbers, modules and compiled functions that that has imported."""
    seen: set[str] = set()
    stamps, waiting = set(), [function.__globals__]
    while waiting:
        if (names := waiting.pop())["__name__"] in seen:
            continue
        seen.add(names["__name__"])
        stamps.add(_digest(names["__file__"]))
        for name, each in names.items():
            if isinstance(each, ModuleType) and each.__name__.startswith("vidwatch."):
                stamps.add(_digest(each.__file__))
            elif isinstance(each, int | float):
                stamps.add(f"{name} = {each}")
            elif isinstance(each, FunctionType) and each in _PORTABLE:
                waiting.append(each.__globals__)
            elif type(each).__module__.startswith("numba.") and hasattr(each, "__wrapped__"):
                waiting.append(inspect.unwrap(each).__globals__)
    return sorted(stamps)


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
