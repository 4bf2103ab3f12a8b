"""Score a KPI's forecasts, and those of a baseline that looks up the same time of day."""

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


def covered(forecasts: Floats, observed: Floats) -> Floats:
    """Give 1 for each value inside its interval, else 0. `forecasts` has the columns lower, median, upper."""
    lower, _, upper = forecasts.T
    return ((lower <= observed) & (observed <= upper)).astype(float)


def interval_scores(forecasts: Floats, observed: Floats, level: float) -> Floats:
    """Score each interval: its width plus 2 / (1 - level) times the distance outside. Lower is better."""
    lower, _, upper = forecasts.T
    return (
        upper - lower + 2 / (1 - level) * (np.maximum(lower - observed, 0) + np.maximum(observed - upper, 0))
    )


@dataclass(frozen=True)
class Score:
    """A forecaster's mean coverage, interval score and absolute error of the median over some epochs."""

    epochs: int
    coverage: float
    interval_score: float
    median_error: float

    @classmethod
    def of(cls, forecasts: Floats, observed: Floats, level: float) -> "Score | None":
        if not len(observed):
            return None
        _, median, _ = forecasts.T
        each_epoch = (
            covered(forecasts, observed),
            interval_scores(forecasts, observed, level),
            np.abs(observed - median),
        )
        return cls(len(observed), *(float(values.mean()) for values in each_epoch))


@dataclass(frozen=True)
class ScoredEpochs:
    """The scored epochs of one KPI, by the time at which each ended.

    `twin` and `baseline` have the columns lower, median, upper; the baseline's are NaN in its first days.
    """

    times: Floats
    observed: Floats
    twin: Floats
    baseline: Floats

    @classmethod
    def of(cls, steps: Sequence[Step], kpi: str, settings: TwinSettings) -> "ScoredEpochs":
        levels = [(1 - settings.level) / 2, 0.5, (1 + settings.level) / 2]
        slots: dict[int, deque[float]] = defaultdict(lambda: deque(maxlen=BASELINE_DAYS))
        times, observed, twin, baseline = [], [], [], []
        for step in steps:
            seen = step.observed.get(kpi)
            if seen is None or seen.prediction_interval is None:
                continue
            earlier = slots[round(time_of_day(step.time, settings.zone) / settings.epoch)]
            lower, upper = seen.prediction_interval
            times.append(step.time)
            observed.append(seen.value)
            twin.append([lower, seen.median, upper])
            baseline.append(
                np.quantile(earlier, levels) if len(earlier) >= _LEAST_BASELINE_DAYS else [np.nan] * 3
            )
            earlier.append(seen.value)
        forecasts = (np.array(each, float).reshape(-1, len(levels)) for each in (twin, baseline))
        return cls(np.array(times, float), np.array(observed, float), *forecasts)

    @property
    def compared(self) -> np.ndarray:
        """A mask of the epochs that count: those with a baseline, or all where there is none."""
        has_baseline = np.asarray(~np.isnan(self.baseline).any(axis=1))
        return has_baseline if has_baseline.any() else ~has_baseline
