"""Carry a simulated mean or quantile over to the corrected present, and a scenario's along with it."""

import math
from dataclasses import dataclass, replace

from twin.core.results import Difference, Interval
from twin.decisions.measures import Estimate
from twin.models.base import KpiRange


@dataclass(frozen=True)
class Anchor:
    """A rising map of a KPI's range onto itself, which takes the `simulated` present to the `corrected` one.

    Towards an end of the range, a value goes the same share of the way as in the simulation: a wait that is
    simulated to halve, halves. Where there is no end it goes the same distance.
    """

    simulated: float
    corrected: float
    possible: KpiRange

    def moved(self, value: float) -> float:
        end = self.possible.upper if value > self.simulated else self.possible.lower
        scaled = math.isfinite(end) and end != self.simulated
        slope = (end - self.corrected) / (end - self.simulated) if scaled else 1.0
        moved = self.corrected + slope * (value - self.simulated)
        return min(max(moved, self.possible.lower), self.possible.upper)

    def interval(self, interval: Interval) -> Interval:
        return self.moved(interval[0]), self.moved(interval[1])

    def estimate(self, measured: Estimate) -> Estimate:
        """Move an estimate and its intervals. Its variance stays the simulation's."""
        return replace(
            measured,
            estimate=self.moved(measured.estimate),
            interval=lambda level: self.interval(measured.interval(level)),
        )

    def difference(self, found: Difference) -> Difference:
        """Move a comparison whose present is the simulated one."""

        def change(simulated: float) -> float:
            return self.moved(self.simulated + simulated) - self.corrected

        interval = found.confidence_interval
        return Difference(
            None if found.difference is None else change(found.difference),
            interval and (change(interval[0]), change(interval[1])),
            self.corrected,
            None if found.scenario is None else self.moved(found.scenario),
            found.scenario_interval and self.interval(found.scenario_interval),
            corrected=True,
            simulated=found,
        )
