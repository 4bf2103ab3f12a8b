"""Snapshots from a log whose rows come as messages."""

import logging
import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from connectors.mqtt.connection import Message
from twin.core import serial
from twin.core.arrays import Flags, Floats
from twin.core.clock import DAY, iso
from twin.core.errors import InputError
from twin.core.rows import Rows
from twin.core.wording import counted
from twin.ingest.live.base import Hearing, Kept, Refusal, SourceCounts, Update
from twin.ingest.live.checking import misreading_of_own_snapshots
from twin.ingest.live.log_messages import Layout, LogReader, Reading
from twin.ingest.logs.base import Timeline
from twin.ingest.logs.closing import GRACE, closed_epochs
from twin.ingest.logs.grid import Epoch
from twin.ingest.logs.records import last_times, stacked
from twin.models.blueprint import Blueprint
from twin.models.queue_network.system import EXIT
from twin.settings.twins import SLACK

log = logging.getLogger(__name__)

OUTCOMES = ("accepted", "duplicate", "late", "rejected", "ignored")
# A log that has been silent for so many seconds is taken to be complete so far, as a file would be.
SILENCE = 20.0
# After a broker's outage a publisher may take so long to come back with its rows: paho's longest pause.
_RECONNECTING = 120.0
# It takes so many rows, not one stray, to close an epoch that has not ended by the daemon's own clock.
_WITNESSES, _CLOCK_SLACK = 10, 60.0
# In an old log, one row that is so far ahead of all others may have a mistyped month or year.
_LONE_JUMP = 7 * DAY


@dataclass
class _State:
    """`heard` is when the last message came, and `listened` when one could last have come.

    `outages` are the wall-clock spans whose messages nobody kept.
    """

    layout: Layout = field(default_factory=Layout)
    counts: dict[str, int] = field(default_factory=dict)
    messages: int = 0
    last_snapshot: float | None = None
    connection: float | None = None
    heard: float | None = None
    listened: float | None = None
    outages: list[tuple[float, float]] = field(default_factory=list)


@dataclass(frozen=True)
class _Part:
    """Stored records. `names` says, by column, what the indices in it stood for when they were read."""

    records: Rows
    names: dict[str, list[str]]


class _Attempt(NamedTuple):
    """The boundaries up to which the rows and the clock close epochs, and what else decides that."""

    by_rows: float
    by_clock: float
    is_silent: bool
    awaits_publisher: bool


class LogRows:
    """A twin's source of log rows. Only records are kept: times, indices and hashes, and no text of a row.

    A message is to this what a file is to an import: equal rows within one all count, and a row that an
    earlier one held is a repeat. `lead` is how far a row may be ahead of the clock, or of the newest row.
    """

    def __init__(self, blueprint: Blueprint, topic: str, lead: float, kept: Kept) -> None:
        self._blueprint, self._topic, self._lead = blueprint, topic, lead
        self._log = logging.LoggerAdapter(log, {"twin": blueprint.name})
        self._state = serial.load(_State, kept.state) if kept.state else _State()
        self._names = _index_names(blueprint)
        self._parts: list[Rows] = []
        self._copies = Counter[int]()
        self._latest: Floats = np.empty(0)
        self._earliest = math.inf
        self._timeline: Timeline | None = None
        self._tried: _Attempt | None = None
        self._problem: str | None = None
        self._retry_at = 0.0
        self._warned_of_late = False
        parts = [_renumbered(serial.load(_Part, each), self._names) for each in kept.parts]
        if parts := [each for each in parts if each]:
            self._add(self._needed(stacked(parts)))

    @property
    def topics(self) -> Collection[str]:
        return (self._topic,)

    @property
    def counts(self) -> SourceCounts:
        counts = self._state.counts
        return SourceCounts(rows={each: counts.get(each, 0) for each in OUTCOMES} if counts else {})

    @cached_property
    def _reader(self) -> LogReader:
        return LogReader(self._blueprint, self._state.layout, self._topic)

    def take(self, messages: Sequence[Message], hearing: Hearing) -> Update:
        state, update = self._state, Update()
        if problem := misreading_of_own_snapshots(self._blueprint):
            return Update(refusals=[Refusal(problem, each.size, each.retain) for each in messages])
        self._note_link(hearing)
        reading = self._reader.read([message.payload for message in messages])
        if reading.parts and (
            records := self._new_of(self._not_ahead(stacked(reading.parts), reading, hearing))
        ):
            records["source"][:] += state.messages
            self._add(records)
            update.parts.append((float(last_times(records).max()), serial.dump(_Part(records, self._names))))
        self._count(ignored=reading.ignored)
        for index, reason in reading.reasons().items():
            message = messages[index]
            self._count(rejected=0 if message.retain else len(reading.mistakes[index]))
            # The message's own topic is left out: under a wildcard it may hold a caller's number.
            update.refusals.append(Refusal(f"{self._topic}: {reason}", message.size, message.retain))
        state.messages, state.heard = state.messages + len(messages), hearing.now
        update.state = serial.dump(state)
        return update

    def close_epochs(self, hearing: Hearing) -> Update | None:
        if not self._parts or hearing.now < self._retry_at:
            return None
        update = Update() if self._note_link(hearing) else None
        try:
            epochs = self._due(hearing)
            lines = [self._line(epoch) for epoch in epochs]
        except InputError as error:
            self._tried, self._retry_at = None, hearing.now + GRACE
            before, self._problem = self._problem, f"{self._topic}: no snapshot can be made: {error}"
            return Update(refusals=[Refusal(self._problem)]) if self._problem != before else None
        if epochs:
            update = Update(snapshots=lines, drop_before=self._move_on(epochs[-1].end))
        if update:
            update.state = serial.dump(self._state)
        return update

    def _count(self, **more: int) -> None:
        counts = self._state.counts
        self._state.counts = counts | {name: counts.get(name, 0) + int(each) for name, each in more.items()}

    def _not_ahead(self, records: Rows, reading: Reading, hearing: Hearing) -> Rows:
        """Refuse rows from the future: one mistyped year would close every epoch until then."""
        start = float(self._latest.max(initial=hearing.now))
        # Measuring from row to row lets a log in simulated time run ahead, step by step.
        steps = np.sort(np.append(records["time"][records["time"] > start], start))
        if not (jumps := np.diff(steps) > self._lead).any():
            return records
        ahead = records["time"] > steps[jumps.argmax()]
        for time, index in zip(records["time"][ahead], records["source"][ahead], strict=True):
            reading.mistakes[int(index)].append(
                f"a row of {iso(time)} is in the future: it is now {iso(round(hearing.now))}; "
                "check the sender's clock and import.timezone, or raise mqtt.clock_tolerance"
            )
        return records.take(~ahead)

    def _new_of(self, records: Rows) -> Rows:
        """Count the records by outcome, and select those that are new and can still bear on a snapshot."""
        in_message, held = Counter[tuple[int, float]](), Counter[int]()
        is_new = np.zeros(len(records), bool)
        for row, (key, source) in enumerate(zip(_keys(records), records["source"].tolist(), strict=True)):
            in_message[key, source] += 1
            if in_message[key, source] > self._copies[key] + held[key]:
                held[key] += 1
                is_new[row] = True
        records = records.take(is_new)
        late = self._late(records)
        self._count(accepted=len(records) - late.sum(), late=late.sum(), duplicate=len(is_new) - len(records))
        if late.any() and not self._warned_of_late:
            self._warned_of_late = True
            self._log.warning(
                "%s, from %s on, came after their snapshot had been made, which lacks them; "
                "publish each row as it happens, or raise import.delay",
                counted(late.sum(), "row"),
                iso(records["time"][late].min()),
            )
        return self._needed(records)

    def _late(self, records: Rows) -> Flags:
        if (last := self._state.last_snapshot) is None or not (before := records["time"] < last).any():
            return np.zeros(len(records), bool)
        # A row that only adds the answer or the end to a known call is in time.
        known = np.isin(records["time"], self._records()["time"]) if self._parts else False
        return before & ~(known & (last_times(records) >= last))

    def _needed(self, records: Rows) -> Rows:
        last = self._state.last_snapshot
        return records if last is None else self._reader.importer.still_needed(records, last)

    def _add(self, records: Rows) -> None:
        if records:
            self._parts.append(records)
            self._copies.update(_keys(records))
            self._latest = np.sort(np.append(self._latest, records["time"]))[-_WITNESSES:]
            self._earliest = min(self._earliest, float(records["time"].min()))
            self._timeline = None
            # Rows after the boundary that was last tried change nothing before it.
            if self._tried and records["time"].min() < max(self._tried.by_rows, self._tried.by_clock):
                self._tried = None

    def _records(self) -> Rows:
        if len(self._parts) > 1:
            self._parts = [stacked(self._parts)]
        return self._parts[0]

    def _newest(self, now: float) -> float:
        """Return the time that the log has reached."""
        believed = self._latest <= now + _CLOCK_SLACK
        believed[0] |= len(believed) == _WITNESSES
        believed[-1] &= np.diff(self._latest[-2:]).sum() < _LONE_JUMP
        return float(self._latest[believed].max(initial=0.0))

    def _due(self, hearing: Hearing) -> list[Epoch]:
        importer, state, now = self._reader.importer, self._state, hearing.now
        delay, newest = self._blueprint.settings.importing.delay, self._newest(now)
        # While a backlog is coming in, the wall clock says nothing of how far the log has got.
        silence = now - max(state.heard or 0.0, hearing.began) if hearing.caught_up else 0.0
        patience = min(_RECONNECTING, SLACK * self._blueprint.settings.epoch)
        awaits_publisher = (state.heard or 0.0) < hearing.began and silence < patience
        by_clock = importer.grid.start_of(now - delay - GRACE) if silence >= GRACE else 0.0
        boundary = importer.grid.after(self._earliest if state.last_snapshot is None else state.last_snapshot)
        attempt = _Attempt(
            importer.grid.start_of(max(newest - delay, 0.0)), by_clock, silence >= SILENCE, awaits_publisher
        )
        if max(attempt.by_rows, by_clock) < boundary or attempt == self._tried:
            return []
        self._tried = attempt
        timeline = self._timeline = self._timeline or importer.format.timeline(self._records())
        clock = now if by_clock and not awaits_publisher else None
        epochs = closed_epochs(importer, timeline, state.last_snapshot, newest, clock)
        if attempt.is_silent:
            epochs += importer.epochs(timeline, epochs[-1].end if epochs else state.last_snapshot, by_clock)
        return epochs

    def _line(self, epoch: Epoch) -> str:
        assert self._timeline is not None
        line = self._reader.importer.line(self._timeline, epoch)
        if not self._lacks_rows(epoch):
            return line
        self._log.warning(
            "the epoch that ended at %s is excluded: the broker kept no rows while the daemon was away",
            iso(epoch.end),
        )
        return f'{line[:-1]}, "excluded": true}}'

    def _note_link(self, hearing: Hearing) -> bool:
        """Note that the daemon listens, and any outage before now. Returns whether that is worth storing."""
        state = self._state
        before, state.connection = state.connection, hearing.began
        if before != hearing.began and not hearing.resumed and state.listened is not None:
            state.outages.append((state.listened, hearing.began))
        elif hearing.now - (state.listened or 0.0) < max(GRACE, SLACK * self._blueprint.settings.epoch / 2):
            return False
        state.listened = hearing.now
        return True

    def _lacks_rows(self, epoch: Epoch) -> bool:
        """Tell whether the epoch has a share of an outage that the publisher did not make good."""
        slack = SLACK * self._blueprint.settings.epoch
        for start, end in self._state.outages:
            if min(end, epoch.end) - max(start, epoch.since) > slack:
                written = last_times(self._records())
                if not ((written > start + slack / 2) & (written < end - slack / 2)).any():
                    return True
        return False

    def _move_on(self, snapshot: float) -> float:
        """Forget what bears on no later snapshot. Returns the time before which that is everything."""
        state, records = self._state, self._records()
        state.last_snapshot, self._problem, self._warned_of_late = snapshot, None, False
        state.outages = [each for each in state.outages if each[1] > snapshot]
        horizon = self._reader.importer.horizon(snapshot)
        if (old := last_times(records) < horizon).any():
            self._copies -= Counter(_keys(records.take(old)))
            self._parts = [] if old.all() else [records.take(~old)]
        return horizon


def _keys(records: Rows) -> list[int]:
    """Hash each record, whatever its source. Columns that it leaves empty make no difference."""
    names = [name for name in records.names if name != "source"]
    rows = np.column_stack([records[name] for name in names]).tolist()
    return [
        hash(frozenset(each for each in zip(names, row, strict=True) if each[1] == each[1])) for row in rows
    ]


def _index_names(blueprint: Blueprint) -> dict[str, list[str]]:
    system = blueprint.settings.system
    if "stations" in system:
        return {column: [*system["stations"], EXIT] for column in ("station", "to")}
    return {column: list(system.get(column, ())) for column in ("classes", "groups")}


def _renumbered(part: _Part, names: Mapping[str, list[str]]) -> Rows:
    """Bring records into line with the present settings, without those of a class or station that is gone."""
    records = part.records
    if part.names == names:
        return records
    keep = np.full(len(records), part.names.keys() == names.keys())
    for column in part.names.keys() & names.keys():
        before, now = part.names[column], names[column]
        # Where there is only one, a new name is a renaming.
        indices = [
            now.index(each) if each in now else 0 if len(before) == len(now) == 1 else np.nan
            for each in before
        ]
        stated = ~np.isnan(records[column])
        records[column][stated] = np.array(indices)[records[column][stated].astype(int)]
        keep &= ~(stated & np.isnan(records[column]))
    return records.take(keep)
