"""A TCP relay on loopback that misbehaves as networks do."""

import contextlib
import socket
import threading


class Relay:
    def __init__(self, target):
        host, _, port = target.rpartition(":")
        self._target = host, int(port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self.connections = 0
        self._swallowed = 0
        self._flowing = threading.Event()
        self._flowing.set()
        self._sockets = [self._listener]
        threading.Thread(target=self._accept, daemon=True).start()

    def swallow(self):
        """The connections so far stay open and carry nothing. New ones work."""
        self._swallowed = self.connections

    def hold(self):
        self._flowing.clear()

    def release(self):
        self._flowing.set()

    def close(self):
        self.release()
        for each in self._sockets:
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                caller, _ = self._listener.accept()
                try:
                    called = socket.create_connection(self._target)
                except OSError:
                    caller.close()
                    continue
                self._sockets += [caller, called]
                self.connections += 1
                for ends in ((caller, called), (called, caller)):
                    arguments = (*ends, self.connections)
                    threading.Thread(target=self._carry, args=arguments, daemon=True).start()

    def _carry(self, source, sink, number):
        with contextlib.suppress(OSError):
            while data := source.recv(65536):
                self._flowing.wait()
                if number > self._swallowed:
                    sink.sendall(data)
            if number > self._swallowed:
                sink.shutdown(socket.SHUT_WR)
