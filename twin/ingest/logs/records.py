"""Arithmetic on a log's records: joining those of several files, and working on runs of sorted ones."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from twin.core.arrays import Flags, Floats, Ints
from twin.core.rows import Rows

# The columns, of any log, that hold a time which may be later than a record's own.
_LATER_TIMES = ("started", "ended", "finished", "wrapped")


def with_columns(records: Rows, names: tuple[str, ...]) -> Rows:
    """Return the records with exactly these columns. Those that they lack are NaN."""
    if records.names == names:
        return records
    nothing = np.full(len(records), np.nan)
    return Rows.of(**{name: records[name] if name in records.names else nothing for name in names})


def stacked(parts: list[Rows]) -> Rows:
    """Put records one below another, with all the columns that any of them have."""
    names = tuple(dict.fromkeys(name for part in parts for name in part.names if name != "source"))
    names += ("source",) * any("source" in part.names for part in parts)
    return Rows(names, np.concatenate([with_columns(part, names).values for part in parts]))


def combine(parts: list[Rows]) -> Rows:
    """Merge the records of several files. Files may overlap, so a row that two of them hold counts once.

    Equal rows within one file stay: two calls can be alike in everything that a log records.
    """
    records = stacked(parts)
    # Only rows that share their time with one of another file need a closer look.
    by_time = np.lexsort((records["source"], records["time"]))
    times, sources = records["time"][by_time], records["source"][by_time]
    shared = np.isin(records["time"], times[1:][(times[1:] == times[:-1]) & (sources[1:] != sources[:-1])])
    if not shared.any():
        return records
    # No time, index or hash is infinite, and unlike NaN infinity equals itself.
    rows = np.nan_to_num(records.values[shared], nan=np.inf)
    order = np.lexsort(rows.T[::-1])
    rows = rows[order]
    differs = np.concatenate([np.ones((1, rows.shape[1]), bool), rows[1:] != rows[:-1]])
    kind, run = differs[:, :-1].any(axis=1).cumsum(), differs.any(axis=1).cumsum()
    # Of each kind of row, keep the copies of the file that has most, and among equals of the last file.
    merit = np.bincount(run)[run] * (len(rows) + 1) + run
    best = np.zeros(kind[-1] + 1, np.int64)
    np.maximum.at(best, kind, merit)
    keep = np.ones(len(records), bool)
    keep[np.flatnonzero(shared)[order]] = merit == best[kind]
    return records.take(keep)


def last_times(records: Rows) -> Floats:
    """Return the latest time that each record tells of."""
    return np.fmax.reduce([records[name] for name in ("time", *_LATER_TIMES) if name in records.names])


def changes(*keys: Floats) -> Flags:
    """Flag the first of each run of rows that agree in all the keys."""
    differs = np.zeros(len(keys[0]), bool)
    differs[:1] = True
    for key in keys:
        differs[1:] |= key[1:] != key[:-1]
    return differs


def over_runs(function: np.ufunc, values: NDArray[Any], firsts: Flags) -> NDArray[Any]:
    """Reduce each run of rows to one value, as with np.fmax. `firsts` flags where the runs begin."""
    return function.reduceat(values, np.flatnonzero(firsts)) if len(values) else values


def last_of_runs(firsts: Flags) -> Ints:
    return np.flatnonzero(np.roll(firsts, -1))


def greatest_before(values: Floats, firsts: Flags) -> Floats:
    """Return for each row the greatest value above it in its run; minus infinity where there is none."""
    levels, ranks = np.unique(np.where(np.isnan(values), -np.inf, values), return_inverse=True)
    floors = firsts.cumsum() * len(levels)
    so_far = levels[np.maximum.accumulate(floors + ranks) - floors]
    return np.where(firsts, -np.inf, np.roll(so_far, 1))
