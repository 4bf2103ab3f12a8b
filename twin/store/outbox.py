"""What is still to be sent. A message is queued with the work that caused it, and removed once sent."""

import time
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from twin.store.database import Database, Transaction

Channel = Literal["mqtt", "webhook"]
Kind = Literal["result", "event", "rejected"]


@dataclass(frozen=True)
class Outgoing:
    sequence: int
    twin: str
    kind: Kind
    body: str


def post(transaction: Transaction, channel: Channel, twin: str, kind: Kind, body: str) -> None:
    row = (channel, twin, kind, time.time(), body)
    transaction.execute("INSERT INTO outbox VALUES (NULL, ?, ?, ?, ?, ?)", row)


class Outbox:
    def __init__(self, database: Database) -> None:
        self._database = database

    def waiting(self, channel: Channel, after: int = 0, most: int = 1) -> list[Outgoing]:
        query = (
            "SELECT sequence, twin, kind, body FROM outbox WHERE channel = ? AND sequence > ? "
            "ORDER BY sequence LIMIT ?"
        )
        return [Outgoing(*row) for row in self._database.rows(query, channel, after, most)]

    def remove(self, sequences: Iterable[int]) -> None:
        # If this is lost the messages are sent again, as they are after a kill just before it.
        with self._database.transaction(flushed=False) as transaction:
            transaction.executemany("DELETE FROM outbox WHERE sequence = ?", [(each,) for each in sequences])

    def repeat_newest_results(self, twins: Iterable[str]) -> None:
        """Queue each twin's newest result again, for a broker that has lost its retained messages."""
        with self._database.transaction() as transaction:
            query = "SELECT twin FROM outbox WHERE kind = 'result'"
            waiting = {twin for (twin,) in transaction.execute(query)}
            for twin in sorted(set(twins) - waiting):
                newest = "SELECT body FROM results WHERE twin = ? ORDER BY time DESC LIMIT 1"
                for (body,) in transaction.execute(newest, (twin,)).fetchall():
                    post(transaction, "mqtt", twin, "result", body)

    def withdraw_result(self, twin: str) -> None:
        """Queue an empty retained message, which removes the result before it."""
        with self._database.transaction() as transaction:
            post(transaction, "mqtt", twin, "result", "")

    def prune(self, before: float) -> int:
        """Give up on the messages queued before that wall-clock time, and say how many they were."""
        if not self._database.rows("SELECT 1 FROM outbox WHERE created < ? LIMIT 1", before):
            return 0
        with self._database.transaction() as transaction:
            return transaction.execute("DELETE FROM outbox WHERE created < ?", (before,)).rowcount
