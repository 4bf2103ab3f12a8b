"""What is still to be sent. A letter is posted with the work that caused it, and removed once through."""

import time
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from twin.store.database import Database, Transaction

Channel = Literal["mqtt", "webhook"]
Kind = Literal["result", "event", "rejected"]


@dataclass(frozen=True)
class Letter:
    sequence: int
    twin: str
    kind: Kind
    body: str


def post(transaction: Transaction, channel: Channel, twin: str, kind: Kind, body: str) -> None:
    transaction.execute(
        "INSERT INTO outbox VALUES (NULL, ?, ?, ?, ?, ?)", (channel, twin, kind, time.time(), body)
    )


class Outbox:
    def __init__(self, database: Database) -> None:
        self._database = database

    def waiting(self, channel: Channel, after: int = 0, most: int = 1) -> list[Letter]:
        query = (
            "SELECT sequence, twin, kind, body FROM outbox WHERE channel = ? AND sequence > ? "
            "ORDER BY sequence LIMIT ?"
        )
        return [Letter(*row) for row in self._database.rows(query, channel, after, most)]

    def remove(self, sequences: Iterable[int]) -> None:
        with self._database.transaction() as transaction:
            transaction.executemany("DELETE FROM outbox WHERE sequence = ?", [(each,) for each in sequences])

    def repeat_newest_results(self, twins: Iterable[str]) -> None:
        """For a broker that has lost its retained messages."""
        with self._database.transaction() as transaction:
            waiting = {
                twin for (twin,) in transaction.execute("SELECT twin FROM outbox WHERE kind = 'result'")
            }
            for twin in sorted(set(twins) - waiting):
                newest = "SELECT body FROM results WHERE twin = ? ORDER BY time DESC LIMIT 1"
                for (body,) in transaction.execute(newest, (twin,)).fetchall():
                    post(transaction, "mqtt", twin, "result", body)

    def withdraw_result(self, twin: str) -> None:
        """An empty retained message removes the one before it."""
        with self._database.transaction() as transaction:
            post(transaction, "mqtt", twin, "result", "")

    def prune(self, before: float) -> int:
        """Give up on the letters posted before that wall-clock time, and say how many they were."""
        if not self._database.rows("SELECT 1 FROM outbox WHERE created < ? LIMIT 1", before):
            return 0
        with self._database.transaction() as transaction:
            return transaction.execute("DELETE FROM outbox WHERE created < ?", (before,)).rowcount
