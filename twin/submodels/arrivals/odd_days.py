"""Find holidays, days cut short and rushes: days far from the profile, after which arrivals came back."""

import math
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from twin.core.arrays import Flags, Floats
from twin.core.clock import DAY, midnight
from twin.core.rows import Rows
from twin.submodels.base import OddDay

# Enough to see the same weekday three times, and a holiday of several days before it.
DAYS_LOOKED_AT = 19
_FEWEST_ARRIVALS = 30  # expected in a day, or in a stretch of one, for it to be judged
_LEAST_GAP = math.log(1 / 0.6)  # Ordinary days at two real call centres lie within half of this.
_SIGMAS = 4.0
_DAYS_FOR_SCATTER = 7
_SILENT = 0.15  # of what is expected
_TELLING_PART = 0.15  # of a day's arrivals: enough to call it cut short, or to show that arrivals are back
# A longer run of open days is a change. A constant rate knows of no calendar, and gets less patience.
_LONGEST_HOLIDAY = {True: 3, False: 2}


@dataclass(frozen=True)
class _Day:
    """One local day's rows, in order of time."""

    midnight: float
    starts: Floats
    ends: Floats
    seen: Floats
    expected: Floats

    @property
    def departure(self) -> float:
        return math.log((self.seen.sum() + 0.5) / self.expected.sum())

    def bound(self, scatter: float) -> float:
        return max(_LEAST_GAP, _SIGMAS * math.sqrt(scatter**2 + 1 / self.expected.sum()))

    def odd_part(self, scatter: float, typical: float, *, rushes: bool) -> slice | None:
        """Return the rows of a long silence within the day, or else all rows if the whole day is odd.

        A silence is long beside the arrivals of a `typical` day, so a late start on a quiet day is none.
        """
        lacking = np.append(0, np.cumsum(2 * _SILENT * self.expected - self.seen))
        end = int((lacking - np.minimum.accumulate(lacking)).argmax())
        quiet = slice(int(lacking[: end + 1].argmin()), end)
        missed, whole = self.expected[quiet].sum(), self.expected.sum()
        is_long = missed >= max(_FEWEST_ARRIVALS, _TELLING_PART * max(whole, typical))
        if is_long and self.seen[quiet].sum() <= _SILENT * missed and missed < (1 - _TELLING_PART) * whole:
            return quiet
        gap = abs(self.departure) if rushes else -self.departure
        return slice(None) if gap > self.bound(scatter) else None

    def report(self, part: slice, *, passed: bool) -> OddDay:
        seen, expected = float(self.seen[part].sum()), float(self.expected[part].sum())
        start, end = float(self.starts[part][0]), float(self.ends[part][-1])
        return OddDay(start, end, part == slice(None), seen, expected, passed)


def find_odd_days(rows: Rows, expected: Floats, zone: tzinfo, *, cycles: bool, rushes: bool) -> list[OddDay]:
    """List the odd days among rows of counts, oldest first. `expected` is NaN where the profile is blind.

    `cycles`: the profile is daily or weekly. `rushes`: it is known well enough to call a busy day odd.
    """
    if not (days := _open_days(rows, expected, zone)):
        return []
    departures = np.array([day.departure for day in days])
    enough = len(days) >= _DAYS_FOR_SCATTER
    scatter = 1.4826 * float(np.median(np.abs(departures - np.median(departures)))) if enough else 0.0
    typical = float(np.median([day.expected.sum() for day in days]))
    parts = [day.odd_part(scatter, typical, rushes=rushes) for day in days]
    weekly = _weekly([day.midnight for day, part in zip(days, parts, strict=True) if part])
    found: list[OddDay] = []
    run: list[tuple[_Day, slice | None]] = []
    for day, part in zip(days, parts, strict=True):
        if day.midnight in weekly:
            continue
        if part or (run and not _is_back(day, run[0][0], scatter)):
            run.append((day, part))
            continue
        found += _reports(run, cycles=cycles, passed=True)
        run = []
    return found + _reports(run, cycles=cycles, passed=False)


def _reports(run: list[tuple[_Day, slice | None]], *, cycles: bool, passed: bool) -> list[OddDay]:
    # The day that has only begun may yet show that arrivals are back.
    days = len(run) - (not passed and bool(run) and not run[-1][1])
    lasts = days > _LONGEST_HOLIDAY[cycles]
    return [] if lasts else [day.report(part, passed=passed) for day, part in run if part]


def _is_back(day: _Day, odd: _Day, scatter: float) -> bool:
    towards = day.departure * np.sign(odd.departure)
    return day.expected.sum() >= _TELLING_PART * odd.expected.sum() and towards < day.bound(scatter) / 2


def _weekly(midnights: list[float]) -> set[float]:
    """Pick the days that are odd three weeks running, which makes them part of the calendar."""
    numbers = {round((each - midnights[0]) / DAY): each for each in midnights}
    firsts = [number for number in numbers if number + 7 in numbers and number + 14 in numbers]
    return {numbers[first + later] for first in firsts for later in (0, 7, 14)}


def _open_days(rows: Rows, expected: Floats, zone: tzinfo) -> list[_Day]:
    usable = np.flatnonzero(~np.isnan(expected) & (rows["end"] - rows["start"] <= DAY + 3600))
    order = usable[rows["start"][usable].argsort(kind="stable")]
    columns = np.array([rows["start"], rows["end"], rows["count"], expected])[:, order]
    days, first = [], 0
    while first < len(order):
        start = float(columns[0, first])
        end = int(columns[0].searchsorted(midnight(start, zone, 1)))
        if columns[-1, first:end].sum() >= _FEWEST_ARRIVALS:
            days.append(_Day(midnight(start, zone), *columns[:, first:end]))
        first = end
    return days


def on_days(rows: Rows, days: list[OddDay]) -> Flags:
    """Flag the rows that begin within the odd part of one of these days."""
    starts = rows["start"]
    return np.any(
        [np.zeros(len(rows), bool), *((each.start <= starts) & (starts < each.end) for each in days)], 0
    )
