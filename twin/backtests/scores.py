"""How well one KPI was forecast, beside looking up the same time of day."""

from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from twin.core.arrays import Floats
from twin.core.clock import time_of_day
from twin.core.results import Step
from twin.settings.twins import TwinSettings

BASELINE_DAYS = 20
_LEAST_BASELINE_DAYS = 5


@dataclass(frozen=True)
class Score:
    """The interval score is the width plus 2 / (1 - level) times the distance outside. Lower is better."""

    epochs: int
    coverage: float
    interval_score: float
    median_error: float

    @classmethod
    def of(cls, forecasts: Floats, observed: Floats, level: float) -> "Score | None":
        """`forecasts` has the columns lower, median, upper."""
        if not len(observed):
            return None
        lower, median, upper = forecasts.T
        outside = np.maximum(lower - observed, 0) + np.maximum(observed - upper, 0)
        scores = upper - lower + 2 / (1 - level) * outside
        return cls(
            len(observed),
            float(np.mean(outside == 0)),
            float(scores.mean()),
            float(np.abs(observed - median).mean()),
        )


@dataclass(frozen=True)
class Record:
    """The scored epochs of one KPI, by the time at which each ended.

    `twin` and `baseline` have the columns lower, median, upper; the baseline's are NaN in its first days.
    """

    times: Floats
    observed: Floats
    twin: Floats
    baseline: Floats

    @classmethod
    def of(cls, steps: Sequence[Step], kpi: str, settings: TwinSettings) -> "Record":
        levels = [(1 - settings.level) / 2, 0.5, (1 + settings.level) / 2]
        slots: dict[int, deque[float]] = defaultdict(lambda: deque(maxlen=BASELINE_DAYS))
        rows = []
        for step in steps:
            seen = step.observed.get(kpi)
            if seen is None or seen.prediction_interval is None:
                continue
            earlier = slots[round(time_of_day(step.time, settings.zone) / settings.epoch)]
            baseline = np.quantile(earlier, levels) if len(earlier) >= _LEAST_BASELINE_DAYS else [np.nan] * 3
            lower, upper = seen.prediction_interval
            rows.append([step.time, seen.value, lower, seen.median, upper, *baseline])
            earlier.append(seen.value)
        table = np.array(rows, float).reshape(-1, 8)
        return cls(table[:, 0], table[:, 1], table[:, 2:5], table[:, 5:])

    def scores(self, level: float) -> tuple[Score | None, Score | None]:
        """The twin's and the baseline's, over the same epochs wherever there is a baseline at all."""
        both = ~np.isnan(self.baseline[:, 0])
        if not both.any():
            return Score.of(self.twin, self.observed, level), None
        return Score.of(self.twin[both], self.observed[both], level), Score.of(
            self.baseline[both], self.observed[both], level
        )
