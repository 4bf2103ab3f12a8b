"""A source with a clock of the test's own, and a store in memory."""

import json
from dataclasses import replace

from connectors.mqtt.connection import Message
from twin.ingest.live.base import Hearing, Kept
from twin.ingest.live.log_rows import LogRows
from twin.ingest.live.single_values import SingleValues

LEAD = 5400.0


class Rig:
    """`snapshots`, `refusals` and `rebirths` are all that the source has made. Its link began at `now`."""

    def __init__(self, twin, now):
        self.twin, self.hearing = twin, Hearing(now, now)
        self.state, self.parts = None, []
        self.snapshots, self.refusals, self.rebirths = [], [], []
        self.rebuild()

    def rebuild(self):
        """Build the source anew from what was stored."""
        kept = Kept(self.state, [part for _, part in self.parts])
        if self.twin.settings.values.fields:
            self.source = SingleValues(self.twin, LEAD, kept)
        else:
            self.source = LogRows(self.twin, "log", LEAD, kept)

    def restart(self, now, *, resumed=True):
        """Come back at that time. A broker that has `resumed` the session first sends what it kept."""
        self.hearing = Hearing(now, now, resumed, caught_up=not resumed)
        self.rebuild()

    def catch_up(self):
        self.hearing = replace(self.hearing, caught_up=True)

    def send(self, *payloads, topic="log", retain=False, qos=1):
        """Give it bytes, texts or documents as one batch of messages."""
        messages = [Message(topic, _bytes(each), retain, qos) for each in payloads]
        self._store(self.source.take(messages, self.hearing))

    def at(self, now=None):
        """Move the clock, and close the epochs that are due."""
        self.hearing = replace(self.hearing, now=now or self.hearing.now)
        if update := self.source.close_epochs(self.hearing):
            self._store(update)
        return self

    @property
    def stored(self):
        return b"".join([self.state, *(part for _, part in self.parts)]).decode()

    def _store(self, update):
        self.state = update.state or self.state
        self.parts += update.parts
        if update.drop_before is not None:
            self.parts = [each for each in self.parts if each[0] >= update.drop_before]
        self.snapshots += map(json.loads, update.snapshots)
        self.refusals += [each.reason for each in update.refusals]
        self.rebirths += update.rebirths


def _bytes(payload):
    if isinstance(payload, bytes):
        return payload
    return (payload if isinstance(payload, str) else json.dumps(payload)).encode()
