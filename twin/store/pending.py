"""The log rows and single values that the daemon has acknowledged, and still needs for its snapshots."""

from collections.abc import Sequence
from dataclasses import dataclass

from twin.store.database import Database, Transaction


@dataclass(frozen=True)
class SourceChange:
    """A source's new `state`, if it has one, and its new `parts`, each with a time.

    Parts that were stored with a time before `drop_before` are deleted.
    """

    twin: str
    source: str
    state: bytes | None
    parts: Sequence[tuple[float, bytes]]
    drop_before: float | None

    def write(self, transaction: Transaction) -> None:
        owner = self.twin, self.source
        if self.state is not None:
            transaction.execute("REPLACE INTO sources VALUES (?, ?, ?)", (*owner, self.state))
        parts = [(*owner, *part) for part in self.parts]
        transaction.executemany("INSERT INTO pending VALUES (NULL, ?, ?, ?, ?)", parts)
        if self.drop_before is not None:
            old = (*owner, self.drop_before)
            transaction.execute("DELETE FROM pending WHERE twin = ? AND source = ? AND time < ?", old)


class Pending:
    def __init__(self, database: Database) -> None:
        self._database = database

    def state(self, twin: str, source: str) -> bytes | None:
        query = "SELECT state FROM sources WHERE twin = ? AND source = ?"
        return next(iter(self._database.column(query, twin, source)), None)

    def parts(self, twin: str, source: str) -> list[bytes]:
        query = "SELECT value FROM pending WHERE twin = ? AND source = ? ORDER BY sequence"
        return self._database.column(query, twin, source)

    def clear(self, twin: str, source: str) -> None:
        with self._database.transaction() as transaction:
            for table in ("sources", "pending"):
                transaction.execute(f"DELETE FROM {table} WHERE twin = ? AND source = ?", (twin, source))
