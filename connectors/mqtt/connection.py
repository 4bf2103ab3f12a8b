"""One connection to a broker, driven by the thread that made it.

Packet ids mean nothing on another connection, so they never leave this class: an acknowledgement
cannot confirm a message that a restarted broker has since sent under the same id.
"""

import select
import socket
import ssl
import time
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from paho.mqtt.client import Client, ConnectFlags, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

_CONNACK_SECONDS = 10.0
_SESSION_SECONDS = 30 * 86_400
# Mosquitto counts what is in flight apart from its queue, so a wide window saves a burst from its limit.
_RECEIVE_WINDOW = 20_000
_SEND_WINDOW = 20
_BATCH_MESSAGES = 100
_BATCH_BYTES = 32 * 2**20


@dataclass(frozen=True)
class Message:
    topic: str
    payload: bytes
    retain: bool = False


@dataclass(frozen=True)
class Login:
    """Where and as whom to connect. A `lasting` client's session, with its queue, outlives a connection."""

    host: str
    port: int
    client_id: str
    lasting: bool = False
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None
    keepalive: int = 30
    version_5: bool = True
    status_topic: str | None = None

    @property
    def broker(self) -> str:
        return f"the broker at {self.host}:{self.port}"


class LostError(ConnectionError):
    """The broker closed the connection, or stopped answering."""


class RefusedError(ConnectionError):
    """The broker said no, to the login or to a subscription."""


class Connection:
    """A connection to a broker, which raises OSError whenever it cannot go on.

    `inbox` holds what has come and is not yet acknowledged. `confirmed` holds the key of each published
    message that the broker has answered, with its reason if the answer was no.
    """

    def __init__(self, login: Login, version_5: bool) -> None:
        self.inbox: list[Message] = []
        self.confirmed: list[tuple[int, str | None]] = []
        self.resumed = False
        self._login = login
        self._version_5 = version_5
        self._connack: ReasonCode | None = None
        self._window = _SEND_WINDOW
        self._packets = 0
        self._inbox_bytes = 0
        self._receipts: list[tuple[int, int]] = []
        self._in_flight: dict[int, int] = {}
        self._asked: dict[int, str] = {}
        self._topics: set[str] = set()
        self._refusal: str | None = None
        self._client = self._new_client()

    def open(self) -> None:
        login, options = self._login, {}
        if self._version_5:
            properties = Properties(PacketTypes.CONNECT)
            properties.SessionExpiryInterval = _SESSION_SECONDS if login.lasting else 0
            properties.ReceiveMaximum = _RECEIVE_WINDOW
            options = dict[str, Any](clean_start=not login.lasting, properties=properties)
        self._client.connect(login.host, login.port, login.keepalive, **options)
        self._socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        deadline = time.monotonic() + _CONNACK_SECONDS
        while self._connack is None:
            if time.monotonic() > deadline:
                raise LostError("it does not answer as an MQTT broker")
            self.exchange(0.1)
        self._announce(b"online")

    def exchange(self, seconds: float, wakeup: socket.socket | None = None) -> None:
        """Wait up to `seconds` for the broker or the `wakeup`, then send and read all that can be."""
        client, sock = self._client, self._socket()
        buffered = isinstance(sock, ssl.SSLSocket) and sock.pending()
        readers = [sock] if wakeup is None else [sock, wakeup]
        select.select(readers, [sock] if client.want_write() else [], [], 0 if buffered else seconds)
        seen = -1
        while seen != self._packets and not self.full:
            seen = self._packets
            client.loop_read()
        client.loop_write()
        client.loop_misc()
        if self._refusal:
            raise RefusedError(self._refusal)
        self._socket()

    @property
    def full(self) -> bool:
        return len(self.inbox) >= _BATCH_MESSAGES or self._inbox_bytes >= _BATCH_BYTES

    @property
    def subscribed(self) -> bool:
        return not self._asked

    @property
    def room(self) -> int:
        """How many more messages may be published before the broker answers."""
        return self._window - len(self._in_flight)

    def subscribe(self, topics: Collection[str]) -> None:
        """Listen to these topics and no others."""
        # A lasting session may hold subscriptions from an earlier run, which show only by their messages.
        heard = {message.topic for message in self.inbox}
        for topic in sorted((self._topics | heard).difference(topics)):
            self._client.unsubscribe(topic)
        for topic in sorted(set(topics) - self._topics):
            self._asked[self._client.subscribe(topic, qos=1)[1] or 0] = topic
        self._topics = set(topics)

    def acknowledge(self) -> None:
        """Confirm all of the inbox, in order, and empty it."""
        for packet_id, qos in self._receipts:
            self._client.ack(packet_id, qos)
        self.inbox, self._receipts, self._inbox_bytes = [], [], 0

    def publish(self, key: int, message: Message) -> None:
        sent = self._client.publish(message.topic, message.payload, qos=1, retain=message.retain)
        self._in_flight[sent.mid] = key

    def leave(self) -> None:
        """Disconnect cleanly, which spares the broker from sending the last will."""
        self._announce(b"offline")
        deadline = time.monotonic() + 1
        with suppress(OSError):
            while self._in_flight and time.monotonic() < deadline:
                self.exchange(0.05)
            self._client.disconnect()

    def close(self) -> None:
        if sock := self._client.socket():
            sock.close()

    def _announce(self, status: bytes) -> None:
        if self._login.status_topic:
            self.publish(0, Message(self._login.status_topic, status, retain=True))

    def _socket(self) -> socket.socket:
        sock = self._client.socket()
        if not isinstance(sock, socket.socket):
            raise LostError("the connection was closed")
        return sock

    def _new_client(self) -> Client:
        login = self._login
        client = Client(
            CallbackAPIVersion.VERSION2,
            login.client_id,
            clean_session=None if self._version_5 else not login.lasting,
            protocol=MQTTProtocolVersion.MQTTv5 if self._version_5 else MQTTProtocolVersion.MQTTv311,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        if login.username is not None:
            client.username_pw_set(login.username, login.password)
        if login.tls:
            client.tls_set_context(login.tls)
        if login.status_topic:
            client.will_set(login.status_topic, b"offline", qos=1, retain=True)
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_message = self._on_message
        client.on_publish = self._on_publish
        return client

    def _on_connect(self, _: Client, __: Any, flags: ConnectFlags, reason: ReasonCode, offer: Any) -> None:
        if reason == "Unsupported protocol version":
            return
        if reason.is_failure:
            self._refusal = f"refused the login ({reason})"
        self._connack, self.resumed = reason, flags.session_present
        self._window = min(_SEND_WINDOW, getattr(offer, "ReceiveMaximum", _SEND_WINDOW))

    def _on_subscribe(self, _: Client, __: Any, packet_id: int, reasons: list[ReasonCode], ___: Any) -> None:
        self._packets += 1
        topic = self._asked.pop(packet_id, None)
        if reasons[0].is_failure:
            self._refusal = f"refused the subscription to {topic} ({reasons[0]})"

    def _on_message(self, _: Client, __: Any, message: MQTTMessage) -> None:
        self._packets += 1
        self.inbox.append(Message(message.topic, bytes(message.payload), bool(message.retain)))
        self._receipts.append((message.mid, message.qos))
        self._inbox_bytes += len(message.payload)

    def _on_publish(self, _: Client, __: Any, packet_id: int, reason: ReasonCode, ___: Any) -> None:
        self._packets += 1
        if key := self._in_flight.pop(packet_id, 0):
            self.confirmed.append((key, str(reason) if reason.is_failure else None))
