"""The import of a log's sheets as lines of snapshots, whatever the model."""

import json
import math
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pydantic_core import to_json

from twin.core.clock import DAY, iso
from twin.core.rows import Rows
from twin.ingest.logs import named
from twin.ingest.logs.base import Timeline
from twin.ingest.logs.formats import log_format
from twin.ingest.logs.grid import Epoch, Grid
from twin.ingest.logs.records import combine, last_times
from twin.ingest.roster_lapses import RosterLapses
from twin.ingest.roster_overlay import PROBLEM, with_roster
from twin.models.blueprint import Blueprint
from twin.reading.sheets import Sheet
from twin.reading.values import find_name

__all__ = ["Importer", "combine", "keep_chosen_rows"]

# Beyond a format's own memory, the grid looks at the day before, and that may have begun two days ago.
_SPARE = 2 * DAY


class Importer:
    def __init__(self, blueprint: Blueprint) -> None:
        self.blueprint = blueprint
        self.format = log_format(blueprint)
        settings = blueprint.settings
        self.grid = Grid(settings.epoch, settings.zone, settings.importing.always_open)
        self.reading = settings.for_logs()
        self.wanted = [*self.format.columns.wanted, *settings.importing.only, *named.FIELDS]
        self.roster_lapses = RosterLapses()

    def read_file(self, path: Path, source: int) -> Rows | None:
        """Read a file's records, or None if it is empty."""
        sheet = Sheet.open(path, self.wanted, self.reading)
        return None if sheet is None else self.read_sheet(sheet, source)

    def read_sheet(self, sheet: Sheet, source: int) -> Rows:
        """Read the good rows as records, marked with the number of their file, and report the others."""
        sheet.private = True
        keep_chosen_rows(sheet, self.reading.importing.only, f"twins.{self.blueprint.name}.import.only")
        records = self.format.read(sheet)
        # Some programs write midnight of 1 January 1970 for no time, which east of Greenwich is before zero.
        sheet.refuse(records["time"] < 0, lambda _: "begins before 1970 in UTC; correct its time")
        records = records.take(sheet.good)
        sheet.report()
        marked = np.column_stack([records.values, np.full(len(records), source)])
        return Rows((*records.names, "source"), marked)

    def still_needed(self, records: Rows, last_snapshot: float) -> Rows:
        """Select the records that can bear on a later snapshot."""
        return records.take(last_times(records) >= self.horizon(last_snapshot))

    def horizon(self, last_snapshot: float) -> float:
        """Return the time before which a record has to be over to bear on no later snapshot."""
        return last_snapshot - self.format.memory - _SPARE

    def epochs(
        self, timeline: Timeline, previous: float | None = None, until: float = math.inf
    ) -> list[Epoch]:
        """List a complete log's epochs: up to its last event, and at most one past its last beginning."""
        if not len(timeline.beginnings):
            return []
        until = min(until, timeline.last_event, self.grid.after(float(timeline.beginnings[-1])))
        return list(self.grid.epochs(timeline.beginnings, previous, until, timeline.is_busy))

    def line(self, timeline: Timeline, epoch: Epoch) -> str:
        snapshot: dict[str, Any] = {
            "twin": self.blueprint.name,
            "time": iso(epoch.end),
            **timeline.describe(epoch),
        }
        if self.blueprint.settings.roster:
            state, use = with_roster(snapshot["state"], epoch.end, self.blueprint)
            snapshot["state"] = {**state, PROBLEM: use.problem} if use and use.problem else state
            self.roster_lapses.add(epoch.end, use)
        return _as_json(snapshot)


def _as_json(snapshot: dict[str, Any]) -> str:
    """Write a snapshot on one line, spaced as `json.dumps` does, which takes three times as long."""
    # A line break is never part of a string.
    text = to_json(snapshot, indent=0).replace(b",\n", b", ").replace(b"\n", b"")
    is_plain = text.isascii() and b"NaN" not in text and b"Infinity" not in text
    return text.decode() if is_plain else json.dumps(snapshot, allow_nan=False)


def keep_chosen_rows(sheet: Sheet, only: Mapping[str, tuple[str, ...]], place: str) -> None:
    """Leave out the rows that `import.only` does not choose. `place` names that setting in messages."""
    for name, words in only.items():
        if sheet.find(name) is None and not (sheet.growing and sheet.sparse):
            raise sheet.no_column(name, f"correct it in {place}")
        chosen = sheet.where(sheet.cells_of(name).origin, partial(_is_among, words))
        sheet.omit(~chosen, f"is left out by {place}")


def _is_among(words: tuple[str, ...], word: str) -> bool:
    return find_name(word, words) is not None
