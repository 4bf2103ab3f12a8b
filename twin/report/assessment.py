"""What a backtest shows about a KPI, and how surely: the report's figures and sentences."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from twin.backtests.scores import Record, Score
from twin.core.arrays import Floats
from twin.report.charts import Chart, column
from twin.report.wording import KpiFormat, counted, listed, percent

# Neighbouring epochs are alike, so errors come from the means of this many consecutive blocks.
_BLOCKS = 20
_CONFIDENCE = 0.95
_LEAST_EPOCHS = 100
_MOST_GROUPS, _LEAST_IN_GROUP = 8, 60


@dataclass(frozen=True)
class Figure:
    """`margin` is half the width of a 95% confidence interval; None where there are too few epochs."""

    value: float
    margin: float | None

    @classmethod
    def of_mean(cls, values: Floats) -> "Figure":
        """`values` are in order of time."""
        if len(values) < _BLOCKS:
            return cls(float(values.mean()), None)
        means = np.array([block.mean() for block in np.array_split(values, _BLOCKS)])
        factor = special.stdtrit(_BLOCKS - 1, (1 + _CONFIDENCE) / 2)
        return cls(float(values.mean()), float(factor * means.std(ddof=1) / _BLOCKS**0.5))

    def side_of(self, value: float) -> int:
        """1 if it is surely above `value`, -1 if surely below, else 0."""
        if self.margin is None or abs(self.value - value) <= self.margin:
            return 0
        return 1 if self.value > value else -1


@dataclass(frozen=True)
class Row:
    """One forecaster's line in the table of scores."""

    score: Score
    coverage: Figure
    below: float
    above: float
    width: float


@dataclass(frozen=True)
class Assessment:
    """`gain` is the share by which the twin's interval score is below the baseline's, on the same epochs."""

    measure: KpiFormat
    level: float
    twin: Row
    baseline: Row | None
    gain: Figure | None
    coverage_chart: Chart
    reliability_chart: Chart

    @property
    def enough(self) -> bool:
        return self.twin.score.epochs >= _LEAST_EPOCHS

    @property
    def covers_too_little(self) -> bool:
        return self.enough and self.twin.coverage.side_of(self.level) < 0

    @property
    def against_baseline(self) -> int:
        """1 if the twin is surely better, -1 if surely worse."""
        return self.gain.side_of(0) if self.gain and self.enough else 0


def assess(record: Record, means: Floats, kpi: str, level: float) -> Assessment | None:
    """`means` are the expected values that were forecast for the record's epochs. None if it has none."""
    twin_score, baseline_score = record.scores(level)
    if twin_score is None:
        return None
    kept = ~np.isnan(record.baseline[:, 0]) if baseline_score else np.ones(len(record.observed), bool)
    observed, twin, baseline = record.observed[kept], record.twin[kept], record.baseline[kept]
    measure, means, gain = KpiFormat.of(kpi), means[kept], None
    if baseline_score and baseline_score.interval_score > 0:
        saved = _interval_scores(baseline, observed, level) - _interval_scores(twin, observed, level)
        gain = Figure.of_mean(saved / baseline_score.interval_score)
    groups = _groups(means)
    common = {"unit": measure.unit, "x": column((means[each].mean() for each in groups), measure.scale)}
    return Assessment(
        measure,
        level,
        _row(twin_score, twin, observed),
        _row(baseline_score, baseline, observed) if baseline_score else None,
        gain,
        coverage_chart={
            **common,
            "kind": "coverage",
            "level": level * 100,
            "twin": _by_group(_inside(twin, observed), groups, 100),
            "baseline": _by_group(_inside(baseline, observed), groups, 100) if baseline_score else None,
        },
        reliability_chart={
            **common,
            "kind": "reliability",
            "observed": _by_group(observed, groups, measure.scale),
        },
    )


def _inside(forecasts: Floats, observed: Floats) -> Floats:
    return ((forecasts[:, 0] <= observed) & (observed <= forecasts[:, 2])).astype(float)


def _interval_scores(forecasts: Floats, observed: Floats, level: float) -> Floats:
    lower, _, upper = forecasts.T
    return upper - lower + 2 / (1 - level) * np.abs(observed - np.clip(observed, lower, upper))


def _row(score: Score, forecasts: Floats, observed: Floats) -> Row:
    lower, _, upper = forecasts.T
    coverage = Figure.of_mean(_inside(forecasts, observed))
    below, above = float(np.mean(observed < lower)), float(np.mean(observed > upper))
    return Row(score, coverage, below, above, float(np.mean(upper - lower)))


def _groups(means: Floats) -> list[np.ndarray]:
    """Equally many epochs each, from the lowest forecasts to the highest; each group is in order of time."""
    count = min(max(len(means) // _LEAST_IN_GROUP, 1), _MOST_GROUPS)
    return [np.sort(group) for group in np.array_split(np.argsort(means, kind="stable"), count)]


def _by_group(values: Floats, groups: list[np.ndarray], scale: float) -> dict[str, list[float | None]]:
    estimates = [Figure.of_mean(values[group]) for group in groups]
    return {
        "value": column((each.value for each in estimates), scale),
        "margin": column((each.margin for each in estimates), scale),
    }


def conclusion(assessments: Sequence[Assessment]) -> tuple[Literal["good", "warn", "idle"], str]:
    """The tone and the sentence that lead a twin's report. It speaks of the KPIs that can be judged."""
    if not assessments:
        return "idle", "No observed value had a forecast from one epoch before, so nothing could be scored."
    judged = [each for each in assessments if each.enough]
    if not judged:
        most = counted(max(each.twin.score.epochs for each in assessments), "scored epoch")
        return "idle", f"Too short to judge: {most}, where at least {_LEAST_EPOCHS} are needed."

    def naming(chosen: list[Assessment]) -> str:
        names = listed([each.measure.in_sentence for each in chosen])
        return f" for {names}" if len(chosen) < len(judged) else ""

    narrow = [each for each in judged if each.covers_too_little]
    better, worse = ([each for each in judged if each.against_baseline == side] for side in (1, -1))
    intervals = f"The {percent(judged[0].level)} intervals held"
    intervals += f" too seldom{naming(narrow)}" if narrow else ""
    if worse:
        contest = f"did worse than the same-slot baseline{naming(worse)}"
    elif better:
        contest = f"beat the same-slot baseline{naming(better)}"
    elif any(each.baseline for each in judged):
        contest = "was not clearly better than the same-slot baseline"
    else:
        return "warn" if narrow else "good", f"{intervals}. There are too few days for a baseline."
    tone: Literal["good", "warn"] = "good" if better and not (narrow or worse) else "warn"
    joint = "but" if bool(narrow) == bool(better and not worse) else "and"
    return tone, f"{intervals}, {joint} the twin {contest}."
