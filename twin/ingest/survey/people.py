"""Which column names the agent or the server of each row."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from twin.core.arrays import Floats, Ints
from twin.ingest.logs.agent_names import before_last
from twin.ingest.survey.columns import MOST, Column, Sample

# Logs round their times, so one call may seem to begin so many seconds before the last one ends.
_OVERLAP = 2.0
_MARKS = "-#:;_@/."
_NOT_AN_AGENT = frozenset({"personal", "class", "menu", "step", "part"})


def _clashing(who: Ints, started: Floats, talk: Floats) -> float:
    order = np.lexsort([started, who])
    who, started, ended = who[order], started[order], (started + talk)[order]
    same = who[1:] == who[:-1]
    return float((same & (started[1:] < ended[:-1] - _OVERLAP)).sum() / max(same.sum(), 1))


def _served(column: Column, started: Floats, talk: Floats) -> tuple[Ints, Floats, Floats]:
    named = ~column.names_nobody[: len(started)] & (talk > 0) & ~np.isnan(started)
    return column.codes[: len(started)][named], started[named], talk[named]


def clashes(column: Column, started: Floats, talk: Floats) -> float:
    """Return the share of rows that begin before the last one with the same word has ended."""
    return _clashing(*_served(column, started, talk))


def without_suffixes(column: Column) -> Iterator[tuple[str, Column]]:
    """Yield each mark at which a column of ever new words can be cut, with what is left of the column."""
    if len(column.words) <= column.filled.sum() / 2 or column.moments is not None:
        return
    for mark in _MARKS:
        if sum(mark in word for word in column.words) >= MOST * len(column.words):
            cut = replace(column, texts=[before_last(mark, text) for text in column.texts])
            if len(cut.words) > 1 or "agent" in column.hints:
                yield mark, cut


def agent_column(sample: Sample, started: Floats, talk: Floats, used: Iterable[Column]) -> Column | None:
    """Find the column whose words recur, and never serve two rows at once where chance would have them."""
    taken, unserved = set(used), talk == 0
    points = {}
    for column in sample.labels:
        who, starts, talks = _served(column, started, talk)
        if column in taken or len(who) < max((talk > 0).sum() / 2, 1):
            continue
        is_named = "agent" in column.hints
        recurs = len(np.unique(who)) <= len(who) / 2
        own, by_chance = _clashing(who, starts, talks), _clashing(np.roll(who[::-1], 1), starts, talks)
        # A centre's callers do not overlap either, but each has few of its calls.
        exclusive = len(np.unique(who)) <= len(who) / 5 and by_chance * len(who) >= 5 and own < by_chance / 3
        absent = unserved.any() and column.names_nobody[: len(talk)][unserved].mean() > 0.9
        if is_named and (recurs or len(who) < 30):
            points[column] = 3 + exclusive + absent - own - ("id" not in column.hints) / 100
        elif recurs and (exclusive or absent) and own < 0.1 and not column.hints & _NOT_AN_AGENT:
            points[column] = exclusive + absent - own
    return max(points, key=points.__getitem__, default=None)
