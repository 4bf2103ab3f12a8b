"""A Sparkplug edge node as a listening host knows it: its births, aliases, sequence numbers and deaths."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from connectors import sparkplug
from connectors.sparkplug import Metric, Payload, Topic
from twin.core.errors import suggest
from twin.ingest.live.tags import Published, Tag
from twin.ingest.quality import doubt_of
from twin.settings.twins import TwinSettings

_SEQUENCE_NUMBERS = 256
# How long a message that was overtaken may take to come, as through a cluster of brokers.
REORDER_SECONDS = 2.0
# A birth is large, and every host gets it. So each request waits twice as long as the one before.
_FIRST_PAUSE, _LONGEST_PAUSE = 1.0, 300.0
_OF_THE_SEQUENCE = ("DBIRTH", "DDEATH", "NDATA", "DDATA")


class Heard(NamedTuple):
    """A value, and the wall clock when its message came."""

    published: Published
    received: float


class _Arrived(NamedTuple):
    topic: Topic
    payload: Payload
    received: float


class EdgeNode:
    """A node and its devices. A value is known from a birth on, until a death or a lost message.

    A change that is older than its message by an epoch was held back, and is not the present.
    """

    def __init__(
        self, name: str, tags: Sequence[Tag], settings: TwinSettings, log: "logging.LoggerAdapter[Any]"
    ) -> None:
        self.name, self._log = name, log
        self._longest_lag, self._good = settings.epoch, settings.messages.good_quality
        self._tags: dict[str, dict[str, list[Tag]]] = defaultdict(lambda: defaultdict(list))
        for tag in tags:
            device = "".join(str(tag.settings.node).split("/")[2:])
            self._tags[device][str(tag.settings.metric)].append(tag)
        self._names: dict[tuple[str, int], str] = {}
        self._datatypes: dict[tuple[str, str], int] = {}
        self._born: set[str] = set()
        self._session: object = None
        self._expected: int | None = None
        self._last: Payload | None = None
        self._early: dict[int, _Arrived] = {}
        self._needs_birth = True
        self._asked, self._pause = -_LONGEST_PAUSE, _FIRST_PAUSE

    @property
    def is_waiting(self) -> bool:
        """Whether a message is missing that may yet come."""
        return bool(self._early)

    def forget(self, why: str, time: float) -> Iterator[Heard]:
        """Make every value unknown, and the aliases too: what was missed may have been a birth."""
        self._names, self._born, self._early = {}, set(), {}
        self._expected, self._last, self._session, self._needs_birth = None, None, None, True
        for device in self._tags:
            yield from self._unknown(device, why, time)

    def take(self, topic: Topic, payload: Payload, now: float) -> Iterator[Heard]:
        yield from self.check_gap(now)
        if topic.kind == "NBIRTH":
            yield from self.forget("is unknown until its device is born", now)
            self._session, self._needs_birth = _session_of(payload), False
            yield from self._apply(_Arrived(topic, payload, now))
        elif topic.kind == "NDEATH":
            # The will of an earlier connection can come after the birth of the next.
            if self._session is None or _session_of(payload) in (None, self._session):
                self._log.warning("the Sparkplug node %s has gone offline", self.name)
                yield from self.forget("is unknown, since its node is offline", now)
                self._needs_birth = False
        elif topic.kind in _OF_THE_SEQUENCE and not (payload.sequence is not None and payload == self._last):
            yield from self._in_order(_Arrived(topic, payload, now))

    def check_gap(self, now: float) -> Iterator[Heard]:
        """Give up on a missing message once it is overdue."""
        early = list(self._early.values())
        if early and (now - early[0].received >= REORDER_SECONDS or len(early) >= _SEQUENCE_NUMBERS // 2):
            self._log.warning("message %s of the Sparkplug node %s was lost", self._expected, self.name)
            session = self._session
            yield from self.forget(
                "is unknown since a message was lost, until its node's rebirth", early[0].received
            )
            self._session = session
            for each in early:
                yield from self._in_order(each)

    def wants_rebirth(self, now: float) -> bool:
        """Tell whether to ask for a rebirth now, and note that it was asked for."""
        if not self._needs_birth or now - self._asked < self._pause:
            return False
        was_calm = now - self._asked > 2 * _LONGEST_PAUSE
        self._asked, self._pause = now, _FIRST_PAUSE if was_calm else min(2 * self._pause, _LONGEST_PAUSE)
        return True

    def _in_order(self, arrived: _Arrived) -> Iterator[Heard]:
        number = arrived.payload.sequence
        if number is not None and self._expected not in (None, number % _SEQUENCE_NUMBERS):
            self._early.setdefault(number % _SEQUENCE_NUMBERS, arrived)
            return
        yield from self._apply(arrived)
        while self._expected in self._early:
            yield from self._apply(self._early.pop(self._expected)._replace(received=arrived.received))

    def _apply(self, arrived: _Arrived) -> Iterator[Heard]:
        (kind, _, device), payload, received = arrived
        if payload.sequence is not None:
            self._expected, self._last = (payload.sequence + 1) % _SEQUENCE_NUMBERS, payload
        self._needs_birth |= kind != "NBIRTH" and "" not in self._born
        if kind == "DDEATH":
            self._born.discard(device)
            yield from self._unknown(device, "is unknown, since its device is offline", received)
        elif kind.endswith("BIRTH"):
            yield from self._birth(device, payload, received)
        elif device in self._tags:
            self._needs_birth |= device not in self._born
            yield from self._data(device, payload, received)

    def _birth(self, device: str, payload: Payload, received: float) -> Iterator[Heard]:
        self._born.add(device)
        if device not in self._tags:
            return
        self._names = {key: name for key, name in self._names.items() if key[0] != device}
        declared = {}
        for metric in payload.metrics:
            if metric.name:
                declared[name := metric.name + metric.member] = metric
                self._datatypes[device, name] = metric.datatype
                if metric.alias is not None:
                    self._names[device, metric.alias] = metric.name
        for name, tags in self._tags[device].items():
            for tag in tags:
                if name in declared:
                    published = self._published(tag, declared[name], declared[name].datatype, payload.time)
                else:
                    published = Published(tag, problem=f"is not in its birth; {suggest(name, declared)}")
                yield Heard(published._replace(replay=True), received)

    def _data(self, device: str, payload: Payload, received: float) -> Iterator[Heard]:
        for metric in payload.metrics:
            name = metric.name or (None if metric.alias is None else self._names.get((device, metric.alias)))
            if name is None:
                self._needs_birth = True
                continue
            held_back = (payload.time or 0) - (metric.time or payload.time or 0) > self._longest_lag
            if not (metric.is_historical or held_back):
                datatype = metric.datatype or self._datatypes.get((device, name + metric.member), 0)
                for tag in self._tags[device].get(name + metric.member, ()):
                    yield Heard(self._published(tag, metric, datatype, metric.time or payload.time), received)

    def _unknown(self, device: str, why: str, time: float) -> Iterator[Heard]:
        for tags in self._tags.get(device, {}).values():
            yield from (Heard(Published(tag, problem=why), time) for tag in tags)

    def _published(self, tag: Tag, metric: Metric, datatype: int, stamp: float | None) -> Published:
        problem = None if metric.quality is None else doubt_of("quality", metric.quality, self._good)
        return Published(tag, metric.value(datatype), problem, stamp, wraps_at=sparkplug.wraps_at(datatype))


def _session_of(payload: Payload) -> object:
    return next((metric.raw for metric in payload.metrics if metric.name == "bdSeq"), None)
