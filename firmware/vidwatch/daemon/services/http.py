"""The read-only web server: a bounded number of clients, each for a bounded time."""

import contextlib
import io
import logging
import socket
import socketserver
import time
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any

from vidwatch.config.address import Address
from vidwatch.daemon.services.reply import Reply
from vidwatch.daemon.services.service import FreshView, Service
from vidwatch.errors import reason

log = logging.getLogger(__name__)

MAX_CLIENTS = 32
CLIENT_LIMIT_S = 10.0  # for the whole exchange, however the client spreads it out
SLOWEST_BYTES_A_SECOND = 50_000  # a clip or a report is given longer
MAX_REQUEST_BYTES = 32768
_TOO_LONG = b"HTTP/1.0 431 Request Header Fields Too Large\r\nContent-Length: 0\r\n\r\n"
_TOO_BUSY = b"HTTP/1.0 503 Service Unavailable\r\nRetry-After: 1\r\nContent-Length: 0\r\n\r\n"
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
}


Routes = Callable[[str], Reply]


class HttpService(Service):
    def __init__(
        self, name: str, address: Address, view: FreshView, make_routes: Callable[[], Routes]
    ) -> None:
        super().__init__(name, view)
        self._address, self._make_routes = address, make_routes

    def _serve(self) -> None:
        try:
            server = _Server(self._address, self._make_routes())
        except OSError as error:
            self._report(f"cannot listen on {self._address}: {reason(error)}")
            return
        self._report(None)
        with server:
            while not self._stopping.is_set():
                server.handle_request()
                server.cut_off_slow_clients()


class _Server(socketserver.ThreadingTCPServer):
    """Not http.server's own, which waits for a name server before it listens."""

    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 2 * MAX_CLIENTS
    timeout = 0.2

    def __init__(self, address: Address, routes: Routes) -> None:
        self.address_family = socket.AF_INET6 if address.ipv6 else socket.AF_INET
        self.routes = routes
        self._deadlines_s: dict[socket.socket, float] = {}
        super().__init__((address.host, address.port), _Handler)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        if len(self._deadlines_s) >= MAX_CLIENTS:
            with contextlib.suppress(OSError):
                request.send(_TOO_BUSY, socket.MSG_DONTWAIT)
            return False
        self._deadlines_s[request] = time.monotonic() + CLIENT_LIMIT_S
        return True

    def shutdown_request(self, request: Any) -> None:
        self._deadlines_s.pop(request, None)
        super().shutdown_request(request)

    def allow_for(self, client: socket.socket, size: int) -> None:
        client.settimeout(time_s := CLIENT_LIMIT_S + size / SLOWEST_BYTES_A_SECOND)
        if size > SLOWEST_BYTES_A_SECOND:
            self._deadlines_s[client] = time.monotonic() + time_s

    def cut_off_slow_clients(self) -> None:
        for client, deadline_s in self._deadlines_s.copy().items():
            if time.monotonic() > deadline_s:
                with contextlib.suppress(OSError):
                    client.shutdown(socket.SHUT_RDWR)

    def handle_error(self, request: Any, client_address: Any) -> None:
        log.debug("http: a request failed", exc_info=True)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = CLIENT_LIMIT_S

    def handle(self) -> None:
        """Reads the request's head first, since http.server would take megabytes of it."""
        head = b""
        while (line := self.rfile.readline(MAX_REQUEST_BYTES - len(head))).strip():
            head += line
        if len(head) >= MAX_REQUEST_BYTES:
            self.wfile.write(_TOO_LONG)
            return
        self.rfile.close()
        self.rfile = io.BytesIO(head)
        super().handle()

    def do_GET(self) -> None:
        try:
            reply = self.server.routes(self.path).part(self.headers["Range"])
        except Exception as error:
            reply = Reply.refusal(HTTPStatus.INTERNAL_SERVER_ERROR, reason(error))
        self._send(reply)

    def do_POST(self) -> None:
        self._send(Reply.refusal(HTTPStatus.METHOD_NOT_ALLOWED, "this server is read-only"))

    do_HEAD = do_GET
    do_PUT = do_PATCH = do_DELETE = do_POST

    def _send(self, reply: Reply) -> None:
        self.send_response(reply.status)
        self.send_header("Allow", "GET, HEAD")
        self.send_header("Content-Type", reply.content_type)
        self.send_header("Content-Length", str(len(reply.body)))
        for header in (*_HEADERS.items(), *reply.headers):
            self.send_header(*header)
        self.end_headers()
        if self.command != "HEAD":
            self.server.allow_for(self.request, len(reply.body))
            self.wfile.write(reply.body)

    def version_string(self) -> str:
        return "vidwatch"

    def log_message(self, format: str, *args: Any) -> None:
        """A line for every poll would wear out the card."""
