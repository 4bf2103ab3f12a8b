"""The column of a log with a row for each event that says which are starts and which are finishes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from twin.core.arrays import Flags, Floats, Ints
from twin.ingest.logs.line import EVENTS
from twin.ingest.logs.stations import USUAL_EVENTS
from twin.ingest.survey.columns import MOST, Column, Sample
from twin.ingest.survey.draft import Draft
from twin.ingest.survey.roles import chosen
from twin.ingest.survey.words import event_of
from twin.reading.values import find_name

# An XES lifecycle has so many transitions.
_MOST_EVENTS = 13
_KNOWN = dict(zip(EVENTS, EVENTS, strict=True)) | USUAL_EVENTS


@dataclass(frozen=True)
class Moves:
    """The rows of a sample, each with its `time`. Those that `start` or `finish` an operation are flagged."""

    time: Floats
    starts: Flags
    finishes: Flags

    @property
    def are_events(self) -> bool:
        """Whether starts and finishes have rows of their own."""
        return not (self.starts & self.finishes).any()

    def in_turn(self, part: Column, rows: Flags) -> tuple[Ints, Flags]:
        """Order these rows by part and time. The flags say which follow a row of the same part."""
        order = np.flatnonzero(rows & (part.codes >= 0))
        order = order[np.lexsort([self.starts[order], self.time[order], part.codes[order]])]
        return order, np.append(False, np.diff(part.codes[order]) == 0)[: len(order)]


@dataclass(frozen=True)
class Events:
    """A column of events, what its words mean, and the column of their times."""

    column: Column
    meanings: Mapping[str, str]
    time: Column

    def moves(self, sample: Sample) -> Moves:
        meanings = np.array([*(self.meanings.get(word, "") for word in self.column.words), ""])[
            self.column.codes
        ]
        return Moves(sample.clock(self.time), meanings == "started", meanings == "finished")


def is_known(word: str) -> bool:
    """Tell whether the import knows this word for an event without being told."""
    return find_name(word, _KNOWN) is not None


def meaning_of(word: str) -> str | None:
    known = find_name(word, _KNOWN)
    return _KNOWN[known] if known else event_of(word)


def find_events(sample: Sample, time: Column, draft: Draft) -> Events | None:
    """Find the column by the import's own words, or else by words that come in pairs."""
    if draft.given_columns().get("event") == "":
        return None
    named = chosen(sample, draft, "event", None)
    columns = [named] if named else [each for each in sample.labels if 1 < len(each.words) <= _MOST_EVENTS]
    given = {key[2]: value for key, value in draft.given.items() if key[:-1] == ("import", "events")}
    for column in columns:
        for events in (Events(column, meanings | given, time) for meanings in _meanings(column, sample)):
            moves = events.moves(sample)
            if not (moves.starts.any() and moves.finishes.any()):
                continue
            # A column of statuses may say "started" too, in a log whose rows have an end of their own.
            is_plain = all(map(is_known, column.words)) and (
                len(sample.times) == 1 or "lifecycle" in column.name
            )
            if named or is_plain or any(_pairs(each, moves) for each in sample.labels if each is not column):
                return events
    return None


def _meanings(column: Column, sample: Sample) -> Iterator[dict[str, str]]:
    yield {word: meaning for word in column.words if (meaning := meaning_of(word)) is not None}
    # The two stations of a short line come in pairs too.
    has_ends = len(sample.times) > 1 or any(each.hints & {"length", "talk"} for each in sample.columns)
    if has_ends or column.hints & {"step", "machine", "agent"}:
        return
    (first, many), (second, fewer) = (*column.words.most_common(2), ("", 0))[:2]
    if many + fewer >= MOST * len(column.texts) and fewer >= 0.8 * many:
        yield {first: "started", second: "finished"}
        yield {second: "started", first: "finished"}


def _pairs(part: Column, moves: Moves) -> bool:
    """Tell whether the rows with one word of a column begin with a start, and a finish follows each start."""
    order, follows = moves.in_turn(part, moves.starts | moves.finishes)
    starts = moves.starts[order]
    paired = follows & ~starts & np.roll(starts, 1)
    return bool(paired.sum() >= max(0.8 * moves.starts.sum(), 5) and starts[~follows].mean() > 0.5)
