"""Simple rules that forecast a KPI from its own past, which a twin should beat to be worth running."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from twin.analysis.usual import Samples
from twin.backtests.scores import BASELINE_DAYS, Score, ScoredEpochs
from twin.core.arrays import Flags, Floats
from twin.models.base import KpiRange
from twin.settings.twins import TwinSettings

# With half hours: a day, two hours, and the span over which the twin's coverage is counted.
_RECENT, _AVERAGED, _ERRORS = 48, 4, 200
_LEAST_VALUES = 19  # the fewest whose range holds the next value nine times in ten
# A rule competes only if it forecasts so many epochs, and at least half of all.
_LEAST_EPOCHS = 50


@dataclass(frozen=True)
class Contest:
    """The twin and the baselines on the epochs that all forecast. Tables have lower, median and upper.

    `baselines` are by name, best first. There are none in a short run, and then all epochs are `kept`.
    """

    kept: Flags
    observed: Floats
    twin: Floats
    baselines: dict[str, Floats]

    @classmethod
    def of(cls, record: ScoredEpochs, rules: dict[str, Floats], level: float) -> "Contest":
        known = {name: ~np.isnan(each).any(axis=1) for name, each in rules.items()}
        names = [name for name in rules if known[name].sum() >= max(_LEAST_EPOCHS, len(record.times) / 2)]
        kept = np.logical_and.reduce([np.ones(len(record.times), bool), *(known[name] for name in names)])
        observed = record.observed[kept]

        def interval_score(name: str) -> float:
            score = Score.of(rules[name][kept], observed, level)
            return score.interval_score if score else np.inf

        baselines = {name: rules[name][kept] for name in sorted(names, key=interval_score)}
        return cls(kept, observed, record.twin[kept], baselines)


def baselines(record: ScoredEpochs, settings: TwinSettings, possible: KpiRange) -> dict[str, Floats]:
    """Forecast each scored epoch by each rule, from earlier epochs only. NaN where a rule has too few."""
    if not len(observed := record.observed):
        return {}
    return {
        f"same slot, {BASELINE_DAYS} days": record.baseline,
        f"last {_RECENT} values": _quantiles(_earlier(observed, _RECENT), settings.level),
        "last value": _around_latest(observed, 1, settings.level, possible),
        f"mean of the last {_AVERAGED}": _around_latest(observed, _AVERAGED, settings.level, possible),
    }


def _around_latest(observed: Floats, count: int, level: float, possible: KpiRange) -> Floats:
    """Forecast the mean of the last `count` values, plus the quantiles of that rule's own recent errors."""
    latest = _earlier(observed, count).mean(axis=1)
    errors = _quantiles(_earlier(observed - latest, _ERRORS), level)
    return (latest[:, None] + errors).clip(possible.lower, possible.upper)


def _earlier(values: Floats, count: int) -> Floats:
    """Give each value a row of the `count` before it."""
    return sliding_window_view(np.append(np.full(count, np.nan), values[:-1]), count)


def _quantiles(table: Floats, level: float) -> Floats:
    samples = Samples.of(table, level)
    return np.where((samples.count >= _LEAST_VALUES)[:, None], samples.quantiles, np.nan)
