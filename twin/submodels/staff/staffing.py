"""Comings and goings where there is no roster: how many agents begin and end a shift, by time of week.

Shifts begin as a Poisson stream, and each agent on duty ends one at a hazard. Both have a rate for every five
minutes, since real shifts change on the hour. A slot rests on the same weekday, and a little on other days
of its size. When more than the usual number are on duty, fewer may come and more may go: how strongly is
learned too. Whole days are resampled, since a day's slots move together.
"""

from dataclasses import dataclass

import numpy as np
from pydantic import Field
from scipy import special

from twin.core import serial
from twin.core.arrays import Floats
from twin.core.clock import DAY
from twin.core.rows import Column, Rows
from twin.submodels.arrivals.slots import Slots
from twin.submodels.base import Comparison, Evidence, FittedOrNeutral, Submodel, Training
from twin.submodels.counting import excess

SLOT_SECONDS = 300.0
_A_DAY = round(DAY / SLOT_SECONDS)
# How far before a snapshot the rates are given, for agents who may have left since their last call.
LOOK_BACK = 7200.0
# All other days together count as this many of the same weekday. The bank's scores were flat from 3 to 10.
_OTHER_DAYS = 3.0
# A day of less than this share of a weekday's usual staff hours, or more than its inverse, is not like it.
_ALIKE = 0.6
# A slot's hazard of leaving is shrunk to the week's by so many agents, for slots when hardly anyone works.
_PRIOR_AGENTS = 0.3
_FEEDBACKS = np.linspace(-3.0, 3.0, 25)
# The number on duty is compared with the usual this long before, as a forecast must, an epoch at a time.
_LAG_SLOTS = 3
_COLUMNS = ON_DUTY, JOINED, LEFT = "on_duty", "joined", "left"
_ON_DUTY, _JOINED, _LEFT = range(3)


@dataclass(frozen=True, eq=False)
class ShiftRates:
    """The instances over one run. Times are in seconds from the snapshot, and `edges` begin before it.

    `joining` and `leaving` (B, edges) are cumulative: the expected number who begin a shift, and one agent's
    hazard of ending one. Each is multiplied by a power, its `feedback`, of (on duty + 1) / (`usual` + 1).
    """

    edges: Floats
    joining: Floats
    leaving: Floats
    usual: Floats  # (B, edges)
    feedback: tuple[float, float]

    @property
    def features(self) -> Floats:
        """The log of the usual number on duty, and what the rates add to it on average over the run."""
        now = int(np.searchsorted(self.edges, 0.0, side="right")) - 1
        added = [(each[:, now:] - each[:, now, None]).mean(axis=1) for each in (self.joining, self.leaving)]
        return np.column_stack(
            [np.log(self.usual[:, now] + 1), *added, self.leaving[:, now] - self.leaving[:, max(now - 3, 0)]]
        )


@dataclass(frozen=True)
class FittedStaffing(FittedOrNeutral):
    """The days that were seen, and how much each counts for each weekday.

    `days` has shape (days, 3, slots a day): the agents on duty, who joined and who left, where `seen`.
    `weights` is (7, days), and `resamples` (B, days) multiplies it. `scatter` is the variance of the
    logarithm of the number on duty around the usual.
    """

    observations: int
    slots: Slots
    days: Floats
    seen: Floats
    weights: Floats
    resamples: Floats
    feedback: tuple[float, float] = (0.0, 0.0)
    scatter: float = 0.0
    first_start: float = 0.0

    def _usual(self, slots: np.ndarray, resamples: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the number on duty, the joins and the hazard of leaving, each (resamples, slots)."""
        weekday, of_day = np.divmod(slots, _A_DAY)
        weights = self.weights[weekday].T * self.seen[:, of_day]
        total = np.maximum(resamples @ weights, 1e-9)
        on_duty, joined, left = (
            resamples @ (weights * self.days[:, each, of_day]) / total for each in range(3)
        )
        average = self.days[:, _LEFT].sum() / max(self.days[:, _ON_DUTY].sum(), 1e-9)
        known = weights.sum(axis=0) > 0
        return on_duty, joined, (left + known * _PRIOR_AGENTS * average) / (on_duty + _PRIOR_AGENTS)

    def for_epoch(self, start: float, horizon: float, recent: Rows) -> ShiftRates:
        pieces = self.slots.cut(np.array([start - LOOK_BACK]), np.array([start + horizon]))
        on_duty, *rates = self._usual(pieces.slots, self.resamples)
        joining, leaving = (
            np.cumsum(np.insert(each * pieces.seconds / SLOT_SECONDS, 0, 0.0, axis=1), axis=1)
            for each in rates
        )
        edges = np.append(pieces.starts - start, horizon)
        return ShiftRates(
            edges, joining, leaving, np.insert(on_duty, 0, on_duty[:, 0], axis=1), self.feedback
        )

    def _expected(self, rows: Rows) -> tuple[Floats, Floats, Floats]:
        """Return for each row the usual number on duty, and the joins and leaves that it should have had."""
        pieces = self.slots.cut(rows["start"], rows["end"])
        on_duty, joined, hazard = (
            np.bincount(pieces.spans, each[0] * pieces.seconds / SLOT_SECONDS, len(rows)).astype(float)
            for each in self._usual(pieces.slots, np.ones((1, len(self.days))))
        )
        return on_duty * SLOT_SECONDS / (rows["end"] - rows["start"]), joined, hazard * rows[ON_DUTY]

    def evidence(self, rows: Rows) -> Evidence | None:
        """Hold the number on duty against the usual, once each weekday has come twice."""
        if not self.observations or rows["start"].min() < self.first_start + 14 * DAY:
            return None
        seen, expected = float(rows[ON_DUTY].mean()), float(self._expected(rows)[0].mean())
        # With nobody on duty the centre is closed or its log has stopped, which the arrivals show.
        if expected < 0.5 or not seen or (found := excess(seen, expected)) is None:
            return None
        fit_error = (self.scatter / len(self.days)) ** 0.5
        return Evidence(
            found[0],
            found[1] ** 2 / 4 + self.scatter / 4,
            fit_error,
            seen,
            expected,
            self.scatter**0.5,
            DAY / 6,
        )

    def loss(self, rows: Rows) -> float:
        if not self.observations:
            return np.inf
        pairs = zip(_COLUMNS, self._expected(rows), strict=True)
        return float(sum(special.kl_div(rows[name], expected + 0.02).mean() for name, expected in pairs))

    def describe(self) -> str:
        if not self.observations:
            return "nobody comes or goes, until shifts are observed"
        most = self._usual(np.arange(7 * _A_DAY), np.ones((1, len(self.days))))[0].max()
        return f"weekly pattern, up to {most:,.0f} on duty"

    def compare(self, rows: Rows) -> Comparison | None:
        if not self.observations or not len(rows := rows.last(_A_DAY)):
            return None
        hours = (rows["end"] - rows["end"].max()) / 3600
        return Comparison(
            "Hours from now",
            "On duty",
            hours.tolist(),
            self._expected(rows)[0].tolist(),
            rows[ON_DUTY].tolist(),
        )


class Staffing(Submodel):
    """A row is a span of time: the average number on duty in it, and how many began and ended a shift."""

    window: int = Field(8 * 7 * _A_DAY, ge=10, le=5_000_000)  # eight weeks

    @property
    def role(self) -> str:
        return "staffing"

    @property
    def columns(self) -> tuple[Column, ...]:
        counts = Column(ON_DUTY, "number"), Column(JOINED, "count"), Column(LEFT, "count")
        return Column("start", "time"), Column("end", "time"), *counts

    def first_bad_row(self, rows: Rows) -> tuple[int, str] | None:
        seconds = rows["end"] - rows["start"]
        wrong = np.flatnonzero((seconds <= 0) | (seconds > DAY) | (rows[ON_DUTY] < 0))
        return (
            (int(wrong[0]), "end must be up to a day after start, and on_duty zero or more")
            if len(wrong)
            else None
        )

    def lacks(self, rows: Rows) -> None:
        """Nothing: until shifts are observed, those on duty stay and nobody joins them."""

    def fit(self, training: Training) -> FittedStaffing:
        slots = Slots(7 * _A_DAY, SLOT_SECONDS, training.zone.key)
        rows = _with_earlier_pattern(training, slots)
        return _fit_pattern(rows, slots, training.instances, training.rng)

    def restore(self, stored: bytes) -> FittedStaffing:
        return serial.load(FittedStaffing, stored)


def _with_earlier_pattern(training: Training, slots: Slots) -> Rows:
    """After a change, keep the pattern of the rows from before it, scaled to the new number on duty."""
    rows, earlier = training.rows, training.earlier
    if not len(earlier) or not len(rows):
        return rows if len(rows) else earlier
    before = _fit_pattern(earlier, slots, 1, training.rng)
    staffed = rows.take(rows[ON_DUTY] > 0)
    ratio = (staffed[ON_DUTY].sum() + 1) / (before._expected(staffed)[0].sum() + 1)
    scaled = earlier.values * [ratio if name in _COLUMNS else 1.0 for name in earlier.names]
    return Rows(earlier.names, scaled).followed_by(rows)


def _fit_pattern(rows: Rows, slots: Slots, instances: int, rng: np.random.Generator) -> FittedStaffing:
    pieces = slots.cut(rows["start"], rows["end"])
    weekday, of_day = np.divmod(pieces.slots, _A_DAY)
    # A day is known by its weekday and its week, which a clock change of an hour does not move.
    weeks = np.round((pieces.starts - pieces.slots * SLOT_SECONDS) / (7 * DAY)).astype(np.int64)
    dates, day_of = np.unique(7 * weeks + weekday, return_inverse=True)
    days, seen = np.zeros((len(dates), 3, _A_DAY)), np.zeros((len(dates), _A_DAY))
    np.add.at(seen, (day_of, of_day), pieces.seconds / SLOT_SECONDS)
    for index, name in enumerate(_COLUMNS):
        spread_over = SLOT_SECONDS if name == ON_DUTY else (rows["end"] - rows["start"])[pieces.spans]
        np.add.at(days[:, index], (day_of, of_day), rows[name][pieces.spans] * pieces.seconds / spread_over)
    days /= np.maximum(seen, 1e-9)[:, None]
    seen = np.minimum(seen, 1.0)
    weights = _day_weights(dates % 7, (days[:, _ON_DUTY] * seen).sum(axis=1), seen.mean(axis=1) > 0.9)
    resamples = rng.exponential(size=(instances, len(dates)))
    feedback, scatter = _departures(days, seen, weights[dates % 7] * (1 - np.eye(len(dates))))
    first = float(rows["start"].min()) if len(rows) else 0.0
    return FittedStaffing(
        len(rows) if days.any() else 0, slots, days, seen, weights, resamples, feedback, scatter, first
    )


def _day_weights(weekdays: np.ndarray, sizes: Floats, whole: np.ndarray) -> Floats:
    """Weigh each day for each weekday. A holiday, whose size is unlike its weekday's, counts for little."""
    weights = np.full((7, len(sizes)), 1e-3)
    for weekday in range(7):
        same = weekdays == weekday
        known = same & whole if (same & whole).any() else whole
        usual = np.median(sizes[known]) if known.any() else 0.0
        alike = ~whole | ((sizes >= _ALIKE * usual) & (_ALIKE * sizes <= usual))
        others = alike & ~same & (whole | ~whole.any())
        weights[weekday, others] = min(_OTHER_DAYS / max(others.sum(), 1), 1.0)
        weights[weekday, alike & same] = 1.0
    return weights


def _departures(days: Floats, seen: Floats, others: Floats) -> tuple[tuple[float, float], float]:
    """Hold each day against the usual of the `others`, for the feedbacks and the scatter of those on duty."""
    total = others @ seen
    usable = (seen > 0.5) & (total > 0.9)
    on_duty, joined, left = (others @ (days[:, each] * seen) / np.maximum(total, 1e-9) for each in range(3))
    departure = np.log((days[:, _ON_DUTY] + 1) / (on_duty + 1))
    lagged = np.roll(departure, _LAG_SLOTS, axis=1)[usable]
    if not (staffed := usable & (on_duty > 0.5)).any():
        return (0.0, 0.0), 0.0

    def feedback(counts: Floats, expected: Floats) -> float:
        """Fit the power by Poisson regression, with a standard normal prior."""
        totals = np.exp(np.outer(_FEEDBACKS, lagged)) @ expected[usable] + 1e-9
        likelihood = _FEEDBACKS * (counts[usable] @ lagged) - counts[usable].sum() * np.log(totals)
        return float(_FEEDBACKS[np.argmax(likelihood - _FEEDBACKS**2 / 2)])

    powers = (
        feedback(days[:, _JOINED], joined),
        feedback(days[:, _LEFT], left / (on_duty + _PRIOR_AGENTS) * days[:, _ON_DUTY]),
    )
    return powers, float(np.mean(departure[staffed] ** 2))
