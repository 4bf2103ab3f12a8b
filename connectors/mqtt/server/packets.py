"""Read the packets that clients send, and make those that a broker sends."""

import time
from dataclasses import dataclass, field
from enum import IntEnum

from connectors.mqtt.topics import has_wildcard
from connectors.mqtt.wire import variable_integer


class Reason(IntEnum):
    """MQTT 5's codes for a refusal."""

    BROKER_FAULT = 0x80
    MALFORMED = 0x81
    PROTOCOL_ERROR = 0x82
    UNSUPPORTED_VERSION = 0x84
    BAD_CLIENT_ID = 0x85
    BAD_LOGIN = 0x86
    BUSY = 0x89
    BAD_AUTHENTICATION_METHOD = 0x8C
    SILENT = 0x8D
    TAKEN_OVER = 0x8E
    BAD_FILTER = 0x8F
    BAD_TOPIC = 0x90
    BAD_ALIAS = 0x94
    TOO_LARGE = 0x95


class Property(IntEnum):
    """The properties of MQTT 5 that a client may send, and those with which this broker answers."""

    PAYLOAD_FORMAT = 1
    MESSAGE_EXPIRY = 2
    CONTENT_TYPE = 3
    RESPONSE_TOPIC = 8
    CORRELATION = 9
    SUBSCRIPTION_ID = 11
    SESSION_EXPIRY = 17
    ASSIGNED_ID = 18
    AUTHENTICATION_METHOD = 21
    AUTHENTICATION_DATA = 22
    WANTS_PROBLEMS = 23
    WILL_DELAY = 24
    WANTS_RESPONSES = 25
    REASON = 31
    RECEIVE_MAXIMUM = 33
    ALIAS_MAXIMUM = 34
    ALIAS = 35
    USER = 38
    PACKET_MAXIMUM = 39

    def holding(self, value: int | str) -> bytes:
        if isinstance(value, str):
            return bytes([self]) + text(value)
        return bytes([self]) + (value.to_bytes(_WIDTHS[self]) if self in _WIDTHS else variable_integer(value))


_WIDTHS = {
    **dict.fromkeys((Property.PAYLOAD_FORMAT, Property.WANTS_PROBLEMS, Property.WANTS_RESPONSES), 1),
    **dict.fromkeys((Property.RECEIVE_MAXIMUM, Property.ALIAS_MAXIMUM, Property.ALIAS), 2),
    **dict.fromkeys((Property.MESSAGE_EXPIRY, Property.SESSION_EXPIRY, Property.WILL_DELAY), 4),
    Property.PACKET_MAXIMUM: 4,
}
_BINARY = (Property.CORRELATION, Property.AUTHENTICATION_DATA)
_PASSED_ON = (
    Property.PAYLOAD_FORMAT,
    Property.CONTENT_TYPE,
    Property.RESPONSE_TOPIC,
    Property.CORRELATION,
    Property.USER,
)
_VERSIONS = ((b"MQIsdp", 3), (b"MQTT", 4), (b"MQTT", 5))


class RefusalError(Exception):
    """Why a client is dropped. The text follows the client's name."""

    def __init__(self, reason: Reason, why: str) -> None:
        super().__init__(why)
        self.reason = reason


def malformed(what: str) -> RefusalError:
    return RefusalError(Reason.MALFORMED, f"it sent a packet that is not valid MQTT ({what})")


@dataclass
class Properties:
    """A packet's properties: the numbers among them, and the bytes of those that go on with a message."""

    numbers: dict[Property, int] = field(default_factory=dict)
    passed_on: bytearray = field(default_factory=bytearray)


@dataclass(frozen=True, slots=True)
class Publication:
    """A message inside the broker. `expires` is by the monotonic clock."""

    topic: str
    payload: bytes | memoryview
    qos: int
    retain: bool
    properties: bytes = b""
    expires: float | None = None

    @property
    def expired(self) -> bool:
        return self.expires is not None and self.expires <= time.monotonic()


class Reader:
    """The body of one packet, read from left to right. Each method raises RefusalError where it cannot."""

    def __init__(self, body: bytes | memoryview, version_5: bool) -> None:
        self._body, self._at, self._version_5 = memoryview(body), 0, version_5

    @property
    def left(self) -> int:
        return len(self._body) - self._at

    def take(self, count: int) -> memoryview:
        if count > self.left:
            raise malformed("it ends too soon")
        self._at += count
        return self._body[self._at - count : self._at]

    def number(self, width: int) -> int:
        return int.from_bytes(self.take(width))

    def variable(self) -> int:
        value = 0
        for shift in (0, 7, 14, 21):
            byte = self.number(1)
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                return value
        raise malformed("a length is too long")

    def binary(self) -> bytes:
        return bytes(self.take(self.number(2)))

    def text(self) -> str:
        data = self.binary()
        try:
            if b"\0" not in data:
                return data.decode()
        except UnicodeDecodeError:
            pass
        raise malformed(f"{data[:80]!r} is not text in UTF-8")

    def version(self) -> int:
        """Read the start of a CONNECT: 3 for MQTT 3.1, 4 for 3.1.1, or 5."""
        name, version = self.binary(), self.number(1) & 0x7F  # Mosquitto's bridges set the highest bit.
        if (name, version) not in _VERSIONS:
            raise RefusalError(Reason.UNSUPPORTED_VERSION, "it speaks none of MQTT 3.1, 3.1.1 and 5")
        self._version_5 = version == 5
        return version

    def properties(self) -> Properties:
        found = Properties()
        if not self._version_5:
            return found
        length = self.variable()
        end = self._at + length
        while self._at < end:
            start, code = self._at, self.number(1)
            try:
                name = Property(code)
            except ValueError:
                raise malformed(f"it has a property {code}") from None
            found.numbers[name] = self._value(name)
            if name in _PASSED_ON:
                found.passed_on += self._body[start : self._at]
        if self._at != end:
            raise malformed("its properties overrun")
        return found

    def _value(self, name: Property) -> int:
        """Read a property's value. One that is no number is passed over, and gives 0."""
        if name in _WIDTHS:
            return self.number(_WIDTHS[name])
        if name == Property.SUBSCRIPTION_ID:
            return self.variable()
        for _ in range(2 if name == Property.USER else 1):
            self.binary() if name in _BINARY else self.text()
        return 0


def publication(
    topic: str, payload: bytes | memoryview, qos: int, retain: bool, stated: Properties
) -> Publication:
    if not topic or has_wildcard(topic):
        raise RefusalError(
            Reason.BAD_TOPIC, f"it publishes on {topic!r:.200}; name a topic, with no '+' or '#'"
        )
    if qos > 2:
        raise malformed("QoS 3")
    seconds = stated.numbers.get(Property.MESSAGE_EXPIRY)
    expires = None if seconds is None else time.monotonic() + seconds
    return Publication(topic, payload, qos, retain, bytes(stated.passed_on), expires)


def text(value: str) -> bytes:
    encoded = value.encode()
    return len(encoded).to_bytes(2) + encoded


def counted(data: bytes) -> bytes:
    return variable_integer(len(data)) + data


def packet(kind: int, body: bytes = b"", flags: int = 0) -> bytes:
    return bytes([kind << 4 | flags]) + counted(body)
