"""Submodels that differ by time of day: one fit for each period."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Generic, Self, TypeVar

import numpy as np
from pydantic import AfterValidator, BeforeValidator

from twin.core.arrays import Floats, Ints
from twin.core.clock import DAY
from twin.core.rows import Column, Rows
from twin.submodels.arrivals.slots import Slots
from twin.submodels.base import Comparison, Evidence, Fitted, Instances, Submodel, Training
from twin.submodels.parametric import Parametric, joined
from twin.submodels.resampled import subset

TIME = Column("time", "time", stamped=True)
# The same, but a data file may leave it out, and its rows are then of no time.
OPTIONAL_TIME = replace(TIME, default=0.0)
_MINUTE = 60
Part = TypeVar("Part", bound=Fitted)
Piece = TypeVar("Piece", bound=Instances)


def _time_of_day(given: Any) -> str:
    found = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(:00)?", str(given).strip())
    if not found:
        raise ValueError(f'{given!r} is not a time of day; write it as in "08:30"')
    return f"{found[1]:0>2}:{found[2]}"


def _in_order(starts: tuple[str, ...]) -> tuple[str, ...]:
    if len(set(starts)) == 1:
        raise ValueError('one start makes one period; list where each begins, as in ["08:00", "17:00"]')
    return tuple(sorted(set(starts)))


PeriodStarts = Annotated[tuple[Annotated[str, BeforeValidator(_time_of_day)], ...], AfterValidator(_in_order)]


@dataclass(frozen=True)
class Timetable:
    """Periods that begin at `starts` on the local clock. The last runs through midnight."""

    starts: tuple[str, ...]
    zone: str

    def _cut(self, starts: Floats, ends: Floats) -> tuple[Floats, Ints]:
        minutes = Slots(round(DAY / _MINUTE), _MINUTE, self.zone).cut(starts, ends)
        opening = [60 * int(start[:2]) + int(start[3:]) for start in self.starts]
        return minutes.starts, (np.searchsorted(opening, minutes.slots, side="right") - 1) % len(opening)

    def periods_of(self, rows: Rows) -> Ints:
        """Find each row's period.

        A row on a boundary counts to the period that ends there, as those with a snapshot's time must.
        """
        second = np.ceil(rows[TIME.name])
        return self._cut(second - 0.75, second - 0.25)[1]

    def pieces(self, start: float, horizon: float) -> tuple[Floats, Ints]:
        """Cut an epoch by period. Return each piece's end, in seconds from `start`, and its period."""
        begins, periods = self._cut(np.array([start]), np.array([start + horizon]))
        changes = np.flatnonzero(np.diff(periods)) + 1
        return np.append(begins[changes] - start, horizon), periods[np.append(0, changes)]


@dataclass(frozen=True, eq=False)
class ByTime(Generic[Piece]):
    """Instances for each piece of an epoch, until each of `ends`. The last piece goes on beyond its end."""

    ends: Floats
    pieces: tuple[Piece, ...]

    @property
    def features(self) -> Floats:
        shares = np.diff(self.ends, prepend=0.0) / self.ends[-1]
        each = [piece.features for piece in dict.fromkeys(self.pieces)]
        return np.column_stack([shares @ np.array([piece.features[:, 0] for piece in self.pieces]), *each])

    def at(self, time: float) -> Piece:
        return self.pieces[min(int(np.searchsorted(self.ends, time, side="right")), len(self.pieces) - 1)]


def _aspects(part: Fitted, rows: Rows) -> dict[str, Evidence | None]:
    return {"": part.evidence(rows), **part.further_evidence(rows)}


@dataclass(frozen=True)
class FittedPeriods(Fitted, Generic[Part]):
    """A fit for each period of the day. A `guessed` one had too few rows, and used the whole day's."""

    observations: int
    timetable: Timetable
    parts: tuple[Part, ...]
    guessed: tuple[bool, ...]

    def for_epoch(self, start: float, horizon: float, recent: Rows) -> ByTime[Any]:
        ends, periods = self.timetable.pieces(start, horizon)
        return ByTime(ends, tuple(self.parts[each].for_epoch(start, horizon, recent) for each in periods))

    def parametric(self, start: float, horizon: float, recent: Rows) -> Parametric | None:
        """Join the parameters of the periods that the epoch meets, named as in `08:00.mean`."""
        ends, periods = self.timetable.pieces(start, horizon)
        starts, parts = self.timetable.starts, {}
        for period in np.unique(periods):
            if (part := self.parts[period].parametric(start, horizon, recent)) is None:
                return None
            parts[starts[period]] = part
        return joined(parts, lambda built: ByTime(ends, tuple(built[starts[each]] for each in periods)))

    def _split(self, rows: Rows) -> Iterator[tuple[int, Rows]]:
        periods = self.timetable.periods_of(rows)
        return ((period, rows.take(periods == period)) for period in np.unique(periods))

    def evidence(self, rows: Rows) -> None:
        """Give none: each period has its own fit error and can change alone, so it has its own monitor."""

    def further_evidence(self, rows: Rows) -> Mapping[str, Evidence]:
        return {
            f"{aspect} from {self.timetable.starts[period]}".lstrip(): evidence
            for period, own in self._split(rows)
            if not self.guessed[period]
            for aspect, evidence in _aspects(self.parts[period], own).items()
            if evidence
        }

    def loss(self, rows: Rows) -> float:
        return sum(self.parts[period].loss(own) * len(own) for period, own in self._split(rows)) / len(rows)

    def describe(self) -> str:
        parts = zip(self.timetable.starts, self.parts, strict=True)
        return "; ".join(f"from {start} {part.describe()}" for start, part in parts)

    def compare(self, rows: Rows) -> Comparison | None:
        """Compare within the period of the latest row."""
        if not len(rows):
            return None
        periods = self.timetable.periods_of(rows)
        return self.parts[periods[-1]].compare(rows.take(periods == periods[-1]))

    def blind_spots(self) -> int:
        return sum(self.guessed)

    def notes(self) -> list[str]:
        thin = ["there are too few observations, so those of the whole day are used"]
        return [
            f"from {start}: {note}"
            for start, part, guessed in zip(self.timetable.starts, self.parts, self.guessed, strict=True)
            for note in (thin if guessed else part.notes())
        ]

    @classmethod
    def fit(
        cls, submodel: Submodel, starts: tuple[str, ...], fit: Callable[[Training], Part], training: Training
    ) -> Self:
        """Fit each period. One that has not come round since a change keeps its rows from before."""
        timetable = Timetable(starts, training.zone.key)
        earlier = replace(training, rows=training.earlier, row_numbers=np.arange(len(training.earlier)))
        sources = [(each, timetable.periods_of(each.rows)) for each in (training, earlier) if len(each.rows)]

        def enough_of(period: int) -> Training | None:
            parts = (subset(each, periods == period) for each, periods in sources)
            return next((part for part in parts if not submodel.lacks(part.rows)), None)

        own = [enough_of(period) for period in range(len(starts))]
        parts = tuple(fit(each or training) for each in own)
        return cls(len(training.rows), timetable, parts, tuple(each is None for each in own))
