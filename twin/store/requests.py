"""A person's requests to the daemon. They go through the store, so only who may write to it can make one."""

import time
from dataclasses import dataclass
from typing import Literal

from twin.store.database import Database, Transaction

Action = Literal["retrain", "rollback", "retry"]
RequestOutcome = Literal["done", "refused", "failed"]


@dataclass(frozen=True)
class ControlRequest:
    sequence: int
    action: Action
    submodel: str | None
    version: int | None


@dataclass(frozen=True)
class Answer:
    """The daemon's reply. `text` is what happened, a line an event, or else the reason why not."""

    sequence: int
    outcome: RequestOutcome
    text: str

    def write(self, transaction: Transaction) -> None:
        transaction.execute(
            "UPDATE requests SET outcome = ?, answer = ? WHERE sequence = ?",
            (self.outcome, self.text, self.sequence),
        )


class Requests:
    def __init__(self, database: Database) -> None:
        self._database = database

    def make(self, twin: str, action: Action, submodel: str | None, version: int | None) -> int:
        with self._database.transaction() as transaction:
            row = (twin, action, submodel, version, time.time())
            made = transaction.execute("INSERT INTO requests VALUES (NULL, ?, ?, ?, ?, ?, NULL, NULL)", row)
            return made.lastrowid or 0

    def twins_asked(self) -> list[str]:
        return self._database.column("SELECT DISTINCT twin FROM requests WHERE outcome IS NULL")

    def next_for(self, twin: str) -> ControlRequest | None:
        query = (
            "SELECT sequence, action, submodel, version FROM requests WHERE twin = ? AND outcome IS NULL "
            "ORDER BY sequence LIMIT 1"
        )
        return next((ControlRequest(*row) for row in self._database.rows(query, twin)), None)

    def answer_to(self, sequence: int) -> Answer | None:
        query = "SELECT sequence, outcome, answer FROM requests WHERE sequence = ? AND outcome IS NOT NULL"
        return next((Answer(*row) for row in self._database.rows(query, sequence)), None)

    def refuse_all(self, twin: str, reason: str) -> None:
        with self._database.transaction() as transaction:
            transaction.execute(
                "UPDATE requests SET outcome = 'refused', answer = ? WHERE twin = ? AND outcome IS NULL",
                (reason, twin),
            )

    def prune(self, before: float) -> None:
        old = "FROM requests WHERE created < ? AND outcome IS NOT NULL"
        if self._database.rows(f"SELECT 1 {old} LIMIT 1", before):
            with self._database.transaction() as transaction:
                transaction.execute(f"DELETE {old}", (before,))
