"""Snapshots from a log that is complete, made a stretch at a time so that its length costs no memory."""

import math
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

import numpy as np

from twin.core.clock import DAY, iso
from twin.core.wording import counted
from twin.ingest.logs.base import Timeline
from twin.ingest.logs.formats import log_kind
from twin.ingest.logs.grid import Epoch
from twin.ingest.logs.importer import Importer
from twin.ingest.logs.records import combine, stacked
from twin.ingest.logs.spool import Spool

# Enough rows that the few days which each stretch shares with the one before cost little.
STRETCH = 100_000
# A place seems never to close if its quietest hour has a few rows, and this share of the mean hour's.
# The bank, which closes, has a share of 0.0002.
_QUIETEST_SHARE, _QUIETEST_COUNT = 0.05, 3


class WholeLog:
    """An importer of finished files: `read` each, go through the `lines`, then ask for the `account`."""

    def __init__(self, importer: Importer, stretch: float = STRETCH) -> None:
        kind = log_kind(importer.blueprint)
        self._importer, self._spool, self._check = importer, Spool(), kind.check(importer.blueprint)
        self._stretch = stretch if kind.in_stretches else math.inf
        self._files = self._repeated = self._snapshots = self._nights_left_out = 0
        self._first = self._last = math.nan
        self._by_hour = np.zeros(24, int)
        self._remarks: list[str] = []

    @property
    def rows(self) -> int:
        return self._spool.rows - self._repeated

    def close(self) -> None:
        self._spool.close()

    def read(self, path: Path) -> None:
        if records := self._importer.read_file(path, self._files):
            self._spool.add(records)
        self._files += 1

    def lines(self) -> Iterator[str]:
        importer, carried, since, previous = self._importer, None, -math.inf, None
        for batch, is_last in self._spool.batches(self._stretch):
            records = combine([batch])
            self._repeated += len(batch) - len(records)
            records = records if carried is None else stacked([carried, records])
            timeline = importer.format.timeline(records)
            # The later rows of a call, and those that show it to be over, come within a day.
            until = math.inf if is_last else float(batch["time"].max()) - DAY
            for epoch in importer.epochs(timeline, previous, until):
                self._count(epoch)
                previous = epoch.end
                yield importer.line(timeline, epoch)
            self._check.add(records, timeline, since, until)
            self._count_hours(timeline, since, until)
            since = until
            carried = records if previous is None else importer.still_needed(records, previous)
            if is_last and previous is not None:
                self._remarks += timeline.remarks(previous)

    def _count(self, epoch: Epoch) -> None:
        self._first, self._last = self._first if self._snapshots else epoch.end, epoch.end
        self._snapshots += 1
        self._nights_left_out += bool(epoch.quiet)

    def _count_hours(self, timeline: Timeline, since: float, until: float) -> None:
        times = timeline.beginnings[slice(*np.searchsorted(timeline.beginnings, [since, until]))]
        for hour, count in zip(*np.unique(times // 3600 * 3600, return_counts=True), strict=True):
            self._by_hour[datetime.fromtimestamp(hour, self._importer.grid.zone).hour] += count

    def account(self) -> Iterator[str]:
        """Tell what was imported: the figures to hold against the system's own reports, then any warnings."""
        if self._repeated:
            yield f"{self._repeated:,} rows are in more than one file, and count once"
        if self._snapshots:
            span = f"{iso(self._first)} to {iso(self._last)}"
            yield f"{counted(self._snapshots, 'snapshot')} from {self.rows:,} rows, {span}"
        else:
            yield f"the log's {self.rows:,} rows end before its first epoch does, so there is no snapshot"
        yield from self._remarks
        if not self._by_hour.any():
            return
        yield "hold these against your own reports:"
        yield from (f"  {line}" for line in self._check.figures())
        yield from (f"warning: {line}" for line in (*self._check.warnings(), *self._of_nights()))

    def _of_nights(self) -> Iterator[str]:
        blueprint = self._importer.blueprint
        never_closes = self._by_hour.min() >= max(_QUIETEST_COUNT, _QUIETEST_SHARE * self._by_hour.mean())
        if never_closes and self._nights_left_out and blueprint.settings.importing.always_open is None:
            yield (
                f"the log has rows at all hours, yet the start of {counted(self._nights_left_out, 'day')} "
                "has no snapshots; if the place never closes, "
                f"set twins.{blueprint.name}.import.always_open = true"
            )
