"""Time away: all from the end of a call until the agent can take the next, breaks included.

A call log shows it only in part. It is at most the gap to the agent's next call, and at least as long as a
caller whom the agent could have served was left waiting. Turnbull's estimator makes a histogram of such
bounds. Where the data show that the time of day matters, each half hour has its own, shrunk to the whole.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from pydantic import Field
from scipy import special

from twin.core import serial
from twin.core.arrays import Floats, Ints
from twin.core.rows import Column, Rows
from twin.submodels.arrivals.slots import Slots
from twin.submodels.base import Comparison, Evidence, FittedOrNeutral, Submodel, Training
from twin.submodels.counting import excess
from twin.submodels.durations.table import HAZARDS, Durations
from twin.submodels.parametric import Parametric, without_parameters
from twin.submodels.periods import OPTIONAL_TIME, TIME, ByTime
from twin.submodels.staff.censored import Intervals, cumulative, middles

# From a second to four hours, each bin 22% wider than the last. One edge is the default longest break.
_EDGES = np.append(0.0, 2700 * 1.22 ** np.arange(-40.0, 10.0))
_MIDDLES = middles(_EDGES)
_EXACT = -1.0
_FEWEST_ROWS = 10
_SLOTS, _SLOT_SECONDS = 48, 1800.0
_SIGNIFICANCE = 1e-3
# A half hour needs this many breaks of its own for them to count as much as the whole day's.
_BREAKS_TO_STAND_ALONE = 10.0


def _intervals(rows: Rows) -> Intervals:
    return Intervals.of(
        np.where(rows["at_least"] < 0, rows["value"], rows["at_least"]), rows["value"], _EDGES
    )


def _slots_of(slots: Slots, rows: Rows) -> Ints:
    """Find each row's half hour. One on a boundary, as a snapshot's time is, counts to the earlier."""
    second = np.ceil(rows[TIME.name])
    return slots.cut(second - 0.75, second - 0.25).slots


def _never_away(instances: int) -> Durations:
    return Durations(np.zeros((instances, len(HAZARDS))))


def _as_durations(chances: Floats) -> Durations:
    survival = np.maximum(cumulative(chances[:, ::-1])[:, ::-1], 1e-300)
    return Durations(np.array([np.interp(HAZARDS, -np.log(each / each[0]), _EDGES) for each in survival]))


@dataclass(frozen=True)
class FittedAway(FittedOrNeutral):
    """A histogram of time away. With no observations agents are never away.

    `instances` has shape (B, bins) and `by_slot` (slots, bins). `slot_errors` (B, slots) are each instance's
    relative errors in each slot's mean. `variance` is that of what one row tells of its time away.
    """

    observations: int
    slots: Slots
    overall: Floats
    by_slot: Floats
    instances: Floats
    slot_errors: Floats
    variance: float

    @cached_property
    def _in_slot(self) -> Callable[[int], Durations]:
        return lru_cache(maxsize=self.slots.count)(self._tabulate)

    def _tabulate(self, slot: int) -> Durations:
        if not self.observations:
            return _never_away(len(self.instances))
        # An error in a mean comes from the long bins, so that is where it is put.
        tilt = np.exp(np.outer(self.slot_errors[:, slot], np.minimum(_MIDDLES / self._break_size, 1.0)))
        chances = self.instances * self.by_slot[slot] / self.overall * tilt
        return _as_durations(chances / chances.sum(axis=1, keepdims=True))

    @property
    def _mean(self) -> float:
        return float(self.overall @ _MIDDLES)

    @property
    def _break_size(self) -> float:
        """The size of the events that would give the rows' variance, if all time away came in those."""
        return max(self.variance / self._mean, 0.1 * self._mean)

    def for_epoch(self, start: float, horizon: float, recent: Rows) -> Durations | ByTime[Durations]:
        pieces = self.slots.cut(np.array([start]), np.array([start + horizon]))
        # A run of half an hour or less takes the slot that holds most of it, and needs no larger kernel.
        if len(pieces.slots) == 1 or horizon <= _SLOT_SECONDS:
            return self._in_slot(int(pieces.slots[pieces.seconds.argmax()]))
        return ByTime(
            np.append(pieces.starts[1:] - start, horizon), tuple(map(self._in_slot, pieces.slots.tolist()))
        )

    def for_epochs(
        self, start: float, epoch: float, count: int, recent: Rows
    ) -> Durations | ByTime[Durations]:
        """Give each short epoch one slot, as a run of that epoch alone would."""
        if epoch > _SLOT_SECONDS or not self.observations:
            return self.for_epoch(start, epoch * count, recent)
        middles = start + epoch * (np.arange(count) + 0.5)
        slots = self.slots.cut(middles, middles).slots.tolist()
        return ByTime(epoch * np.arange(1.0, count + 1), tuple(map(self._in_slot, slots)))

    def parametric(self, start: float, horizon: float, recent: Rows) -> Parametric | None:
        """Give one parameter, `mean`, which stretches the distribution. None if it varies in the run."""
        own = self.for_epoch(start, horizon, recent)
        if not self.observations:
            return without_parameters(len(self.instances), lambda values: _never_away(len(values)))
        if isinstance(own, ByTime):
            return None
        shapes = own.tables / own.means[:, None]

        def build(values: Floats) -> Durations:
            return Durations(values * (shapes if len(values) == len(shapes) else shapes.mean(axis=0)))

        means = own.means[:, None]
        return Parametric(("mean",), means, means.mean(axis=0), np.full(1, -1e-12), np.full(1, np.inf), build)

    def evidence(self, rows: Rows) -> Evidence | None:
        """Hold the time away that the rows' bounds imply against the fit's, as a count of breaks."""
        if not self.observations:
            return None
        intervals, chances = _intervals(rows), self.by_slot[_slots_of(self.slots, rows)]
        within = intervals.covers[intervals.cell_of] * chances
        seen, expected = (
            float((within @ _MIDDLES / within.sum(axis=1)).sum()),
            float((chances @ _MIDDLES).sum()),
        )
        if (found := excess(seen / self._break_size, expected / self._break_size)) is None:
            return None
        # Bounds show only this share of a change, since the fit fills in what they leave open.
        shown = float(np.clip(self.variance / (self.overall @ (_MIDDLES - self._mean) ** 2 + 1e-9), 0.1, 1.0))
        fit_error = (self._break_size / self._mean / self.observations) ** 0.5
        observed = max(expected + (seen - expected) / shown, 0.0)
        return Evidence(found[0] / shown, found[1] / shown**2, fit_error / shown, observed, expected)

    def loss(self, rows: Rows) -> float:
        if not self.observations:
            return np.inf
        return float(_intervals(rows).losses(self.by_slot[_slots_of(self.slots, rows)]).mean())

    def describe(self) -> str:
        if not self.observations:
            return "none, until agents' gaps between calls are observed"
        return f"mean {self._mean:,.0f} s a call{', by time of day' if self.slots.count > 1 else ''}"

    def compare(self, rows: Rows) -> Comparison | None:
        if not self.observations or len(rows) < _FEWEST_ROWS:
            return None
        intervals, shown = _intervals(rows.last(1000)), _EDGES <= 1800
        curves = (
            1 - cumulative(each)[shown]
            for each in (self.overall, intervals.estimate(intervals.counts[None])[0])
        )
        return Comparison(
            "Seconds", "Share lasting longer", _EDGES[shown].tolist(), *(each.tolist() for each in curves)
        )


class TimeAway(Submodel):
    """A row's `value` is the time away or, where it has `at_least`, the most that it can have been."""

    # Breaks are a few rows in a hundred, so this submodel needs more rows than a duration does.
    window: int = Field(60_000, ge=10, le=5_000_000)
    by_time_of_day: bool = True

    @property
    def role(self) -> str:
        return "duration"

    @property
    def columns(self) -> tuple[Column, ...]:
        return Column("value", "seconds"), Column("at_least", "seconds", default=_EXACT), OPTIONAL_TIME

    def first_bad_row(self, rows: Rows) -> tuple[int, str] | None:
        wrong = np.flatnonzero(rows["at_least"] > rows["value"])
        return (
            (int(wrong[0]), "at_least is more than value, which is the most it can be")
            if len(wrong)
            else None
        )

    def lacks(self, rows: Rows) -> None:
        """Nothing: a twin whose snapshots never show time away forecasts without it."""

    def fit(self, training: Training) -> FittedAway:
        rows, size = training.rows, training.instances
        if len(rows) < _FEWEST_ROWS:
            rows = training.earlier.followed_by(rows)
        whole_day, no_errors = Slots(1, _SLOT_SECONDS, training.zone.key), np.zeros((size, 1))
        if len(rows) < _FEWEST_ROWS:
            return FittedAway(0, whole_day, np.ones(1), np.ones((1, 1)), np.ones((size, 1)), no_errors, 0.0)
        intervals = _intervals(rows)
        overall = intervals.estimate(intervals.counts[None])[0]
        implied = intervals.expected(overall, _MIDDLES)[intervals.cell_of]
        instances = intervals.resampled(overall, _MIDDLES, size, training.rng)
        slots, by_slot, errors = whole_day, overall[None], no_errors
        half_hours = Slots(_SLOTS, _SLOT_SECONDS, training.zone.key)
        timed = rows[TIME.name] > 0
        slot_of = _slots_of(half_hours, rows.take(timed))
        if self.by_time_of_day and timed.any() and _differs_by(slot_of, implied[timed]):
            rows_a_break = float(implied.var() / implied.mean() ** 2)
            strength, weights = (
                _BREAKS_TO_STAND_ALONE * max(rows_a_break, 1.0),
                np.zeros((_SLOTS, len(intervals.counts))),
            )
            np.add.at(weights, (slot_of, intervals.cell_of[timed]), 1)
            slots, by_slot = half_hours, intervals.estimate(weights, overall, strength)
            spreads = np.sqrt(rows_a_break / (weights.sum(axis=1) + strength))
            errors = spreads * (training.rng.standard_normal((size, _SLOTS)) - spreads / 2)
        return FittedAway(len(rows), slots, overall, by_slot, instances, errors, float(implied.var()))

    def restore(self, stored: bytes) -> FittedAway:
        return serial.load(FittedAway, stored)


def _differs_by(slot_of: Ints, values: Floats) -> bool:
    """Test whether the values' mean differs between the slots that hold enough of them to tell."""
    counts, totals = np.bincount(slot_of), np.bincount(slot_of, values - values.mean())
    telling = counts * values.mean() ** 2 > 3 * values.var()
    if telling.sum() < 2 or not values.var():
        return False
    statistic = (totals[telling] ** 2 / counts[telling]).sum() / values.var()
    return bool(special.chdtrc(telling.sum() - 1, statistic) < _SIGNIFICANCE)
