"""A WebSocket as a stream of bytes.

The one in paho keeps a whole frame in memory, which may be a whole message, and its pongs are not masked.
"""

import socket
import ssl
from contextlib import suppress

from wsproto import ConnectionType, WSConnection, events
from wsproto.utilities import ProtocolError

_HANDSHAKE_SECONDS = 10.0
WOULD_BLOCK = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


class WebSocketError(ConnectionError):
    """The server did not open a WebSocket."""


class WebSocket:
    """The client's end, over a connected socket. `recv` may return more than it was asked for."""

    def __init__(self, sock: socket.socket, host: str, path: str) -> None:
        self._socket = sock
        self._protocol = WSConnection(ConnectionType.CLIENT)
        self._unsent = bytearray()
        self._framed = False
        self._closed = False
        try:
            self._shake_hands(host, path)
        except ProtocolError as error:
            raise WebSocketError(str(error)) from None

    def _shake_hands(self, host: str, path: str) -> None:
        self._socket.settimeout(_HANDSHAKE_SECONDS)
        self._socket.sendall(self._protocol.send(events.Request(host, path, subprotocols=["mqtt"])))
        with suppress(ConnectionResetError, TimeoutError):
            while data := self._socket.recv(4096):
                self._protocol.receive_data(data)
                for event in self._protocol.events():
                    if isinstance(event, events.RejectConnection):
                        raise WebSocketError(f"HTTP status {event.status_code}")
                    return
        raise WebSocketError("it does not answer in HTTP")

    def recv(self, most: int) -> bytes:
        received = b""
        while not (received or self._closed) and (data := self._socket.recv(most)):
            self._protocol.receive_data(data)
            for event in self._protocol.events():
                if isinstance(event, events.BytesMessage):
                    received += event.data
                elif isinstance(event, events.Ping):
                    self._unsent += self._protocol.send(event.response())
                    with suppress(*WOULD_BLOCK):
                        self._flush()
                elif isinstance(event, events.CloseConnection):
                    self._closed = True
        return received

    def send(self, data: bytes) -> int:
        """Send all of `data`. If that would block, call it again with the same."""
        if self._closed:
            raise ConnectionResetError
        if not self._framed:
            self._unsent += self._protocol.send(events.BytesMessage(bytes(data)))
            self._framed = True
        self._flush()
        self._framed = False
        return len(data)

    def _flush(self) -> None:
        while self._unsent:
            del self._unsent[: self._socket.send(self._unsent)]
