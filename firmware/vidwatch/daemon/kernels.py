"""Compiles the kernels before the first frame, whatever state numba's cache is in."""

import contextlib
import ctypes
import importlib
import importlib.metadata
import logging
import os
import shutil
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

WARM_UPS = ("vidwatch.link.warm_up", "vidwatch.box.sound.monitor", "vidwatch.pair.comparator")

log = logging.getLogger(__name__)

_one_at_a_time = threading.Lock()
_compiled: set[str] = set()


def choose_cache_folder() -> None:
    """Under systemd's CacheDirectory, one for this build. Call it before numba is imported.

    The folder used before it is kept: that release may still be running, or be gone back to.
    """
    if "NUMBA_CACHE_DIR" in os.environ or not os.environ.get("CACHE_DIRECTORY"):
        return
    root = Path(os.environ["CACHE_DIRECTORY"].partition(":")[0])
    built_s = int(Path(__file__).stat().st_mtime)  # in a package, the time of its commit
    folder = root / f"kernels-{importlib.metadata.version('vidwatch')}-{built_s}"
    os.environ["NUMBA_CACHE_DIR"] = str(folder)
    with contextlib.suppress(OSError):  # compile_kernels tells of a cache that cannot be used
        others = set(root.glob("kernels-*")) - {folder}
        for other in sorted(others, key=os.path.getmtime)[:-1]:
            shutil.rmtree(other, ignore_errors=True)
        os.utime(folder)


def compile_kernels(module: str) -> None:
    """Run the module's `warm_up` once. Other callers wait for it."""
    with _one_at_a_time:
        if module in _compiled:
            return
        warm_up = importlib.import_module(module).warm_up
        if not _compiled and any(kernel.stats.cache_path is None for kernel in _kernels()):
            log.warning("running uncached: numba has no writable folder; set NUMBA_CACHE_DIR")
        try:
            _with_cache(warm_up)
        except Exception as error:  # a full disk, or damage that could not be removed
            log.warning("running uncached: the kernel cache cannot be used (%s)", error)
            for kernel in _kernels():
                kernel._cache.disable()
            warm_up()
        _compiled.add(module)
        _give_memory_back()


def _give_memory_back() -> None:
    from vidwatch.kernels.compile import free_outermost

    free_outermost()
    with contextlib.suppress(AttributeError):  # only glibc has it
        ctypes.CDLL(None).malloc_trim(0)


def _with_cache(warm_up: Callable[[], None]) -> None:
    try:
        warm_up()
    except OSError:
        raise
    except Exception as error:  # a cut file fails in as many ways as unpickling can
        log.warning("the kernel cache is damaged (%r); compiling again", error)
        _empty_cache()
        warm_up()


def _kernels() -> list[Any]:
    from numba.core.dispatcher import Dispatcher

    modules = [module for name, module in list(sys.modules.items()) if name.startswith("vidwatch")]
    values = (value for module in modules for value in list(vars(module).values()))
    return [value for value in values if isinstance(value, Dispatcher)]


def _empty_cache() -> None:
    for folder in {kernel.stats.cache_path for kernel in _kernels()} - {None}:
        for file in Path(folder).glob("*.nb[ic]"):
            with contextlib.suppress(OSError):
                file.unlink()
