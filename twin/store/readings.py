"""Snapshots as intake has read them, kept for a moment so that their twins need not read them again."""

import threading
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # The light commands open the store, and must not load the models.
    from twin.core.snapshot import Snapshot
    from twin.models.blueprint import Blueprint

_MOST_READINGS = 32
_MOST_BYTES = 64 << 10  # of one message


class Readings:
    """The latest few readings, in memory only. Each serves once, and only under the same settings."""

    def __init__(self) -> None:
        self._kept: dict[tuple[str, float], tuple[Blueprint, bytes, Snapshot]] = {}
        self._lock = threading.Lock()

    def keep(self, blueprint: "Blueprint", payload: bytes, snapshot: "Snapshot") -> None:
        # A roster's file may change before the snapshot has its turn.
        if snapshot.roster is not None or len(payload) > _MOST_BYTES:
            return
        with self._lock:
            self._kept[blueprint.name, snapshot.time] = blueprint, payload, snapshot
            if len(self._kept) > _MOST_READINGS:
                del self._kept[next(iter(self._kept))]

    def take(self, blueprint: "Blueprint", payload: bytes, time: float) -> "Snapshot | None":
        with self._lock:
            read_with, read_from, snapshot = self._kept.pop((blueprint.name, time), (None, None, None))
        return snapshot if read_with is blueprint and read_from == payload else None
