"""One connection to a broker, driven by the thread that made it.

Packet ids mean nothing on another connection, so they never leave this class: an acknowledgement
cannot confirm a message that a restarted broker has since sent under the same id.
"""

import logging
import select
import socket
import ssl
import time
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from paho.mqtt.client import Client, ConnectFlags, MQTTMessage, MQTTMessageInfo
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from connectors.mqtt.limits import SESSION_SECONDS, Limits
from connectors.mqtt.stream import Stream
from connectors.mqtt.topics import Subscription, has_wildcard, matches
from connectors.mqtt.websocket import WebSocket
from connectors.mqtt.wire import MOST_LENGTH, publish_size

log = logging.getLogger(__name__)

_CONNACK_SECONDS = 10.0
# Mosquitto counts what is in flight apart from its queue, so a wide window saves a burst from its limit.
_RECEIVE_WINDOW = 20_000
_BATCH_MESSAGES = 500
_BATCH_BYTES = 32 * 2**20
_LOGIN = "check the user name, the password and what the broker allows"
_LOGIN_REFUSALS = ("Bad user name or password", "Not authorized", "Bad authentication method")


@dataclass(frozen=True)
class Message:
    """A message in either direction. Of one that came and was too large, `cut` bytes were left out."""

    topic: str
    payload: bytes
    retain: bool = False
    qos: int = 1
    cut: int = 0

    @property
    def size(self) -> int:
        return len(self.payload) + self.cut

    @property
    def clears(self) -> bool:
        """Whether it only deletes the topic's retained message."""
        return self.retain and not self.payload


@dataclass(frozen=True)
class Login:
    """Where and as whom to connect. A `lasting` client's session, with its queue, outlives a connection.

    A payload of more than `most_bytes` is cut short as it comes.
    """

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
    websocket_path: str | None = None
    most_bytes: int = MOST_LENGTH

    @property
    def broker(self) -> str:
        return f"the broker at {self.host}:{self.port}"


class LostError(ConnectionError):
    """The broker closed the connection, or stopped answering."""


class SilentError(LostError):
    """The broker stopped answering."""


class DismissedError(LostError):
    """The broker closed the connection, and gave this reason."""


class RefusedError(ConnectionError):
    """The broker said no, to the connection or to a subscription. The text follows the broker's name."""


class WillRefusedError(RefusedError):
    """The last will asks for more than the broker allows. A connection within `limits` may do."""

    def __init__(self, limits: Limits) -> None:
        super().__init__("refused the last will")
        self.limits = limits


class _Client(Client):
    """A paho client that reads through a `Stream`. It has no public way to be given a socket."""

    login: Login

    def _create_socket(self) -> Any:
        login, sock = self.login, super()._create_socket()
        assert isinstance(sock, socket.socket)
        try:
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            host = f"[{login.host}]" if ":" in login.host else login.host
            if login.port != (443 if login.tls else 80):
                host += f":{login.port}"
            websocket = WebSocket(sock, host, login.websocket_path) if login.websocket_path else None
        except OSError:
            sock.close()
            raise
        return Stream(sock, websocket, login.most_bytes, self.protocol == MQTTProtocolVersion.MQTTv5)

    def forget_ping(self) -> None:
        """Stop waiting for the answer to a ping, which may be far behind a long message on a slow link."""
        self._ping_t = 0.0


class Connection:
    """A connection to a broker, which keeps within its `limits` and raises OSError whenever it cannot go on.

    `inbox` holds what has come and is not yet acknowledged. `confirmed` holds the key of each published
    message that is settled, with the reason if it was not delivered. `oversize` tells whether the broker
    refused one for its size, after which Mosquitto hangs up.
    """

    def __init__(self, login: Login, version_5: bool, limits: Limits) -> None:
        self.inbox: list[Message] = []
        self.confirmed: list[tuple[int, str | None]] = []
        self.resumed = False
        self.oversize = False
        self.version_5 = version_5
        self.limits = limits
        self._login = login
        self._accepted = False
        self._packets = 0
        self._inbox_bytes = 0
        self._receipts: list[tuple[int, int]] = []
        self._in_flight: dict[int, tuple[int, Message]] = {}
        self._unwritten: list[tuple[int, MQTTMessageInfo]] = []
        self._asked: dict[int, Subscription] = {}
        self._subscriptions: dict[str, Subscription] = {}
        self._failure: OSError | None = None
        self._client = self._new_client()

    def open(self) -> None:
        login, options = self._login, {}
        if self.version_5:
            properties = Properties(PacketTypes.CONNECT)
            properties.SessionExpiryInterval = SESSION_SECONDS if login.lasting else 0
            properties.ReceiveMaximum = _RECEIVE_WINDOW
            options = dict[str, Any](clean_start=not login.lasting, properties=properties)
        self._client.connect(login.host, login.port, login.keepalive, **options)
        deadline = time.monotonic() + _CONNACK_SECONDS
        while not self._accepted:
            if time.monotonic() > deadline:
                raise LostError("it does not answer as an MQTT broker")
            self.exchange(0.1)
        self._announce(b"online")

    def exchange(self, seconds: float, wakeup: socket.socket | None = None) -> None:
        """Wait up to `seconds` for the broker or the `wakeup`, then send and read all that can be."""
        client, stream = self._client, self._stream()
        readers: list[Stream | socket.socket] = [stream] if wakeup is None else [stream, wakeup]
        select.select(
            readers, [stream] if client.want_write() else [], [], 0 if stream.pending() else seconds
        )
        seen = -1
        while seen != self._packets and not self.full:
            seen = self._packets
            client.loop_read()
        if stream.heard:
            stream.heard = False
            client.forget_ping()
        client.loop_write()
        client.loop_misc()
        self._stream()
        self._settle_written()

    @property
    def full(self) -> bool:
        return len(self.inbox) >= _BATCH_MESSAGES or self._inbox_bytes >= _BATCH_BYTES

    @property
    def subscribed(self) -> bool:
        return not (self._asked or self._failure)

    @property
    def room(self) -> int:
        """How many more messages may be published before the broker answers."""
        return self.limits.window - len(self._in_flight) - len(self._unwritten)

    @property
    def unanswered(self) -> list[tuple[int, Message]]:
        """The published messages that await the broker's acknowledgement, with their keys."""
        return list(self._in_flight.values())

    def subscribe(self, wanted: Collection[Subscription], leftovers: Collection[str] = ()) -> None:
        """Listen to these and no others. `leftovers` are the session's filters from an earlier run."""
        subscriptions = {each.filter: each for each in wanted}
        # A leftover of which there is no record shows only by its messages.
        heard = {message.topic for message in self.inbox}.difference(subscriptions)
        stray = {topic for topic in heard if not any(matches(each, topic) for each in subscriptions)}
        for topic in sorted({*self._subscriptions, *leftovers, *stray}.difference(subscriptions)):
            self._client.unsubscribe(topic)
        for topic, each in subscriptions.items():
            if self._subscriptions.get(topic) != each:
                self._ask_for(each)
        self._subscriptions = subscriptions

    def acknowledge(self) -> None:
        """Confirm all of the inbox, in order, and empty it."""
        for packet_id, qos in self._receipts:
            self._client.ack(packet_id, qos)
        self.inbox, self._receipts, self._inbox_bytes = [], [], 0

    def publish(self, key: int, message: Message) -> None:
        """Send a message, as far as the limits allow. With the key 0 it does not show in `confirmed`."""
        limits = self.limits
        qos = min(message.qos, limits.qos)
        if publish_size(message.topic, len(message.payload), qos) > limits.packet_bytes:
            why = f"it is too large, since the broker's maximum packet size is {limits.packet_bytes:,} bytes"
            self._settle(key, refusal(message, f"{why}; raise that (in Mosquitto, max_packet_size)"))
        elif message.clears and not limits.retain:
            self._settle(key, None)
        else:
            sent = self._client.publish(message.topic, message.payload, qos, message.retain and limits.retain)
            if qos:
                self._in_flight[sent.mid] = key, message
            elif not sent.rc:
                self._unwritten.append((key, sent))

    def leave(self) -> None:
        """Disconnect cleanly, which spares the broker from sending the last will."""
        self._announce(b"offline")
        deadline = time.monotonic() + 1
        with suppress(OSError):
            while (self._in_flight or self._unwritten) and time.monotonic() < deadline:
                self.exchange(0.05)
            self._client.disconnect()

    def close(self) -> None:
        if sock := self._client.socket():
            sock.close()

    def _ask_for(self, subscription: Subscription) -> None:
        topic, qos = subscription.filter, self.limits.qos
        if has_wildcard(topic) and not self.limits.wildcards:
            self._do_without(subscription, f"allows no wildcards, and {topic} has one; name whole topics")
            return
        options = SubscribeOptions(qos, retainAsPublished=subscription.as_published)
        _, packet_id = self._client.subscribe((topic, options) if self.version_5 else (topic, qos))
        self._asked[packet_id or 0] = subscription

    def _do_without(self, subscription: Subscription, why: str) -> None:
        if subscription.optional:
            log.warning("%s %s", self._login.broker, why)
        else:
            self._failure = RefusedError(why)

    def _settle(self, key: int, reason: str | None) -> None:
        if key:
            self.confirmed.append((key, reason))

    def _settle_written(self) -> None:
        """With QoS 0 no answer comes, so a message counts as sent once it is written."""
        while self._unwritten and self._unwritten[0][1].is_published():
            self._settle(self._unwritten.pop(0)[0], None)

    def _announce(self, status: bytes) -> None:
        if self._login.status_topic:
            self.publish(0, Message(self._login.status_topic, status, retain=True))

    def _stream(self) -> Stream:
        stream: object = self._client.socket()
        if self._failure or not isinstance(stream, Stream):
            raise self._failure or LostError("the connection was closed")
        return stream

    def _new_client(self) -> _Client:
        login = self._login
        client = _Client(
            CallbackAPIVersion.VERSION2,
            login.client_id,
            clean_session=None if self.version_5 else not login.lasting,
            protocol=MQTTProtocolVersion.MQTTv5 if self.version_5 else MQTTProtocolVersion.MQTTv311,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        client.login = login
        if login.username is not None:
            client.username_pw_set(login.username, login.password)
        if login.tls:
            client.tls_set_context(login.tls)
        if login.status_topic:
            client.will_set(login.status_topic, b"offline", self.limits.qos, self.limits.retain)
        client.on_connect = self._on_connect
        client.on_disconnect = self._on_disconnect
        client.on_subscribe = self._on_subscribe
        client.on_message = self._on_message
        client.on_publish = self._on_publish
        return client

    def _on_connect(self, _: Client, __: Any, flags: ConnectFlags, reason: ReasonCode, stated: Any) -> None:
        if not reason.is_failure:
            self._accepted, self.resumed = True, flags.session_present
            self.limits = self.limits.narrowed(stated)
        elif reason == "Retain not supported" and self.limits.retain:
            self._failure = WillRefusedError(replace(self.limits, retain=False))
        elif reason == "QoS not supported" and self.limits.qos:
            self._failure = WillRefusedError(replace(self.limits, qos=0))
        elif str(reason) in _LOGIN_REFUSALS:
            self._failure = RefusedError(f"refused the login ({reason}); {_LOGIN}")
        elif reason != "Unsupported protocol version":
            self._failure = RefusedError(f"refused the connection ({_in_words(reason, stated)})")

    def _on_disconnect(self, _: Client, __: Any, flags: Any, reason: ReasonCode, stated: Any) -> None:
        if flags.is_disconnect_packet_from_server and reason.is_failure:
            self._failure = self._failure or DismissedError(_in_words(reason, stated))
        elif reason == "Keep alive timeout":
            self._failure = self._failure or SilentError("it has stopped answering")

    def _on_subscribe(
        self, _: Client, __: Any, packet_id: int, reasons: list[ReasonCode], stated: Any
    ) -> None:
        self._packets += 1
        asked, granted = self._asked.pop(packet_id, None), reasons[0]
        if asked and granted.is_failure:
            why = f"refused the subscription to {asked.filter} ({_in_words(granted, stated)})"
            self._do_without(asked, f"{why}; check what it allows this user to read")
        elif not granted.value:
            self.limits = replace(self.limits, granted_qos=0)

    def _on_message(self, client: Client, _: Any, message: MQTTMessage) -> None:
        self._packets += 1
        topic, payload = message.topic, bytes(message.payload)
        subscription = self._subscriptions.get(topic)
        # Without the publisher's own flag, an empty message cannot be told from a deletion.
        has_own_flag = self.version_5 and subscription is not None and subscription.as_published
        retain = bool(message.retain) or not (payload or has_own_flag)
        self.inbox.append(Message(topic, payload, retain, message.qos, getattr(client.socket(), "cut", 0)))
        self._receipts.append((message.mid, message.qos))
        self._inbox_bytes += len(payload)

    def _on_publish(self, client: Client, _: Any, packet_id: int, reason: ReasonCode, stated: Any) -> None:
        self._packets += 1
        if packet_id not in self._in_flight:
            return
        key, message = self._in_flight.pop(packet_id)
        mend = "let this user publish there" if reason == "Not authorized" else "check its limits on messages"
        why = f"it answered {_in_words(reason, stated)!r}; {mend}"
        if getattr(client.socket(), "too_large", False):
            self.oversize = True
            why = "it is too large; raise the broker's limit (in Mosquitto, message_size_limit)"
        self._settle(key, refusal(message, why) if reason.is_failure else None)


def refusal(message: Message, why: str) -> str:
    return f"the broker refused a message on {message.topic} ({len(message.payload):,} bytes): {why}"


def _in_words(reason: ReasonCode, stated: Properties | None) -> str:
    """Give a reason code's name, and the broker's own words if it added any."""
    words = getattr(stated, "ReasonString", "")
    return f"{reason}: {words:.200}" if words else str(reason)
