"""The broker's memory: sessions with their queues, subscriptions and retained messages."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from connectors.mqtt.server.packets import Publication, Reason, RefusalError
from connectors.mqtt.topics import has_wildcard, matches

MOST_SESSIONS = 1000
# About what Python needs for a message beside its bytes.
_OVERHEAD_BYTES = 600


class Report(Protocol):
    def __call__(self, text: str, lost: int = 0) -> None:
        """Tell the broker's owner of a refusal, and of how many messages it cost."""


class Options(NamedTuple):
    qos: int
    no_local: bool = False
    as_published: bool = False
    identifier: int = 0


class Delivery(NamedTuple):
    message: Publication
    qos: int
    retain: bool
    identifiers: tuple[int, ...]


class Outlet(Protocol):
    """A session's connection."""

    def pump(self) -> None:
        """Send what waits, as far as the client takes it."""

    def drop(self, refusal: RefusalError) -> None: ...


@dataclass(frozen=True)
class Will:
    """A last will. It is made anew when it is published, since its expiry counts from then."""

    make: Callable[[], Publication]
    delay: int


class Session:
    """What is kept for one client id. It outlives a connection by `lifetime` seconds."""

    def __init__(self, client_id: str) -> None:
        self.client_id = client_id
        self.outlet: Outlet | None = None
        self.lifetime = 0
        self.left_at = 0.0
        self.will: Will | None = None
        self.filters: set[str] = set()
        self.waiting: deque[Delivery] = deque()
        self.in_flight: dict[int, Delivery] = {}
        # The packet ids of messages at QoS 2 that were passed on, and that the client may yet repeat.
        self.unreleased: set[int] = set()
        self.held_bytes = 0

    def forget(self, delivery: Delivery) -> None:
        self.held_bytes -= _size(delivery.message)


class Router:
    """Passes messages on. A session's queue holds up to `queue_bytes`, and so do the retained messages."""

    def __init__(self, queue_bytes: int, report: Report) -> None:
        self._queue_bytes, self._report = queue_bytes, report
        self._sessions: dict[str, Session] = {}
        self._readers: dict[str, dict[Session, Options]] = {}
        # The filters that are more than one topic's name, each with what it matches.
        self._patterns: dict[str, str] = {}
        self._retained: dict[str, Publication] = {}
        self._retained_bytes = 0

    def enter(self, client_id: str, clean: bool) -> tuple[Session, bool]:
        """Return a client's session, and whether it is an old one."""
        if (old := self._sessions.get(client_id)) and old.outlet:
            why = "another client has connected with the same id; give each its own"
            old.outlet.drop(RefusalError(Reason.TAKEN_OVER, why))
        if old := self._sessions.get(client_id):
            if not clean:
                return old, True
            self._end(old)
        if len(self._sessions) >= MOST_SESSIONS:
            self._make_room()
        session = self._sessions[client_id] = Session(client_id)
        return session, False

    def leave(self, session: Session) -> None:
        session.outlet, session.left_at = None, time.monotonic()
        self._age(session)

    def sweep(self) -> None:
        """Publish the wills and end the sessions whose time has come."""
        for session in [each for each in self._sessions.values() if not each.outlet]:
            self._age(session)

    def subscribe(self, session: Session, topic_filter: str, options: Options) -> None:
        self._readers.setdefault(topic_filter, {})[session] = options
        session.filters.add(topic_filter)
        if has_wildcard(topic_filter) or is_shared(topic_filter):
            self._patterns[topic_filter] = unshared(topic_filter)

    def unsubscribe(self, session: Session, topic_filter: str) -> None:
        session.filters.remove(topic_filter)
        del self._readers[topic_filter][session]
        if not self._readers[topic_filter]:
            del self._readers[topic_filter]
            self._patterns.pop(topic_filter, None)

    def send_retained(self, session: Session, topic_filter: str, options: Options) -> None:
        topics = list(self._retained) if has_wildcard(topic_filter) else [topic_filter]
        for topic in topics:
            if topic in self._retained and matches(topic_filter, topic):
                self._queue(session, self._retained[topic], [options._replace(as_published=True)])

    def publish(self, message: Publication, sender: Session) -> None:
        if message.retain:
            self._retain(message)
        filters = [each for each, pattern in self._patterns.items() if matches(pattern, message.topic)]
        if message.topic in self._readers and message.topic not in self._patterns:
            filters.append(message.topic)
        readers: dict[Session, list[Options]] = {}
        for topic_filter in filters:
            for session, options in self._readers_of(topic_filter):
                if not (options.no_local and session is sender):
                    readers.setdefault(session, []).append(options)
        for session, subscriptions in readers.items():
            self._queue(session, message, subscriptions)

    def _readers_of(self, topic_filter: str) -> list[tuple[Session, Options]]:
        """List a filter's readers. Those who share one take turns, the connected first."""
        readers = self._readers[topic_filter]
        if not is_shared(topic_filter):
            return list(readers.items())
        chosen = min(readers, key=lambda each: each.outlet is None)
        readers[chosen] = readers.pop(chosen)
        return [(chosen, readers[chosen])]

    def _queue(self, session: Session, message: Publication, subscriptions: list[Options]) -> None:
        qos = min(message.qos, max(each.qos for each in subscriptions))
        if not (qos or session.outlet):
            return
        retain = message.retain and any(each.as_published for each in subscriptions)
        identifiers = tuple(each.identifier for each in subscriptions if each.identifier)
        session.waiting.append(Delivery(message, qos, retain, identifiers))
        session.held_bytes += _size(message)
        while session.held_bytes > self._queue_bytes and session.waiting:
            session.forget(session.waiting.popleft())
            self._report(
                f"drops the oldest messages for {session.client_id!r:.200}, for which more than "
                f"{self._queue_bytes:,} bytes wait; publish more slowly, or use Mosquitto",
                lost=1,
            )
        if session.outlet:
            session.outlet.pump()

    def _retain(self, message: Publication) -> None:
        if before := self._retained.pop(message.topic, None):
            self._retained_bytes -= _size(before)
        if not message.payload:
            return
        if self._retained_bytes + _size(message) > self._queue_bytes:
            self._report(f"retains no more messages, since it holds {self._queue_bytes:,} bytes of them")
            return
        self._retained[message.topic] = message
        self._retained_bytes += _size(message)

    def _age(self, session: Session) -> None:
        away = time.monotonic() - session.left_at
        if away >= session.lifetime:
            self._end(session)
        elif session.will and away >= session.will.delay:
            self._publish_will(session)

    def _end(self, session: Session) -> None:
        del self._sessions[session.client_id]
        for topic_filter in list(session.filters):
            self.unsubscribe(session, topic_filter)
        self._publish_will(session)

    def _publish_will(self, session: Session) -> None:
        if will := session.will:
            session.will = None
            self.publish(will.make(), session)

    def _make_room(self) -> None:
        if not (absent := [each for each in self._sessions.values() if not each.outlet]):
            raise RefusalError(
                Reason.BUSY, f"{MOST_SESSIONS:,} clients are connected; use Mosquitto for more"
            )
        self._end(oldest := min(absent, key=lambda each: each.left_at))
        lost = len(oldest.waiting) + len(oldest.in_flight)
        self._report(f"forgets the longest absent client, since it holds {MOST_SESSIONS:,} sessions", lost)


def is_shared(topic_filter: str) -> bool:
    return topic_filter.startswith("$share/")


def unshared(topic_filter: str) -> str:
    """Return a filter without its `$share/<group>/`."""
    return "".join(topic_filter.split("/", 2)[2:]) if is_shared(topic_filter) else topic_filter


def _size(message: Publication) -> int:
    return len(message.topic) + len(message.properties) + len(message.payload) + _OVERHEAD_BYTES
