"""A small read-only HTTP server, with optional TLS and a token."""

import base64
import hmac
import logging
import socket
import socketserver
import ssl
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler
from typing import Any
from urllib.parse import parse_qsl, unquote

log = logging.getLogger(__name__)

_MOST_CLIENTS = 200
_TIMEOUT_SECONDS = 10
_PIECE_BYTES = 65_536


@dataclass(frozen=True)
class Request:
    """A request. `admitted` can be false only on a public route, for a client without the token."""

    path: str
    query: Mapping[str, str]
    admitted: bool = True


@dataclass(frozen=True)
class Response:
    body: bytes
    content_type: str = "text/plain; charset=utf-8"
    status: int = 200
    headers: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Guard:
    """A server's TLS and token, which is sent as a bearer token or, by browsers, as any user's password."""

    token: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None

    def admits(self, authorization: str) -> bool:
        if self.token is None:
            return True
        scheme, _, credentials = authorization.partition(" ")
        offered = credentials.strip().encode("latin-1", "replace")
        if scheme.lower() == "basic":
            try:
                offered = base64.b64decode(offered).partition(b":")[2]
            except ValueError:
                return False
        elif scheme.lower() != "bearer":
            return False
        return hmac.compare_digest(offered, self.token.encode())


Handler = Callable[[Request], Response]


class Server(socketserver.ThreadingTCPServer):
    """A server that listens from construction (which raises OSError), and answers inside a `with` block.

    `guard` may be replaced at any time.
    """

    daemon_threads = True
    allow_reuse_address = hasattr(socket, "AF_UNIX")  # On Windows it would let two programs share a port.
    request_queue_size = 128

    def __init__(self, host: str, port: int, guard: Guard) -> None:
        self.guard = guard
        self._routes: dict[str, tuple[Handler, bool]] = {}
        self._slots = threading.BoundedSemaphore(_MOST_CLIENTS)
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _Exchange)
        self.port: int = self.server_address[1]

    def route(self, path: str, handler: Handler, *, public: bool = False) -> None:
        """Answer GET and HEAD for `path`; "/files/*" stands for all below. A `public` one needs no token."""
        self._routes[path] = handler, public

    def answer(self, target: str, authorization: str) -> Response:
        path, _, query = target.partition("?")
        request = Request(unquote(path), dict(parse_qsl(query)), self.guard.admits(authorization))
        below = f"/{request.path[1:].partition('/')[0]}/*"
        handler, public = self._routes.get(request.path) or self._routes.get(below) or (_not_found, False)
        if not (public or request.admitted):
            return Response(
                b"a token is needed\n", status=401, headers={"WWW-Authenticate": 'Basic realm="twin"'}
            )
        try:
            return handler(request)
        except Exception:
            log.exception("cannot answer for %s", request.path)
            return Response(b"the request failed; see the log\n", status=500)

    def __enter__(self) -> "Server":
        threading.Thread(target=self.serve_forever, args=(0.1,), name="http", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._slots.acquire(blocking=False)

    def finish_request(self, request: Any, client_address: Any) -> None:
        """Shake hands and answer in the client's own thread, so that a slow one holds up nobody else."""
        try:
            with suppress(OSError):
                request.settimeout(_TIMEOUT_SECONDS)
                tls = self.guard.tls
                sock = tls.wrap_socket(request, server_side=True) if tls else request
                with sock:
                    super().finish_request(sock, client_address)
        finally:
            self._slots.release()


def _not_found(_: Request) -> Response:
    return Response(b"not found\n", status=404)


class _Exchange(BaseHTTPRequestHandler):
    server: Server
    disable_nagle_algorithm = True

    def do_GET(self) -> None:
        response = self.server.answer(self.path, self.headers.get("Authorization", ""))
        self.send_response(response.status)
        headers = {
            "Content-Type": response.content_type,
            "Content-Length": str(len(response.body)),
            "Cache-Control": "no-store",
            "X-Content-Type-Options": "nosniff",
            **response.headers,
        }
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command == "GET":
            # The socket's timeout is for a whole write, which a slow link would not finish.
            for start in range(0, len(response.body), _PIECE_BYTES):
                self.wfile.write(response.body[start : start + _PIECE_BYTES])

    do_HEAD = do_GET

    def version_string(self) -> str:
        return "twin"

    def log_message(self, format: str, *args: Any) -> None:
        """Log nothing: requests are routine, and a URL may hold anything."""
