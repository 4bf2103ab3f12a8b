"""An arrival process as a submodel."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from pydantic import Field, field_validator
from scipy import special

from twin.analysis.summaries import mean
from twin.core import serial
from twin.core.arrays import Floats
from twin.core.clock import DAY
from twin.core.rows import Column, Rows
from twin.core.sections import PositiveDuration
from twin.submodels.arrivals.fitting import Fit, fit_arrivals
from twin.submodels.arrivals.level import Counts, Level
from twin.submodels.arrivals.odd_days import DAYS_LOOKED_AT
from twin.submodels.arrivals.rates import Rates
from twin.submodels.arrivals.slots import Slots
from twin.submodels.base import Comparison, Evidence, Fitted, OddDay, Submodel, Training
from twin.submodels.counting import excess
from twin.submodels.parametric import Parametric

_ROWS_FOLLOWED = 200
_LONGEST_ROW_DAYS = 400
_LEAST_RATE = 1e-12
# What the monitor allows for while each slot has too few rows to tell how far days differ.
_UNTESTED = Level(wander=0.2**2, memory=DAY / 2)


@dataclass(frozen=True)
class FittedArrivals(Fitted):
    profile_name: str
    observations: int
    fit: Fit
    follow_level: bool
    first_start: float

    def for_epoch(self, start: float, horizon: float, recent: Rows) -> Rates:
        return self._over_epoch(self.fit.instances, start, horizon, recent)

    def for_epochs(self, start: float, epoch: float, count: int, recent: Rows) -> Rates:
        edges = epoch * np.arange(count + 1.0)
        pieces = self.fit.profile.slots.cut(start + edges[:-1], start + edges[1:])
        level = self.fit.level if self.follow_level else Level()
        factors, path = level.path(start + epoch / 2, epoch, count, self._followed(recent))
        # Unix times are exact only to a microsecond, and each epoch must end on its edge.
        last = np.append(np.diff(pieces.spans) > 0, True)
        ends = np.where(last, edges[pieces.spans + 1], pieces.starts + pieces.seconds - start)
        return Rates(self.fit.instances[:, pieces.slots] * factors[pieces.spans], ends, path[0, 0], path)

    def _followed(self, recent: Rows) -> Counts:
        if not self.fit.level.wander:
            return Counts(np.empty(0), np.empty(0), np.empty(0))
        return self.fit.profile.counts(recent.last(_ROWS_FOLLOWED))[0]

    def parametric(self, start: float, horizon: float, recent: Rows) -> Parametric:
        """Give one parameter, `rate`: the arrivals a second over the epoch. The profile keeps its shape."""
        average = self.fit.instances.mean(axis=0)
        fitted = np.where(self.fit.profile.rates > 0, self.fit.profile.rates, average)
        every = self._over_epoch(np.vstack([self.fit.instances, fitted]), start, horizon, recent)
        means = np.maximum(every.rates @ np.diff(every.ends, prepend=0.0) / horizon, _LEAST_RATE)
        shape = np.maximum(every.rates[-1], _LEAST_RATE) / means[-1]
        return Parametric(
            ("rate",),
            means[:-1, None],
            means[-1:],
            np.zeros(1),
            np.full(1, np.inf),
            lambda values: Rates(values * shape, every.ends, every.spread),
        )

    def _over_epoch(self, slot_rates: Floats, start: float, horizon: float, recent: Rows) -> Rates:
        profile = self.fit.profile
        pieces = profile.slots.cut(np.array([start]), np.array([start + horizon]))
        factor, spread = 1.0, 0.0
        if self.follow_level:
            factor, spread = self.fit.level.at(start + horizon / 2, self._followed(recent))
        ends = np.append(pieces.starts[1:] - start, horizon)
        return Rates(slot_rates[:, pieces.slots] * factor, ends, spread)

    def evidence(self, rows: Rows) -> Evidence | None:
        profile, level = self.fit.profile, self.fit.level
        counts, shares = profile.counts(rows)
        seen, expected = float(counts.seen.sum()), float(counts.expected.sum())
        # A slot's own error is gone by the next epoch; that of a constant rate stays.
        own = float(shares.mean()) if profile.slots.count > 1 and len(shares) else 0.0
        if (found := excess(seen, expected, own)) is None:
            return None
        if rows["start"].min() < self.rhythm_known_from() and level.wander < _UNTESTED.wander:
            level = replace(_UNTESTED, jitter=level.jitter)
        variance = found[1] + level.jitter + own * (level.jitter + level.wander)
        return Evidence(found[0], variance, self.fit.error, seen, expected, level.wander**0.5, level.memory)

    def odd_days(self, recent: Rows) -> list[OddDay]:
        rows = recent.take(recent["end"] > (newest := recent["end"].max()) - DAYS_LOOKED_AT * DAY)
        return self.fit.profile.odd_days(rows, rushes=newest > self.rhythm_known_from())

    def rhythm_known_from(self) -> float:
        slots = self.fit.profile.slots
        return self.first_start + 2 * slots.count * slots.width if slots.count > 1 else -np.inf

    def loss(self, rows: Rows) -> float:
        """Return the Poisson deviance of the profile alone: following the level would hide what it lacks."""
        profile = self.fit.profile
        pieces = profile.slots.cut(rows["start"], rows["end"])
        rates = np.where(profile.exposure > 0, profile.rates, self.fit.instances.mean(axis=0))
        expected = np.bincount(pieces.spans, pieces.seconds * rates[pieces.slots]) + 0.1
        return float(special.kl_div(rows["count"], expected).mean())

    def describe(self) -> str:
        hourly = 3600 * mean(self.fit.instances)
        average = "" if self.profile_name == "constant" else " on average"
        return f"{self.profile_name} profile, {hourly:,.1f} an hour{average}"

    def compare(self, rows: Rows) -> Comparison | None:
        counts, _ = self.fit.profile.counts(rows.last(96))
        if not len(counts.times):
            return None
        hours = (counts.times - rows.last(96)["end"].max()) / 3600
        return Comparison(
            "Hours from now", "Arrivals", hours.tolist(), counts.expected.tolist(), counts.seen.tolist()
        )

    def blind_spots(self) -> int:
        return int((self.fit.profile.exposure == 0).sum())


class PoissonArrivals(Submodel):
    profile: Literal["constant", "daily", "weekly"] = "constant"
    slot: PositiveDuration = Field("30m")  # type: ignore[assignment]
    follow_level: bool = True

    @field_validator("slot")
    @classmethod
    def _check_slot(cls, slot: float) -> float:
        if slot < 60 or DAY % slot:
            raise ValueError(f'{slot:g} seconds must be a minute or more and divide a day; try "15m" or "1h"')
        return slot

    @property
    def role(self) -> str:
        return "arrivals"

    @property
    def columns(self) -> tuple[Column, ...]:
        return Column("start", "time"), Column("end", "time"), Column("count", "count")

    def first_bad_row(self, rows: Rows) -> tuple[int, str] | None:
        seconds = rows["end"] - rows["start"]
        wrong = (seconds <= 0) | (seconds > _LONGEST_ROW_DAYS * DAY)
        if not wrong.any():
            return None
        row = int(wrong.argmax())
        limit = f"it must be later, by at most {_LONGEST_ROW_DAYS} days"
        return row, f"end is {seconds[row]:g} s after start; {limit}"

    def lacks(self, rows: Rows) -> str | None:
        return None if len(rows) else "needs one row of counts"

    def fit(self, training: Training) -> FittedArrivals:
        days = {"constant": 0, "daily": 1, "weekly": 7}[self.profile]
        slots = Slots(max(round(days * DAY / self.slot), 1), self.slot, training.zone.key)
        arrivals = int(training.rows["count"].sum())
        first = float(training.earlier.followed_by(training.rows)["start"].min())
        return FittedArrivals(self.profile, arrivals, fit_arrivals(training, slots), self.follow_level, first)

    def restore(self, stored: bytes) -> FittedArrivals:
        return serial.load(FittedArrivals, stored)
