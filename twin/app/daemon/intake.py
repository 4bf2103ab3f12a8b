"""The daemon's side of its MQTT session: what comes into the store, and the outbox onto its topics."""

import logging
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace

from connectors.mqtt.connection import Message
from connectors.mqtt.topics import Subscription
from twin.app.daemon.link import Link
from twin.app.daemon.sources import Made, Sources
from twin.app.daemon.turns import Turns
from twin.core.errors import InputError
from twin.ingest.messages import check_size, decode_message, read_snapshot, topic_of
from twin.ingest.pace import Pace
from twin.models.blueprint import Blueprint
from twin.report.status import Status
from twin.settings.daemon import Mqtt
from twin.store.history import Rejection
from twin.store.journal import KEPT_REJECTIONS, Arrival, rejection_of
from twin.store.store import Store

log = logging.getLogger(__name__)

_BURST = 4


class Intake:
    """The session's `Mailbox`. It calls `arrived` with the name of each twin that has work.

    `send` publishes a message once, and `link` watches the session.
    """

    def __init__(
        self,
        settings: Mqtt,
        store: Store,
        turns: Turns,
        arrived: Callable[[str], None],
        link: Link,
        send: Callable[[Message], None],
    ) -> None:
        self._settings = settings
        self._store = store
        self._turns = turns
        self._arrived = arrived
        self._link = link
        self._sources = Sources(settings, store.pending, lambda made: self._take_in([], (), made), send)
        self._listeners: dict[str, list[Blueprint]] = {}
        self._paces: dict[str, Pace] = {}

    def serve(self, blueprints: Collection[Blueprint]) -> None:
        self._sources.serve(blueprints)
        self._paces = {blueprint.name: Pace(blueprint) for blueprint in blueprints}
        listeners: dict[str, list[Blueprint]] = {}
        for blueprint in blueprints:
            listeners.setdefault(topic_of(blueprint, self._settings.prefix), []).append(blueprint)
        self._listeners = listeners

    def topics(self) -> Collection[Subscription]:
        # The publisher's own retain flag tells the clearing of a retained message from an empty snapshot.
        of_snapshots = (Subscription(topic, as_published=True) for topic in self._listeners)
        return [*of_snapshots, *self._sources.subscriptions]

    def close_epochs(self) -> None:
        """Make and store the snapshots that are due of log rows and single values."""
        self._sources.close_epochs(self._link.hearing)

    def with_input(self, status: Status) -> Status:
        """Add to a twin's status what is known of its input."""
        name = status.blueprint.name
        return replace(
            status,
            problem=status.problem or self._sources.problem(name),
            sources=self._sources.counts(name),
            pace_problem=pace.problem if (pace := self._paces.get(name)) else None,
        )

    def receive(self, messages: Sequence[Message]) -> None:
        way = self._turns.making_way() if len(messages) >= _BURST else nullcontext()
        with way, self._link.receiving(len(messages)) as hearing:
            read = [
                self._read(message.payload, blueprint, hearing.now, message.size)
                for message in messages
                if not message.clears
                for blueprint in self._recipients(message)
            ]
            with self._sources.taking(messages, hearing) as made:
                self._take_in(read, [message.payload for message in messages if message.retain], made)

    def _take_in(
        self, read: Sequence[Arrival | Rejection], retained: Collection[bytes], made: Sequence[Made]
    ) -> None:
        """Store messages, and the sources' updates with what came of them, in one transaction."""
        outcomes = [each for update in made for each in self._outcomes(update)]
        of_no_message = {each for each in outcomes if isinstance(each, Rejection) and not each.size}
        read = [*read, *outcomes]
        for rejection in self._store.journal.take_in(read, retained, [each.change for each in made]):
            opening = "" if rejection in of_no_message else "rejected a message: "
            log.warning("%s%s", opening, rejection.reason, extra={"twin": rejection.twin})
        for twin in {each.twin for each in read}:
            self._arrived(twin)

    def _outcomes(self, made: Made) -> Iterator[Arrival | Rejection]:
        blueprint, now = made.blueprint, time.time()
        for line in made.update.snapshots:
            yield self._read(line.encode(), blueprint, now, len(line), is_own=True)
        for refusal in made.update.refusals:
            rejection = replace(rejection_of(blueprint.name, now, b"", refusal.reason), size=refusal.size)
            if not (refusal.retained and self._was_reported(rejection)):
                yield rejection

    def _was_reported(self, rejection: Rejection) -> bool:
        earlier = self._store.history.recent_rejections(rejection.twin, KEPT_REJECTIONS)
        return any((each.reason, each.size) == (rejection.reason, rejection.size) for each in earlier)

    def _recipients(self, message: Message) -> list[Blueprint]:
        """Find a message's twins. Of those that share a topic, it is the one named, or else all."""
        listening = self._listeners.get(message.topic, [])
        if not (listening or self._sources.listens_to(message.topic)):
            log.warning("dropped a message on %s, which no twin listens to any more", message.topic)
        if len(listening) < 2:
            return listening
        try:
            named = decode_message(message.payload).get("twin")
        except InputError:
            return listening
        return [each for each in listening if each.name == named] or listening

    def _read(
        self, payload: bytes, blueprint: Blueprint, now: float, size: int, *, is_own: bool = False
    ) -> Arrival | Rejection:
        try:
            check_size(size)
            snapshot = read_snapshot(payload, blueprint, near=now)
        except InputError as error:
            return replace(rejection_of(blueprint.name, now, payload, str(error)), size=size)
        except Exception as error:  # Unacknowledged, the message would come back for ever.
            log.exception("the reader failed", extra={"twin": blueprint.name})
            return rejection_of(blueprint.name, now, payload, f"the message cannot be read ({error!r})")
        self._store.readings.keep(blueprint, payload, snapshot)
        pace = None if is_own else self._paces.get(blueprint.name)
        if pace and (warning := pace.warning(snapshot)):
            log.warning("%s", warning, extra={"twin": blueprint.name})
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
        self._link.begin_afresh()
        twins = [each.name for group in self._listeners.values() for each in group]
        self._store.outbox.repeat_newest_results(twins)
