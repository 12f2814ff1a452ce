"""The main thread's one place of waiting: for sockets, for other threads and for the next tick."""

import contextlib
import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

import zmq

Socket = zmq.Socket[bytes]
Result = TypeVar("Result")

MAX_MESSAGES_A_TURN = 256  # so that one busy socket cannot starve the rest


class Loop:
    def __init__(self) -> None:
        self._poller = zmq.Poller()
        self._readers: dict[object, Callable[[], None]] = {}
        self._calls: deque[tuple[Callable[[], Any], Future[Any]]] = deque()
        self._bell, self._bell_pull = os.pipe()
        os.set_blocking(self._bell_pull, False)
        self._poller.register(self._bell, zmq.POLLIN)
        self._readers[self._bell] = self._answer_bell

    def watch(self, socket: Socket, take: Callable[[list[zmq.Frame]], None]) -> None:
        """Call `take` with the parts of each message that arrives."""

        def drain() -> None:
            for _ in range(MAX_MESSAGES_A_TURN):
                take(socket.recv_multipart(zmq.NOBLOCK, copy=False))
                if socket.closed or not int(socket.get(zmq.EVENTS)) & zmq.POLLIN:
                    return

        self._poller.register(socket, zmq.POLLIN)
        self._readers[socket] = drain

    def discard(self, socket: Socket) -> None:
        if self._readers.pop(socket, None):
            self._poller.unregister(socket)
        socket.close(linger=0)

    def wake(self) -> None:
        """For any thread, and for signal handlers."""
        with contextlib.suppress(BlockingIOError):
            os.write(self._bell_pull, b"!")

    def call(self, function: Callable[[], Result]) -> Future[Result]:
        """Have the main thread run `function`. For any thread."""
        future: Future[Result] = Future()
        self._calls.append((function, future))
        self.wake()
        return future

    def wait(self, timeout_s: float) -> None:
        for ready, _ in self._poller.poll(int(max(0, timeout_s) * 1000) + 1):
            if reader := self._readers.get(ready):
                with contextlib.suppress(zmq.Again):
                    reader()

    def _answer_bell(self) -> None:
        os.read(self._bell, 4096)
        while self._calls:
            function, future = self._calls.popleft()
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(function())
                except Exception as error:  # the caller's to deal with
                    future.set_exception(error)
