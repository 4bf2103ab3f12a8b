"""How closely agents keep to the roster: how late shifts begin and end, and how many are not worked.

A call log bounds a shift's beginning and end as it does time away, so the same estimator serves.
"""

from dataclasses import dataclass

import numpy as np
from pydantic import Field

from twin.core import serial
from twin.core.arrays import Floats
from twin.core.rows import Column, Rows
from twin.submodels.base import Comparison, Evidence, FittedOrNeutral, Submodel, Training
from twin.submodels.counting import excess
from twin.submodels.staff.censored import Intervals, cumulative, middles

_MINUTES = np.array([0.1, 1, 2, 3, 5, 7.5, 10, 15, 20, 30, 45])
# Seconds after the planned time. The bin around zero is narrow, for those who are on time.
DELAY_EDGES = 60 * np.concatenate([-_MINUTES[::-1], _MINUTES])
_MIDDLES = middles(DELAY_EDGES)
EVENTS = START, END, ABSENT = "start", "end", "absent"
_FEWEST_ROWS = 10


@dataclass(frozen=True, eq=False)
class Deviations:
    """The instances. `delays` (B, 2, edges) are distribution functions, for a shift's start and end."""

    delays: Floats
    absence: Floats
    observed: bool

    @property
    def features(self) -> Floats:
        return np.column_stack([np.log(self.absence + 1e-3), np.diff(self.delays) @ _MIDDLES])


def _of_event(rows: Rows, event: str) -> Rows:
    return rows.take(rows["event"] == EVENTS.index(event))


def _intervals(rows: Rows) -> Intervals:
    return Intervals.of(np.minimum(rows["at_least"], rows["delay"]), rows["delay"], DELAY_EDGES)


def _absences(rows: Rows) -> tuple[int, int]:
    """Count the shifts that were not worked, and all that were planned."""
    absent = len(_of_event(rows, ABSENT))
    return absent, absent + len(_of_event(rows, START))


@dataclass(frozen=True)
class FittedAdherence(FittedOrNeutral):
    """`chances` (2, bins) are of the delays of starts and of ends, and `instances` is (B, 2, bins).

    `variances` are those of what one row tells of its delay.
    """

    observations: int
    chances: Floats
    instances: Floats
    variances: Floats
    absence: Floats
    shifts: int

    def for_epoch(self, start: float, horizon: float, recent: Rows) -> Deviations:
        return Deviations(cumulative(self.instances), self.absence, self.observations > 0)

    def evidence(self, rows: Rows) -> Evidence | None:
        """Hold the shifts that were not worked against the share in the fit."""
        (absent, planned), share = _absences(rows), float(self.absence.mean())
        if not self.observations or not planned or (found := excess(absent, planned * share)) is None:
            return None
        return Evidence(*found, float(self.absence.std()) / share, absent, planned * share)

    def further_evidence(self, rows: Rows) -> dict[str, Evidence]:
        """Hold the minutes that starts and ends take off a shift against those of the fit."""
        found = {}
        for index, (event, aspect, sign) in enumerate([(START, "late starts", 1), (END, "early ends", -1)]):
            if self.observations and len(own := _of_event(rows, event)):
                intervals, mean = _intervals(own), float(self.chances[index] @ _MIDDLES)
                shift = sign * float(
                    intervals.expected(self.chances[index], _MIDDLES) @ intervals.counts - mean * len(own)
                )
                # A delay can be zero on average, so a change is measured in its spread, of a minute or more.
                unit = max(float(self.variances[index]) ** 0.5, 60.0) * len(own)
                error = max(self.shifts, 1) ** -0.5
                found[aspect] = Evidence(shift / unit, 1 / len(own), error, unit + shift, unit)
        return found

    def loss(self, rows: Rows) -> float:
        if not self.observations:
            return np.inf
        (absent, planned), share = _absences(rows), self.absence.mean()
        total = -absent * np.log(share) - (planned - absent) * np.log1p(-share)
        for chances, event in zip(self.chances, (START, END), strict=True):
            total += _intervals(_of_event(rows, event)).losses(chances).sum()
        return float(total / len(rows))

    def describe(self) -> str:
        if not self.observations:
            return "the roster is kept exactly, until shifts are observed beside it"
        late, over = self.chances @ _MIDDLES / 60
        delays = f"shifts begin {late:+.1f} min and end {over:+.1f} min from the plan"
        return f"{self.absence.mean():.0%} absent; {delays}"

    def compare(self, rows: Rows) -> Comparison | None:
        if not self.observations or len(starts := _of_event(rows.last(500), START)) < _FEWEST_ROWS:
            return None
        intervals = _intervals(starts)
        model, recent = cumulative(np.array([self.chances[0], intervals.estimate(intervals.counts[None])[0]]))
        return Comparison(
            "Minutes late", "Share begun", (DELAY_EDGES / 60).tolist(), model.tolist(), recent.tolist()
        )


class Adherence(Submodel):
    """A row is a planned shift's start, end or absence.

    `delay` is the seconds after the plan or, where the row has `at_least`, the most that it can have been.
    """

    window: int = Field(4000, ge=10, le=5_000_000)

    @property
    def role(self) -> str:
        return "adherence"

    @property
    def columns(self) -> tuple[Column, ...]:
        bounds = Column("delay", "number", default=0.0), Column("at_least", "number", default=1e9)
        return Column("event", "label", choices=EVENTS), *bounds

    def lacks(self, rows: Rows) -> None:
        """Nothing: until shifts are observed, the roster is taken to be kept."""

    def fit(self, training: Training) -> FittedAdherence:
        rows, size = training.rows, training.instances
        if len(rows) < 2 * _FEWEST_ROWS:
            rows = training.earlier.followed_by(rows)
        on_time = (_MIDDLES == 0) + 1e-12
        chances, instances, variances = np.tile(on_time, (2, 1)), np.tile(on_time, (size, 2, 1)), np.zeros(2)
        absent, planned = _absences(rows)
        if planned < _FEWEST_ROWS:
            return FittedAdherence(0, chances, instances, variances, np.zeros(size), 0)
        for index, event in enumerate((START, END)):
            if len(own := _of_event(rows, event)) >= _FEWEST_ROWS:
                intervals = _intervals(own)
                # One pseudo-observation settles what the bounds leave open in favour of the plan.
                prior = (on_time + 1 / len(on_time)) / 2
                chances[index] = intervals.estimate(intervals.counts[None], prior)[0]
                instances[:, index] = intervals.resampled(chances[index], _MIDDLES, size, training.rng, prior)
                variances[index] = intervals.expected(chances[index], _MIDDLES)[intervals.cell_of].var()
        absence = training.rng.beta(absent + 0.5, planned - absent + 0.5, size)
        return FittedAdherence(len(rows), chances, instances, variances, absence, planned)

    def restore(self, stored: bytes) -> FittedAdherence:
        return serial.load(FittedAdherence, stored)
