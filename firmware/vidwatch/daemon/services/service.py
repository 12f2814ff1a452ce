"""What the services have in common: a thread of their own that never gives up."""

import abc
import logging
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from pathlib import Path
from typing import TYPE_CHECKING, Generic, Protocol, TypeVar

from vidwatch.alarms.active import AlarmChange
from vidwatch.errors import reason
from vidwatch.events import State
from vidwatch.status import BoxStatus

if TYPE_CHECKING:
    from vidwatch.photo import Photo

log = logging.getLogger(__name__)

RETRY_S = 2.0
BUSY_SHARE = 0.05
MAX_WAITING_CHANGES = 1000


Value = TypeVar("Value")


STALE_S = 10.0
HUNG = "the box's main loop has stopped, so nothing is being judged"


class BoxView(Protocol):
    """All that a service may know of the box. It is called from the services' threads."""

    @property
    def state_dir(self) -> Path: ...

    def status(self) -> BoxStatus: ...

    def flush_history(self) -> Future[None]:
        """Have the measurements that wait for their batch written now."""

    def thumbnail(self, name: str, /) -> "Photo | None":
        """An input's latest picture at a small size, or None if it has none."""


class Service(abc.ABC):
    def __init__(self, name: str, view: "FreshView") -> None:
        self._problem: str | None = None
        self._name = name
        self._view = view
        self._predecessors: list[Service] = []
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._keep_serving, name=name, daemon=True)

    @property
    def problems(self) -> list[str]:
        problem = self._problem
        return [problem] if problem else []

    def start(self, after: Iterable["Service"] = ()) -> None:
        """`after` are services that are stopping, and may hold this one's port for a moment."""
        self._predecessors = list(after)
        self._thread.start()

    def announce(self, change: AlarmChange) -> None:  # noqa: B027 - the page has no use for it
        """Pass on a change of an alarm. It never waits."""

    def stop(self) -> None:
        self._stopping.set()

    def join(self, timeout_s: float) -> None:
        if self._thread.is_alive():
            self._thread.join(timeout_s)

    @abc.abstractmethod
    def _serve(self) -> None:
        """Work until `_stopping` is set. After an exception it is called again."""

    def _keep_serving(self) -> None:
        while self._predecessors:
            self._predecessors.pop().join(RETRY_S)
        while not self._stopping.is_set():
            try:
                self._serve()
            except ModuleNotFoundError as error:
                self._report(f"{error}; install vidwatch with its [{self._name}] extra")
                return
            except Exception as error:  # whatever a library raises, the box carries on
                self._report(reason(error))
            self._stopping.wait(RETRY_S)

    def _report(self, trouble: str | None) -> None:
        """Show a problem, or with None its end. One that lasts is logged once."""
        problem = trouble and f"{self._name}: {trouble}"
        if problem and problem != self._problem:
            log.warning("%s", problem)
        elif self._problem and not problem:
            log.info("%s: working again", self._name)
        self._problem = problem


class Recent(Generic[Value]):
    """A costly value, worked out once however many clients ask for it.

    It is kept for longer if that is what it takes to spend at most BUSY_SHARE of the time on it.
    """

    def __init__(self, make: Callable[[], Value], keep_s: float) -> None:
        self._make, self._keep_s = make, keep_s
        self._lock = threading.Lock()
        self._kept: tuple[Value] | None = None
        self._good_until_s = self._rest_until_s = 0.0

    def get(self) -> Value:
        with self._lock:
            now_s, cpu_s = time.monotonic(), time.thread_time()
            if self._kept is None or now_s > max(self._good_until_s, self._rest_until_s):
                self._kept = (self._make(),)
                self._good_until_s = now_s + self._keep_s
                self._rest_until_s = now_s + (time.thread_time() - cpu_s) / BUSY_SHARE
            return self._kept[0]

    def outdate(self) -> None:
        with self._lock:
            self._good_until_s = 0.0


class FreshView:
    """Keeps the services, which run on by themselves, from passing on a hung box as well.

    A status is as old as its uptime has fallen behind the clock.
    """

    def __init__(self, view: BoxView) -> None:
        self._view = view
        self._started_s = time.monotonic() - view.status().uptime_s

    @property
    def state_dir(self) -> Path:
        return self._view.state_dir

    def status(self) -> BoxStatus:
        last = self._view.status()
        if self.age_s(last) < STALE_S:
            return last
        state = State.ALARM if last.state is State.ALARM else State.UNKNOWN
        kept = {
            name: getattr(last, name)
            for name in ("alarms", "uptime_s", "version", "config_checksum")
        }
        return BoxStatus(last.name, state, problems=(HUNG,), **kept)

    def age_s(self, status: BoxStatus) -> float:
        return max(0.0, time.monotonic() - self._started_s - status.uptime_s)

    def flush_history(self) -> Future[None]:
        return self._view.flush_history()

    def thumbnail(self, name: str, /) -> "Photo | None":
        return self._view.thumbnail(name)
