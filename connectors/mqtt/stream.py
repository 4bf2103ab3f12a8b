"""What paho is given for a socket: the broker's packets, with oversize messages cut short as they come.

Asking the broker for a Maximum Packet Size would not do: it drops such messages unseen, or stalls on them.
"""

import socket
from collections.abc import Generator, Iterator
from typing import TypeVar

from connectors.mqtt.websocket import WOULD_BLOCK, WebSocket
from connectors.mqtt.wire import PUBACK, PUBLISH, variable_integer

KEPT_BYTES = 16_384
_READ_BYTES = 65_536
_PACKET_TOO_LARGE, _UNSPECIFIED_ERROR = b"\x95", b"\x80"

T = TypeVar("T")
# A step of reading. It yields bytes for paho, or None when it must wait for more from the broker.
_Reading = Generator[bytes | None, None, T]


class Stream:
    """A socket on which a payload of more than `most_bytes` keeps only its first `KEPT_BYTES`.

    `cut` is how many bytes were left out of the packet that was read last, and `too_large` whether that
    packet refused a message for its size. `heard` is set whenever any bytes come.
    """

    def __init__(
        self, sock: socket.socket, websocket: WebSocket | None, most_bytes: int, version_5: bool
    ) -> None:
        self.cut = 0
        self.too_large = False
        self.heard = False
        self._socket = sock
        self._link = websocket or sock
        self._most_bytes = most_bytes
        self._version_5 = version_5
        self._received = bytearray()
        self._ready = b""
        self._waiting = True
        self._pieces = self._packets()

    def recv(self, most: int) -> bytes:
        if not self._ready:
            piece = next(self._pieces, b"")
            self._waiting = piece is None
            if piece is None:
                raise BlockingIOError
            self._ready = piece
        given, self._ready = self._ready[:most], self._ready[most:]
        return given

    def pending(self) -> bool:
        """Tell whether there may be more to read that `select` would not show."""
        return not self._waiting

    def send(self, data: bytes) -> int:
        return self._link.send(data)

    def fileno(self) -> int:
        return self._socket.fileno()

    def setblocking(self, blocking: bool) -> None:
        self._socket.setblocking(blocking)

    def close(self) -> None:
        self._socket.close()

    def _packets(self) -> Iterator[bytes | None]:
        while True:
            first = yield from self._take(1)
            length = yield from self._take_length()
            self.cut, self.too_large = 0, False
            if first[0] >> 4 == PUBLISH and length > self._most_bytes:
                yield from self._large_message(first, length)
            elif first[0] >> 4 == PUBACK and length > 2:
                yield from self._answer(first, length)
            else:
                yield first + variable_integer(length)
                yield from self._move(length, keep=True)

    def _answer(self, first: bytes, length: int) -> _Reading[None]:
        """Mosquitto answers with a reason that MQTT does not allow here, on which paho would hang up."""
        packet_id = yield from self._take(2)
        reason = yield from self._take(1)
        self.too_large = reason == _PACKET_TOO_LARGE
        yield (
            first + variable_integer(length) + packet_id + (_UNSPECIFIED_ERROR if self.too_large else reason)
        )
        yield from self._move(length - 3, keep=True)

    def _large_message(self, first: bytes, length: int) -> _Reading[None]:
        head = yield from self._take(2)
        packet_id_bytes = 2 if first[0] & 0b110 else 0
        head += yield from self._take(int.from_bytes(head) + packet_id_bytes)
        payload = length - len(head)
        if self._version_5:  # Its properties are not used, and may be what makes it large.
            properties = yield from self._take_length()
            yield from self._move(properties, keep=False)
            payload -= len(variable_integer(properties)) + properties
            head += b"\0"
        kept = payload if payload <= self._most_bytes else min(KEPT_BYTES, self._most_bytes)
        self.cut = payload - kept
        yield first + variable_integer(len(head) + kept) + head
        yield from self._move(kept, keep=True)
        yield from self._move(payload - kept, keep=False)

    def _take_length(self) -> _Reading[int]:
        length = 0
        for shift in (0, 7, 14, 21):
            (byte,) = yield from self._take(1)
            length |= (byte & 0x7F) << shift
            if byte < 0x80:
                return length
        raise ConnectionError("this is not MQTT")

    def _take(self, count: int) -> _Reading[bytes]:
        while len(self._received) < count:
            yield from self._read_more()
        taken = bytes(self._received[:count])
        del self._received[:count]
        return taken

    def _move(self, count: int, *, keep: bool) -> _Reading[None]:
        """Pass so many bytes on, or else drop them, a piece at a time."""
        while count:
            piece = yield from self._take(min(count, max(len(self._received), 1)))
            count -= len(piece)
            if keep:
                yield piece

    def _read_more(self) -> _Reading[None]:
        try:
            data = self._link.recv(_READ_BYTES)
        except WOULD_BLOCK:
            yield None
            return
        if not data:
            raise ConnectionResetError
        self._received += data
        self.heard = True
