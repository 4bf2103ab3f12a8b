"""The twins' sources of log rows and single values: routing messages to them, and storing what they make."""

import logging
import math
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache, reduce

from pydantic import ValidationError

from connectors import sparkplug
from connectors.mqtt.connection import Message
from connectors.mqtt.topics import Subscription, matches
from twin.core.errors import TwinError
from twin.ingest.live.base import Hearing, Kept, Refusal, Source, SourceCounts, Update
from twin.ingest.live.log_rows import LogRows
from twin.ingest.live.single_values import SingleValues
from twin.ingest.logs.formats import can_import
from twin.ingest.messages import check_size
from twin.models.blueprint import Blueprint
from twin.settings.daemon import Mqtt
from twin.store.pending import Pending, SourceChange

log = logging.getLogger(__name__)

# Twins that share a node would each ask it at the same moment.
_BETWEEN_REBIRTHS = 1.0
_RETRY_SECONDS = 5.0


@dataclass(frozen=True)
class Made:
    """The update of a twin's source of that `kind`."""

    blueprint: Blueprint
    kind: str
    update: Update

    @property
    def change(self) -> SourceChange:
        update = self.update
        return SourceChange(self.blueprint.name, self.kind, update.state, update.parts, update.drop_before)


class _Slot:
    """A twin's source of one kind, built anew from the store whenever an update of it was not stored."""

    def __init__(self, blueprint: Blueprint, kind: str, settings: Mqtt, pending: Pending) -> None:
        self.blueprint, self.kind = blueprint, kind
        self._settings, self._pending = settings, pending
        self.source = self._built()
        self.is_spoiled = False
        self.failure: str | None = None
        self.retry_at = 0.0

    def _built(self) -> Source:
        name = self.blueprint.name
        kept = Kept(self._pending.state(name, self.kind), self._pending.parts(name, self.kind))
        try:
            return self._from(kept)
        except ValidationError:
            log.error(
                "what was stored of the twin's %s cannot be read, and is dropped",
                self.kind,
                extra={"twin": name},
            )
            self._pending.clear(name, self.kind)
            return self._from(Kept())

    def _from(self, kept: Kept) -> Source:
        blueprint = self.blueprint
        lead = blueprint.settings.epoch + self._settings.clock_tolerance
        if self.kind == "values":
            return SingleValues(blueprint, lead, kept)
        topic = blueprint.settings.messages.log_topic or f"{self._settings.prefix}/{blueprint.name}/log"
        return LogRows(blueprint, topic, lead, kept)

    def restored(self) -> Source:
        if self.is_spoiled:
            self.source, self.is_spoiled = self._built(), False
        return self.source


class Sources:
    """All sources. `keep` stores updates in one transaction, or raises; `send` publishes a message."""

    def __init__(
        self,
        settings: Mqtt,
        pending: Pending,
        keep: Callable[[Sequence[Made]], None],
        send: Callable[[Message], None],
    ) -> None:
        self._settings, self._pending, self._keep, self._send = settings, pending, keep, send
        self._lock = threading.Lock()
        self._asked: dict[str, float] = {}
        self._slots: list[_Slot] = []
        self.serve(())

    def serve(self, blueprints: Iterable[Blueprint]) -> None:
        with self._lock:
            self._slots = slots = [
                self._slot_for(blueprint, kind)
                for blueprint in blueprints
                for kind, is_on in (
                    ("log", can_import(blueprint)),
                    ("values", blueprint.settings.values.fields),
                )
                if is_on
            ]
            # Nobody asked for the usual topic of a log, so a broker that refuses it must not stop the rest.
            self.subscriptions = [
                Subscription(
                    topic, optional=each.kind == "log" and not each.blueprint.settings.messages.log_topic
                )
                for each in slots
                for topic in each.source.topics
            ]

            @lru_cache(maxsize=4096)
            def listening(topic: str) -> list[_Slot]:
                return [slot for slot in slots if any(matches(each, topic) for each in slot.source.topics)]

            self._listening = listening

    def _slot_for(self, blueprint: Blueprint, kind: str) -> _Slot:
        """Keep the source of a twin that a reload leaves as it was, and so what it knows of its nodes."""
        for slot in self._of(blueprint.name):
            if slot.kind == kind and slot.blueprint.settings == blueprint.settings:
                slot.blueprint = blueprint
                return slot
        return _Slot(blueprint, kind, self._settings, self._pending)

    def listens_to(self, topic: str) -> bool:
        return bool(self._listening(topic))

    def counts(self, twin: str) -> SourceCounts:
        return reduce(SourceCounts.plus, (slot.source.counts for slot in self._of(twin)), SourceCounts())

    def problem(self, twin: str) -> str | None:
        """Say why the twin's snapshots cannot be made, if they cannot."""
        return next((slot.failure for slot in self._of(twin) if slot.failure), None)

    def _of(self, twin: str) -> list[_Slot]:
        return [slot for slot in self._slots if slot.blueprint.name == twin]

    @contextmanager
    def taking(self, messages: Sequence[Message], hearing: Hearing) -> Iterator[list[Made]]:
        """Give each message to its sources. The block stores what they made, or raises."""
        if not any(self.listens_to(message.topic) for message in messages):
            yield []
            return
        with self._lock:
            by_slot: dict[_Slot, list[Message]] = {}
            for message in messages:
                for slot in self._listening(message.topic):
                    by_slot.setdefault(slot, []).append(message)
            with _spoiling(*by_slot):
                yield [self._give(slot, own, hearing) for slot, own in by_slot.items()]

    def _give(self, slot: _Slot, messages: list[Message], hearing: Hearing) -> Made:
        too_large = filter(None, map(_oversize, messages))
        source = slot.restored()
        try:
            with _spoiling(slot):
                update = source.take([each for each in messages if not _oversize(each)], hearing)
        except Exception as error:  # Unacknowledged, the messages would come back for ever.
            if len(messages) > 1:
                for message in messages[:-1]:
                    self._keep([self._give(slot, [message], hearing)])
                return self._give(slot, messages[-1:], hearing)
            log.exception("the reader failed", extra={"twin": slot.blueprint.name})
            reason = f"a message of the twin's {slot.kind} cannot be read ({type(error).__name__})"
            update = Update(refusals=[Refusal(reason, messages[0].size, messages[0].retain)])
        update.refusals += too_large
        return Made(slot.blueprint, slot.kind, update)

    def close_epochs(self, hearing: Callable[[], Hearing | None]) -> None:
        """Store the snapshots that are due, and ask for any rebirths."""
        for slot in self._slots:
            with self._lock:
                if slot in self._slots and (now := hearing()):
                    self._close(slot, now)

    def _close(self, slot: _Slot, hearing: Hearing) -> None:
        if slot.failure and hearing.now < slot.retry_at:
            return
        try:
            with _spoiling(slot):
                if update := slot.restored().close_epochs(hearing):
                    self._keep([Made(slot.blueprint, slot.kind, update)])
        except Exception as error:
            failure = f"no snapshot can be made of its {slot.kind}: {error}"
            if failure != slot.failure:
                extra = {"twin": slot.blueprint.name}
                log.error("%s", failure, exc_info=not isinstance(error, TwinError), extra=extra)
            slot.failure, slot.retry_at = failure, hearing.now + _RETRY_SECONDS
            return
        slot.failure = None
        for node in update.rebirths if update else ():
            if hearing.now - self._asked.get(node, -math.inf) >= _BETWEEN_REBIRTHS:
                self._asked[node] = hearing.now
                log.info("asking the Sparkplug node %s for a rebirth", node)
                self._send(
                    Message(sparkplug.topic_of(node, "NCMD"), sparkplug.rebirth_request(hearing.now), qos=0)
                )


def _oversize(message: Message) -> Refusal | None:
    try:
        check_size(message.size)
    except TwinError as error:
        return Refusal(str(error), message.size, message.retain)
    return None


@contextmanager
def _spoiling(*slots: _Slot) -> Iterator[None]:
    try:
        yield
    except BaseException:
        for slot in slots:
            slot.is_spoiled = True
        raise
