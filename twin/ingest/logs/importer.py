"""The import of a log's sheets as lines of snapshots, whatever the model."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from twin.core.clock import iso
from twin.core.rows import Rows
from twin.ingest.logs.base import Timeline
from twin.ingest.logs.formats import log_format
from twin.ingest.logs.grid import Epoch, Grid
from twin.ingest.roster_lapses import RosterLapses
from twin.ingest.roster_overlay import PROBLEM, with_roster
from twin.models.blueprint import Blueprint
from twin.reading.sheets import Sheet


class Importer:
    def __init__(self, blueprint: Blueprint) -> None:
        self.blueprint = blueprint
        self.format = log_format(blueprint)
        self.grid = Grid(blueprint.settings.epoch, blueprint.settings.zone)
        self.roster_lapses = RosterLapses()

    def read_file(self, path: Path, source: int) -> Rows | None:
        """Read a file's records, or None if it is empty."""
        sheet = Sheet.open(path, self.format.columns.names.values(), self.blueprint.settings)
        return None if sheet is None else self.read_sheet(sheet, source)

    def read_sheet(self, sheet: Sheet, source: int) -> Rows:
        """Read the good rows as records, marked with the number of their file, and report the others."""
        records = self.format.read(sheet)
        # Some programs write midnight of 1 January 1970 for no time, which east of Greenwich is before zero.
        sheet.refuse(records["time"] < 0, lambda _: "begins before 1970 in UTC; correct its time")
        records = records.take(sheet.good)
        sheet.report()
        marked = np.column_stack([records.values, np.full(len(records), source)])
        return Rows((*records.names, "source"), marked)

    def epochs(self, timeline: Timeline) -> list[Epoch]:
        """List a complete log's epochs: up to its last event, and at most one past its last beginning."""
        until = min(timeline.last_event, self.grid.after(float(timeline.beginnings[-1])))
        return list(self.grid.epochs(timeline.beginnings, None, until))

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
        return json.dumps(snapshot, allow_nan=False)


def combine(parts: list[Rows]) -> Rows:
    """Merge the records of several files. Files may overlap, so a row that two of them hold counts once.

    Equal rows within one file stay: two calls can be alike in everything that a log records.
    """
    records = Rows(parts[0].names, np.concatenate([part.values for part in parts]))
    if len(np.unique(records["source"])) < 2:
        return records
    # No time, index or hash is infinite, and unlike NaN infinity equals itself.
    rows = np.nan_to_num(records.values, nan=np.inf)
    order = np.lexsort(rows.T[::-1])
    rows = rows[order]
    differs = np.concatenate([np.ones((1, rows.shape[1]), bool), rows[1:] != rows[:-1]])
    kind, run = differs[:, :-1].any(axis=1).cumsum(), differs.any(axis=1).cumsum()
    # Of each kind of row, keep the copies of the file that has most, and among equals of the last file.
    merit = np.bincount(run)[run] * (len(rows) + 1) + run
    best = np.zeros(kind[-1] + 1, np.int64)
    np.maximum.at(best, kind, merit)
    return records.take(order[merit == best[kind]])
