"""The daemon's side of its MQTT session: snapshots into the store, and the outbox onto its topics."""

import logging
import time
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace

from connectors.mqtt.connection import Message
from connectors.mqtt.topics import Subscription
from twin.app.daemon.turns import Turns
from twin.core.errors import InputError
from twin.ingest.messages import check_size, decode_message, read_snapshot, topic_of
from twin.models.blueprint import Blueprint
from twin.settings.daemon import Mqtt
from twin.store.history import Rejection
from twin.store.journal import Arrival, rejection_of
from twin.store.store import Store

log = logging.getLogger(__name__)

_BURST = 4


class Intake:
    """The session's `Mailbox`. It calls `arrived` with the name of each twin that has work."""

    def __init__(self, settings: Mqtt, store: Store, turns: Turns, arrived: Callable[[str], None]) -> None:
        self._settings = settings
        self._store = store
        self._turns = turns
        self._arrived = arrived
        self._listeners: dict[str, list[Blueprint]] = {}

    def serve(self, blueprints: Iterable[Blueprint]) -> None:
        listeners: dict[str, list[Blueprint]] = {}
        for blueprint in blueprints:
            listeners.setdefault(topic_of(blueprint, self._settings.prefix), []).append(blueprint)
        self._listeners = listeners

    def topics(self) -> Collection[Subscription]:
        # The publisher's own retain flag tells the clearing of a retained message from an empty snapshot.
        return [Subscription(topic, as_published=True) for topic in self._listeners]

    def receive(self, messages: Sequence[Message]) -> None:
        if len(messages) >= _BURST:
            self._turns.make_way()
        now = time.time()
        read = [
            self._read(message, blueprint, now)
            for message in messages
            if not message.clears
            for blueprint in self._recipients(message)
        ]
        retained = [message.payload for message in messages if message.retain]
        for rejection in self._store.journal.take_in(read, retained):
            log.warning("rejected a message: %s", rejection.reason, extra={"twin": rejection.twin})
        if len(messages) >= _BURST:
            self._turns.make_way()
        for twin in {each.twin for each in read}:
            self._arrived(twin)

    def _recipients(self, message: Message) -> list[Blueprint]:
        """Find a message's twins. Of those that share a topic, it is the one named, or else all."""
        listening = self._listeners.get(message.topic, [])
        if not listening:
            log.warning("dropped a message on %s, which no twin listens to any more", message.topic)
        if len(listening) < 2:
            return listening
        try:
            named = decode_message(message.payload).get("twin")
        except InputError:
            return listening
        return [each for each in listening if each.name == named] or listening

    def _read(self, message: Message, blueprint: Blueprint, now: float) -> Arrival | Rejection:
        payload = message.payload
        try:
            check_size(message.size)
            snapshot = read_snapshot(payload, blueprint, near=now)
        except InputError as error:
            return replace(rejection_of(blueprint.name, now, payload, str(error)), size=message.size)
        except Exception as error:  # Unacknowledged, the message would come back for ever.
            log.exception("the reader failed", extra={"twin": blueprint.name})
            return rejection_of(blueprint.name, now, payload, f"the message cannot be read ({error!r})")
        self._store.readings.keep(blueprint, payload, snapshot)
        lead = blueprint.settings.epoch + self._settings.clock_tolerance
        return Arrival(blueprint.name, snapshot.time, now, payload, lead)

    def outgoing(self, after: int, most: int) -> Sequence[tuple[int, Message]]:
        messages = []
        for each in self._store.outbox.waiting("mqtt", after, most):
            topic = f"{self._settings.prefix}/{each.twin}/{each.kind}"
            messages.append((each.sequence, Message(topic, each.body.encode(), each.kind == "result")))
        return messages

    def confirm(self, answers: Sequence[tuple[int, str | None]]) -> None:
        self._store.outbox.remove(sequence for sequence, _ in answers)
        for refusal in dict.fromkeys(refusal for _, refusal in answers if refusal):
            log.error("%s", refusal)

    def begin_afresh(self) -> None:
        twins = [each.name for group in self._listeners.values() for each in group]
        self._store.outbox.repeat_newest_results(twins)
