"""One client's connection to the broker: its packets in, and its session's messages out."""

import asyncio
import hmac
import math
import secrets
import time
from collections import deque
from dataclasses import dataclass, field
from functools import partial
from typing import cast

from connectors.mqtt import wire
from connectors.mqtt.server.packets import (
    Property,
    Reader,
    Reason,
    RefusalError,
    counted,
    malformed,
    packet,
    publication,
    text,
)
from connectors.mqtt.server.router import (
    Delivery,
    Options,
    Report,
    Router,
    Session,
    Will,
    is_shared,
    unshared,
)
from connectors.mqtt.topics import is_filter

_CONNECT_SECONDS = 10.0
# A CONNECT has five fields of up to 64 kB each.
_CONNECT_BYTES = 6 << 16
_MOST_ALIASES = 1000
_WINDOW = 200
_FOR_EVER = 2**32 - 1
_NO_SUBSCRIPTION = 0x11
# MQTT 3's codes in a CONNACK. For any other cause it just hangs up.
_OLD_CODES = {Reason.UNSUPPORTED_VERSION: 1, Reason.BAD_CLIENT_ID: 2, Reason.BUSY: 3, Reason.BAD_LOGIN: 4}
_OTHER_PROTOCOLS = {0x16: "TLS", ord("G"): "HTTP or WebSocket", ord("P"): "HTTP"}


@dataclass(frozen=True)
class Broker:
    """What all connections share."""

    router: Router
    report: Report
    packet_bytes: int
    login: tuple[str, str] | None
    links: set["Link"] = field(default_factory=set)


class Link(asyncio.Protocol):
    _transport: asyncio.Transport
    _session: Session

    def __init__(self, broker: Broker) -> None:
        self._broker, self._router = broker, broker.router
        self._received = bytearray()
        self._heard_at, self._patience = time.monotonic(), _CONNECT_SECONDS
        self._client_id = ""
        self._admitted = self._version_5 = self._choked = self._ended = False
        self._aliases: dict[int, str] = {}
        self._window, self._most_bytes = _WINDOW, wire.MOST_LENGTH
        self._repeats: deque[int] = deque()
        self._packet_id = 0

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._broker.links.add(self)

    def connection_lost(self, _: Exception | None) -> None:
        self._broker.links.discard(self)
        self._end()

    def pause_writing(self) -> None:
        self._choked = True

    def resume_writing(self) -> None:
        self._choked = False
        self.pump()

    def data_received(self, data: bytes) -> None:
        if self._ended:
            return
        self._heard_at = time.monotonic()
        self._received += data
        try:
            while not self._ended and (whole := self._next_packet()):
                self._handle(whole[0] >> 4, whole[0] & 0xF, Reader(whole[1], self._version_5))
        except RefusalError as refusal:
            self.drop(refusal)
        except Exception as error:  # One client's packet must not end the others' broker.
            self.drop(RefusalError(Reason.BROKER_FAULT, f"its packet met a fault in the broker ({error!r})"))

    def check_silence(self) -> None:
        if time.monotonic() - self._heard_at <= self._patience:
            return
        if self._admitted:
            self.drop(RefusalError(Reason.SILENT, "it was silent for longer than its keepalive allows"))
        self._transport.abort()

    def drop(self, refusal: RefusalError) -> None:
        """Tell the client why, as far as its version can, and hang up."""
        if self._ended:
            return
        self._broker.report(f"dropped {self._name}: {refusal}", int(refusal.reason == Reason.TOO_LARGE))
        if self._version_5:
            body = bytes([refusal.reason, 0])
            self._send(
                packet(wire.DISCONNECT, body) if self._admitted else packet(wire.CONNACK, b"\0" + body)
            )
        elif not self._admitted and refusal.reason in _OLD_CODES:
            self._send(packet(wire.CONNACK, bytes([0, _OLD_CODES[refusal.reason]])))
        self._end()

    def pump(self) -> None:
        session = self._session
        while not (self._ended or self._choked or self._transport.is_closing()):
            if len(session.in_flight) - len(self._repeats) >= self._window:
                return
            if self._repeats:
                packet_id = self._repeats.popleft()
                if not self._deliver(session.in_flight[packet_id], packet_id, repeated=True):
                    session.forget(session.in_flight.pop(packet_id))
            elif session.waiting:
                delivery, packet_id = session.waiting.popleft(), self._free_packet_id()
                if not delivery.message.expired and self._deliver(delivery, packet_id) and delivery.qos:
                    session.in_flight[packet_id] = delivery
                else:
                    session.forget(delivery)
            else:
                return

    @property
    def _name(self) -> str:
        host = (self._transport.get_extra_info("peername") or ["an unknown address"])[0]
        return f"the client {self._client_id!r:.200} at {host}" if self._client_id else f"a client at {host}"

    def _end(self) -> None:
        if not self._ended:
            self._ended, self._patience = True, _CONNECT_SECONDS
            self._received.clear()
            self._transport.close()
            if self._admitted:
                self._router.leave(self._session)

    def _send(self, data: bytes | memoryview) -> None:
        if self._transport.get_write_buffer_size() > 2 * self._broker.packet_bytes + _CONNECT_BYTES:
            self._transport.abort()  # It asks and never reads the answers.
        if not self._transport.is_closing():
            self._transport.write(data)

    def _next_packet(self) -> tuple[int, bytes] | None:
        """Take the first byte and the body of a packet, if all of one has come."""
        received = self._received
        if received and not self._admitted and received[0] != wire.CONNECT << 4:
            spoken = _OTHER_PROTOCOLS.get(received[0], "something else")
            raise RefusalError(Reason.MALFORMED, f"it speaks {spoken}, and this broker only plain MQTT")
        if len(received) < 5 and all(byte >= 0x80 for byte in received[1:]):
            return None
        head = bytes(received[:5])
        reader = Reader(head[1:], False)
        length, start = reader.variable(), len(head) - reader.left
        most = self._broker.packet_bytes if self._admitted else _CONNECT_BYTES
        if start + length > most:
            raise RefusalError(
                Reason.TOO_LARGE, f"it sent a packet of {length:,} bytes; the limit is {most:,}"
            )
        if len(received) < start + length:
            return None
        with memoryview(received) as view:
            body = bytes(view[start : start + length])
        del received[: start + length]
        return head[0], body

    def _handle(self, kind: int, flags: int, reader: Reader) -> None:
        if not self._admitted:
            self._connect(reader)
        elif kind == wire.PUBLISH:
            self._publish(flags, reader)
        elif kind == wire.PUBACK:
            self._acknowledged(reader.number(2))
        elif kind == wire.PUBREL:
            self._session.unreleased.discard(packet_id := reader.number(2))
            self._send(packet(wire.PUBCOMP, packet_id.to_bytes(2)))
        elif kind == wire.SUBSCRIBE:
            self._subscribe(reader)
        elif kind == wire.UNSUBSCRIBE:
            self._unsubscribe(reader)
        elif kind == wire.PINGREQ:
            self._send(packet(wire.PINGRESP))
        elif kind == wire.DISCONNECT:
            self._disconnect(reader)
        else:
            raise RefusalError(Reason.PROTOCOL_ERROR, f"it sent a packet of type {kind} out of turn")

    def _connect(self, reader: Reader) -> None:
        self._version_5 = reader.version() == 5
        flags, keepalive, stated = reader.number(1), reader.number(2), reader.properties().numbers
        self._client_id, clean = reader.text(), bool(flags & 0x02)
        will = _read_will(reader, flags) if flags & 0x04 else None
        self._check_login([reader.binary() if flags & bit else b"" for bit in (0x80, 0x40)])
        if Property.AUTHENTICATION_METHOD in stated:
            raise RefusalError(Reason.BAD_AUTHENTICATION_METHOD, "it asks for more than a login by password")
        if not (self._client_id or clean or self._version_5):
            raise RefusalError(Reason.BAD_CLIENT_ID, "it asks for a lasting session, but has no client id")
        session, resumed = self._router.enter(self._client_id or f"anonymous-{secrets.token_hex(8)}", clean)
        lasting = not (clean or self._version_5)
        session.lifetime = stated.get(Property.SESSION_EXPIRY, _FOR_EVER if lasting else 0)
        session.outlet, session.will = self, will
        self._session, self._admitted, self._patience = session, True, 1.5 * keepalive or math.inf
        self._window = min(_WINDOW, stated.get(Property.RECEIVE_MAXIMUM) or _WINDOW)
        self._most_bytes = stated.get(Property.PACKET_MAXIMUM) or self._most_bytes
        self._repeats.extend(session.in_flight)
        offer = Property.PACKET_MAXIMUM.holding(self._broker.packet_bytes)
        offer += Property.ALIAS_MAXIMUM.holding(_MOST_ALIASES)
        offer += b"" if self._client_id else Property.ASSIGNED_ID.holding(session.client_id)
        self._send(packet(wire.CONNACK, bytes([resumed, 0]) + self._properties(offer)))
        self.pump()

    def _check_login(self, given: list[bytes]) -> None:
        if login := self._broker.login:
            name, password = map(hmac.compare_digest, given, (part.encode() for part in login))
            if not (name and password):
                raise RefusalError(Reason.BAD_LOGIN, "its user name or password is wrong")

    def _publish(self, flags: int, reader: Reader) -> None:
        topic, qos, session = reader.text(), flags >> 1 & 3, self._session
        packet_id, stated = reader.number(2) if qos else 0, reader.properties()
        if (alias := stated.numbers.get(Property.ALIAS)) is not None:
            if not (0 < alias <= _MOST_ALIASES and (topic or alias in self._aliases)):
                raise RefusalError(Reason.BAD_ALIAS, f"its topic alias {alias} is unknown or out of range")
            topic = self._aliases[alias] = topic or self._aliases[alias]
        message = publication(topic, reader.take(reader.left), qos, bool(flags & 1), stated)
        if qos < 2 or packet_id not in session.unreleased:
            self._router.publish(message, session)
        if qos == 2:
            session.unreleased.add(packet_id)
        if qos:
            self._send(packet(wire.PUBREC if qos == 2 else wire.PUBACK, packet_id.to_bytes(2)))

    def _acknowledged(self, packet_id: int) -> None:
        if delivery := self._session.in_flight.pop(packet_id, None):
            self._session.forget(delivery)
            if packet_id in self._repeats:
                self._repeats.remove(packet_id)
            self.pump()

    def _subscribe(self, reader: Reader) -> None:
        packet_id, identifier = reader.take(2), reader.properties().numbers.get(Property.SUBSCRIPTION_ID, 0)
        granted, wanting_retained = bytearray(), []
        while reader.left:
            topic_filter, wishes = reader.text(), reader.number(1)
            if not is_filter(unshared(topic_filter)):
                self._broker.report(f"refused {self._name} the invalid topic filter {topic_filter!r:.200}")
                granted.append(Reason.BAD_FILTER if self._version_5 else Reason.BROKER_FAULT)
                continue
            options = Options(min(wishes & 3, 1), bool(wishes & 4), bool(wishes & 8), identifier)
            always, if_new = wishes >> 4 == 0, wishes >> 4 == 1
            if (always or (if_new and topic_filter not in self._session.filters)) and not is_shared(
                topic_filter
            ):
                wanting_retained.append((topic_filter, options))
            self._router.subscribe(self._session, topic_filter, options)
            granted.append(options.qos)
        if not granted:
            raise malformed("it subscribes to nothing")
        self._send(packet(wire.SUBACK, bytes(packet_id) + self._properties(b"") + granted))
        for topic_filter, options in wanting_retained:
            self._router.send_retained(self._session, topic_filter, options)

    def _unsubscribe(self, reader: Reader) -> None:
        packet_id, outcomes = bytes(reader.take(2)), bytearray()
        reader.properties()
        while reader.left:
            if known := (topic_filter := reader.text()) in self._session.filters:
                self._router.unsubscribe(self._session, topic_filter)
            outcomes.append(0 if known else _NO_SUBSCRIPTION)
        self._send(packet(wire.UNSUBACK, packet_id + (b"\0" + outcomes if self._version_5 else b"")))

    def _disconnect(self, reader: Reader) -> None:
        session, reason = self._session, reader.number(1) if reader.left else 0
        if reader.left and session.lifetime:
            session.lifetime = reader.properties().numbers.get(Property.SESSION_EXPIRY, session.lifetime)
        if not reason:
            session.will = None
        self._end()

    def _deliver(self, delivery: Delivery, packet_id: int, *, repeated: bool = False) -> bool:
        """Send a message. False if it is larger than the client takes."""
        message, stated = delivery.message, delivery.message.properties
        stated += b"".join(map(Property.SUBSCRIPTION_ID.holding, delivery.identifiers))
        if message.expires is not None:
            stated += Property.MESSAGE_EXPIRY.holding(max(math.ceil(message.expires - time.monotonic()), 1))
        head = (
            text(message.topic) + (packet_id.to_bytes(2) if delivery.qos else b"") + self._properties(stated)
        )
        first = wire.PUBLISH << 4 | repeated << 3 | delivery.qos << 1 | delivery.retain
        head = bytes([first]) + wire.variable_integer(len(head) + len(message.payload)) + head
        if len(head) + len(message.payload) > self._most_bytes:
            self._broker.report(
                f"withheld a message from {self._name}, which takes {self._most_bytes:,} bytes"
            )
            return False
        if len(message.payload) < _CONNECT_BYTES:
            self._send(head + message.payload)
        else:  # Joining them would copy it once more.
            self._send(head)
            self._send(message.payload)
        return True

    def _free_packet_id(self) -> int:
        self._packet_id = self._packet_id % 0xFFFF + 1
        return self._free_packet_id() if self._packet_id in self._session.in_flight else self._packet_id

    def _properties(self, stated: bytes) -> bytes:
        return counted(stated) if self._version_5 else b""


def _read_will(reader: Reader, flags: int) -> Will:
    stated = reader.properties()
    make = partial(publication, reader.text(), reader.binary(), flags >> 3 & 3, bool(flags & 0x20), stated)
    make()  # A will that is not valid is refused now.
    return Will(make, stated.numbers.get(Property.WILL_DELAY, 0))
