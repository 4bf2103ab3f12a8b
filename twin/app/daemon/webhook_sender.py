"""Send events to the webhook, in order, and retry until the receiver takes them."""

import json
import logging
import threading

from connectors.webhook import Receiver, WebhookError
from twin.store.database import StoreError
from twin.store.outbox import Outbox, Outgoing

log = logging.getLogger(__name__)

_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 60.0


class WebhookSender:
    """The sending thread, idle while it has no `receiver`. `problem` is why the last delivery failed."""

    def __init__(self, outbox: Outbox, receiver: Receiver | None) -> None:
        self.receiver = receiver
        self.problem: str | None = None
        self._outbox = outbox
        self._stopping = False
        self._wakeup, self._hurry = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="webhook", daemon=True)

    def __enter__(self) -> "WebhookSender":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping = True
        self.redirect(None)
        self._thread.join(1)

    def wake(self) -> None:
        self._wakeup.set()

    def redirect(self, receiver: Receiver | None) -> None:
        """Send to this receiver from now on, and try at once."""
        self.receiver = receiver
        self._wakeup.set()
        self._hurry.set()

    def _run(self) -> None:
        pause = _FIRST_PAUSE
        while not self._stopping:
            self._wakeup.clear()
            self._hurry.clear()
            try:
                while (receiver := self.receiver) and (waiting := self._outbox.waiting("webhook")):
                    self._deliver(receiver, waiting[0])
                    pause = _FIRST_PAUSE
            except (WebhookError, StoreError) as error:
                if str(error) != self.problem:
                    log.warning("the webhook failed, and is tried again: %s", error)
                self.problem = str(error)
                self._hurry.wait(pause)
                pause = min(2 * pause, _LONGEST_PAUSE)
            else:
                if not self._stopping:
                    self._wakeup.wait()

    def _deliver(self, receiver: Receiver, message: Outgoing) -> None:
        key = json.loads(message.body)["id"]
        try:
            receiver.post(key, message.body.encode())
            self.problem = None
        except WebhookError as error:
            if not error.hopeless:
                raise
            log.error("the webhook refuses the event %s, which is passed over: %s", key, error)
            self.problem = str(error)
        self._outbox.remove([message.sequence])
