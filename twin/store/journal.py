"""The daemon's writes: snapshots in, their effects recorded exactly once, and the old pruned."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import astuple, dataclass, replace

from twin.core.clock import iso
from twin.core.results import Event, Result, to_json
from twin.store.archive import Archive
from twin.store.database import Database, Transaction
from twin.store.history import SNAPSHOTS, Fate, Rejection, StoredSnapshot
from twin.store.outbox import Channel, post
from twin.store.pending import SourceChange
from twin.store.requests import Answer

KEPT_REJECTIONS = 100
_KEPT_BYTES = 16_384
_REASON_LENGTH = 2000
_PRUNED_AT_ONCE = 500


@dataclass(frozen=True)
class Tally:
    """A twin's counts since its store was made. Of the `done`, some were `skipped` or `set_aside`.

    `newest` is the latest snapshot time, and `received` the wall clock when that snapshot came.
    """

    accepted: int = 0
    late: int = 0
    duplicate: int = 0
    rejected: int = 0
    done: int = 0
    skipped: int = 0
    set_aside: int = 0
    pruned: int = 0
    newest: float | None = None
    received: float | None = None
    pruned_until: float | None = None

    @property
    def stored(self) -> int:
        return self.accepted + self.late - self.pruned

    @property
    def waiting(self) -> int:
        return self.accepted + self.late - self.done

    def plus(self, **counts: int) -> "Tally":
        return replace(self, **{name: getattr(self, name) + more for name, more in counts.items()})


@dataclass(frozen=True)
class Arrival:
    """A message that reads as a snapshot. It may be `lead` seconds ahead of the clock or of the newest."""

    twin: str
    time: float
    received: float
    payload: bytes
    lead: float


@dataclass(frozen=True)
class Work:
    """One piece of a twin's work, to be committed whole: what it dealt with, and what came of it."""

    snapshot: StoredSnapshot | None = None
    fate: Fate = "done"
    answer: Answer | None = None
    result: Result | None = None
    events: Sequence[Event] = ()
    rejection: Rejection | None = None


def rejection_of(twin: str, received: float, payload: bytes, reason: str) -> Rejection:
    """Make a rejection, cut to size. A reason may quote the message, and so hold what UTF-8 cannot."""
    storable = reason[:_REASON_LENGTH].encode(errors="backslashreplace").decode()
    return Rejection(twin, received, storable, len(payload), payload[:_KEPT_BYTES])


class Journal:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._tallies = {twin: Tally(*counts) for twin, *counts in database.rows("SELECT * FROM tallies")}

    def tally(self, twin: str) -> Tally:
        """Return a twin's counts as last committed, without touching the disk."""
        return self._tallies.get(twin) or Tally()

    def take_in(
        self,
        messages: Sequence[Arrival | Rejection],
        retained: Collection[bytes] = (),
        changes: Sequence[SourceChange] = (),
    ) -> list[Rejection]:
        """Store and count all of these in one transaction. Returns those that were refused.

        A broker sends the `retained` payloads again on every connection, so each is refused only once.
        The `changes` of the sources that made any of the messages are part of the transaction.
        """
        repeating = {payload[:_KEPT_BYTES] for payload in retained}
        refused = []
        with self._changing() as (transaction, tallies):
            for change in changes:
                change.write(transaction)
            for message in messages:
                tally = tallies.get(message.twin) or self.tally(message.twin)
                checked = message if isinstance(message, Rejection) else _check_time(message, tally)
                if isinstance(checked, Rejection):
                    if checked.payload in repeating and _was_rejected(transaction, checked):
                        continue
                    _keep_rejection(transaction, checked)
                    refused.append(checked)
                    tallies[message.twin] = tally.plus(rejected=1)
                else:
                    tallies[message.twin] = _keep_snapshot(transaction, checked, tally)
        return refused

    def next_waiting(self, twin: str) -> StoredSnapshot | None:
        query = f"{SNAPSHOTS} INDEXED BY waiting WHERE twin = ? AND fate IS NULL ORDER BY sequence LIMIT 1"
        return next((StoredSnapshot(*row) for row in self._database.rows(query, twin)), None)

    def commit(self, twin: str, work: Work, archive: Archive | None, channels: Sequence[Channel]) -> None:
        """Store a piece of work and the archive's changes together, and queue the events on `channels`."""
        with self._changing() as (transaction, tallies):
            if archive is not None:
                archive.write(transaction)
            if work.snapshot:
                mark = (work.fate, work.snapshot.sequence)
                transaction.execute("UPDATE snapshots SET fate = ? WHERE sequence = ?", mark)
                if work.snapshot.fate is None:  # One that is run again has been counted already.
                    tallies[twin] = self.tally(twin).plus(**{"done": 1, work.fate: 1})
            if work.answer:
                work.answer.write(transaction)
            if work.rejection:
                _keep_rejection(transaction, work.rejection)
            if work.result:
                body = to_json(work.result)
                transaction.execute("REPLACE INTO results VALUES (?, ?, ?)", (twin, work.result.time, body))
                post(transaction, "mqtt", twin, "result", body)
            for event in work.events:
                body = to_json(event)
                transaction.execute("INSERT INTO events VALUES (NULL, ?, ?, ?)", (twin, event.time, body))
                for channel in channels:
                    post(transaction, channel, twin, "event", body)
        if archive is not None:
            archive.committed()

    def prune(self, twin: str, before: float) -> None:
        """Drop what is older than that snapshot time, but for snapshots that wait, a little at a time."""
        query = (
            "SELECT time FROM snapshots WHERE twin = ? AND time < ? AND fate IS NOT NULL "
            "ORDER BY time LIMIT ?"
        )
        while times := self._database.column(query, twin, before, _PRUNED_AT_ONCE):
            until, old = times[-1], "WHERE twin = ? AND time <= ?"
            with self._changing() as (transaction, tallies):
                gone = transaction.execute(f"DELETE FROM snapshots {old} AND fate IS NOT NULL", (twin, until))
                transaction.execute(f"DELETE FROM results {old}", (twin, until))
                transaction.execute(f"DELETE FROM events {old}", (twin, until))
                tally = self.tally(twin).plus(pruned=gone.rowcount)
                tallies[twin] = replace(tally, pruned_until=max(until, tally.pruned_until or until))

    @contextmanager
    def _changing(self) -> Iterator[tuple[Transaction, dict[str, Tally]]]:
        """Open a transaction, with a place for changed tallies, which count only once it is committed."""
        tallies: dict[str, Tally] = {}
        with self._database.write_lock:
            with self._database.transaction() as transaction:
                yield transaction, tallies
                transaction.executemany(
                    "REPLACE INTO tallies VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                    [(twin, *astuple(tally)) for twin, tally in tallies.items()],
                )
            self._tallies.update(tallies)


def _check_time(arrival: Arrival, tally: Tally) -> Arrival | Rejection:
    # Measuring from the newest snapshot too lets a stream in simulated time run ahead, step by step.
    if arrival.time > max(arrival.received, tally.newest or 0) + arrival.lead:
        reason = (
            f"is in the future: it is now {iso(round(arrival.received))}; check the sender's clock and "
            "time zone, or raise mqtt.clock_tolerance"
        )
    elif tally.pruned_until is not None and arrival.time <= tally.pruned_until:
        reason = (
            "is older than storage.retention reaches, so it cannot be told from a repeat; send newer ones"
        )
    else:
        return arrival
    reason = f"time: {iso(arrival.time)} {reason}"
    return rejection_of(arrival.twin, arrival.received, arrival.payload, reason)


def _keep_snapshot(transaction: Transaction, arrival: Arrival, tally: Tally) -> Tally:
    row = (arrival.twin, arrival.time, arrival.received, arrival.payload)
    inserted = transaction.execute("INSERT OR IGNORE INTO snapshots VALUES (NULL, ?, ?, ?, NULL, ?)", row)
    if not inserted.rowcount:
        return tally.plus(duplicate=1)
    if tally.newest is not None and arrival.time < tally.newest:
        return tally.plus(late=1)
    return replace(tally, accepted=tally.accepted + 1, newest=arrival.time, received=arrival.received)


def _was_rejected(transaction: Transaction, rejection: Rejection) -> bool:
    query = "SELECT 1 FROM rejections WHERE twin = ? AND size = ? AND payload = ?"
    return bool(transaction.execute(query, (rejection.twin, rejection.size, rejection.payload)).fetchone())


def _keep_rejection(transaction: Transaction, rejection: Rejection) -> None:
    transaction.execute("INSERT INTO rejections VALUES (NULL, ?, ?, ?, ?, ?)", astuple(rejection))
    transaction.execute(
        "DELETE FROM rejections WHERE twin = :twin AND sequence <= "
        "(SELECT sequence FROM rejections WHERE twin = :twin ORDER BY sequence DESC LIMIT 1 OFFSET :kept)",
        {"twin": rejection.twin, "kept": KEPT_REJECTIONS},
    )
    post(transaction, "mqtt", rejection.twin, "rejected", rejection.to_json())
