"""Read back what was stored, for pages and commands."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal, TypeVar

from twin.core import serial
from twin.core.clock import iso
from twin.core.results import Event, Result
from twin.store.database import Database

T = TypeVar("T", Result, Event)
Fate = Literal["done", "skipped", "set_aside"]


@dataclass(frozen=True)
class Rejection:
    """A message that was set aside. `payload` is its beginning and `size` its whole length, in bytes."""

    twin: str
    received: float
    reason: str
    size: int
    payload: bytes

    def to_json(self) -> str:
        """Give the form in which it is published and exported."""
        return json.dumps(
            {
                "twin": self.twin,
                "received": iso(self.received),
                "reason": self.reason,
                "size": self.size,
                "payload": self.payload.decode(errors="backslashreplace"),
            }
        )


@dataclass(frozen=True)
class StoredSnapshot:
    """A snapshot's message as it came. `fate` is None while it waits for its turn."""

    sequence: int
    time: float
    received: float
    fate: Fate | None
    payload: bytes


SNAPSHOTS = "SELECT sequence, time, received, fate, payload FROM snapshots"


class History:
    """The queries of the past. The `recent` lists hold the newest `most`, oldest first."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def twins(self) -> list[str]:
        return self._database.column("SELECT twin FROM tallies ORDER BY twin")

    def recent_results(self, twin: str, most: int) -> list[Result]:
        query = "SELECT body FROM results WHERE twin = ? ORDER BY time DESC LIMIT ?"
        return [_from_json(Result, body) for body in reversed(self._database.column(query, twin, most))]

    def recent_events(self, twin: str, most: int) -> list[Event]:
        query = "SELECT body FROM events WHERE twin = ? ORDER BY time DESC, sequence DESC LIMIT ?"
        return [_from_json(Event, body) for body in reversed(self._database.column(query, twin, most))]

    def notable_events(self, twin: str, most: int) -> list[Event]:
        """Return the ends of drift episodes, the odd days and the outcomes of retrainings by hand."""
        query = (
            "SELECT body FROM events WHERE twin = ? "
            "AND (json_extract(body, '$.kind') IN ('drift_ended', 'odd_day') "
            "OR json_extract(body, '$.trigger') = 'request' "
            "AND json_extract(body, '$.kind') != 'retraining_requested') "
            "ORDER BY time DESC, sequence DESC LIMIT ?"
        )
        return [_from_json(Event, body) for body in reversed(self._database.column(query, twin, most))]

    def recent_rejections(self, twin: str, most: int) -> list[Rejection]:
        query = (
            "SELECT twin, received, reason, size, payload FROM rejections WHERE twin = ? "
            "ORDER BY sequence DESC LIMIT ?"
        )
        return [Rejection(*row) for row in reversed(self._database.rows(query, twin, most))]

    def newest_snapshot(self, twin: str) -> StoredSnapshot | None:
        query = f"{SNAPSHOTS} WHERE twin = ? AND fate IS NOT 'set_aside' ORDER BY time DESC LIMIT 1"
        return next((StoredSnapshot(*row) for row in self._database.rows(query, twin)), None)

    def set_aside_times(self, twin: str, after: float | None = None) -> list[float]:
        query = "SELECT time FROM snapshots WHERE twin = ? AND time > ? AND fate = 'set_aside' ORDER BY time"
        return self._database.column(query, twin, -math.inf if after is None else after)

    def set_aside_snapshot(self, twin: str, time: float) -> StoredSnapshot | None:
        query = f"{SNAPSHOTS} WHERE twin = ? AND time = ? AND fate = 'set_aside'"
        return next((StoredSnapshot(*row) for row in self._database.rows(query, twin, time)), None)

    def received(self, twin: str, time: float) -> float | None:
        """Return when, on the wall clock, the snapshot for that time came."""
        query = "SELECT received FROM snapshots WHERE twin = ? AND time = ?"
        return next(iter(self._database.column(query, twin, time)), None)

    def all_snapshots(self, twin: str) -> Iterator[StoredSnapshot]:
        """Yield the snapshots in the order in which they came."""
        query = (
            f"{SNAPSHOTS} WHERE sequence IN (SELECT sequence FROM snapshots WHERE twin = ?) ORDER BY sequence"
        )
        return (StoredSnapshot(*row) for row in self._database.stream(query, twin))

    def all_published(self, table: Literal["results", "events"], twin: str) -> Iterator[str]:
        """Yield the JSON of each result or event, by time."""
        query = f"SELECT body FROM {table} WHERE twin = ? ORDER BY time, rowid"
        return (body for (body,) in self._database.stream(query, twin))


def _with_unix_times(fields: dict[str, Any]) -> dict[str, Any]:
    for name in ("time", "since", "began", "start", "end"):
        if isinstance(fields.get(name), str):
            fields[name] = datetime.fromisoformat(fields[name]).timestamp()
    return fields


def _from_json(kind: type[T], body: str) -> T:
    """Read a record from its published form, which is stored since it must never change."""
    return serial.load(kind, json.dumps(json.loads(body, object_hook=_with_unix_times)).encode())
