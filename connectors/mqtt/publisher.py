"""Publish with QoS 1, in order, across reconnections, with a bounded number of messages unconfirmed."""

import math
import threading
import time
from collections.abc import Callable, Collection, Sequence
from itertools import islice

from connectors.mqtt.connection import Login, Message
from connectors.mqtt.session import Session

_MOST_UNCONFIRMED = 100
_FIRST_ATTEMPTS = 3


class PublishError(Exception):
    """The broker cannot be reached, or refused a message."""


class Publisher:
    """A sender that gives up when nothing is confirmed for `patience` seconds, or with None never."""

    def __init__(self, login: Callable[[], Login], patience: float | None) -> None:
        self._patience = math.inf if patience is None else patience
        self._queue = _Queue()
        self._session = Session(login, self._queue)

    def __enter__(self) -> "Publisher":
        self._session.start()
        while not self._session.connected:
            if self._session.failures >= _FIRST_ATTEMPTS and self._patience < math.inf:
                self._session.stop()
                raise PublishError(self._session.problem)
            time.sleep(0.01)
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        try:
            if failure is None:
                self.flush()
        finally:
            self._session.stop()

    def publish(self, topic: str, payload: bytes | str) -> None:
        self._wait_for_fewer_than(_MOST_UNCONFIRMED)
        self._queue.add(Message(topic, payload.encode() if isinstance(payload, str) else payload))
        self._session.wake()

    def flush(self) -> None:
        """Return once the broker has confirmed everything."""
        self._wait_for_fewer_than(1)

    def _wait_for_fewer_than(self, count: int) -> None:
        queue, deadline = self._queue, time.monotonic() + self._patience
        with queue.changed:
            while len(queue.waiting) >= count and not queue.refusal:
                if queue.changed.wait(0.5):
                    deadline = time.monotonic() + self._patience
                elif time.monotonic() > deadline:
                    why = self._session.problem or "the broker does not answer"
                    raise PublishError(f"{len(queue.waiting)} messages were not confirmed: {why}")
        if queue.refusal:
            raise PublishError(queue.refusal)


class _Queue:
    """The mailbox of a client that only sends."""

    def __init__(self) -> None:
        self.waiting: dict[int, Message] = {}
        self.refusal: str | None = None
        self.changed = threading.Condition()
        self._added = 0

    def add(self, message: Message) -> None:
        with self.changed:
            self._added += 1
            self.waiting[self._added] = message

    def outgoing(self, after: int, most: int) -> Sequence[tuple[int, Message]]:
        with self.changed:
            return list(islice((each for each in self.waiting.items() if each[0] > after), most))

    def confirm(self, answers: Sequence[tuple[int, str | None]]) -> None:
        with self.changed:
            for key, refusal in answers:
                del self.waiting[key]
                self.refusal = self.refusal or refusal
            self.changed.notify_all()

    def topics(self) -> Collection[str]:
        return ()

    def receive(self, messages: Sequence[Message]) -> None:
        pass

    def begin_afresh(self) -> None:
        pass
