"""A costly value, worked out once however many clients ask for it."""

import threading
import time
from collections.abc import Callable
from typing import Generic, TypeVar

Value = TypeVar("Value")


class Recent(Generic[Value]):
    def __init__(self, make: Callable[[], Value], keep_s: float) -> None:
        self._make, self._keep_s = make, keep_s
        self._lock = threading.Lock()
        self._kept: tuple[float, Value] | None = None

    def get(self) -> Value:
        with self._lock:
            if self._kept is None or time.monotonic() - self._kept[0] > self._keep_s:
                self._kept = time.monotonic(), self._make()
            return self._kept[1]
