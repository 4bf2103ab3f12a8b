"""What a backtest shows about a KPI, and how surely: the report's figures and sentences."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from twin.backtests.scores import Score, ScoredEpochs, covered, interval_scores
from twin.core.arrays import Floats
from twin.core.wording import KpiFormat, counted, listed, percent
from twin.report.charts import Chart, column

# Neighbouring epochs are alike, so errors come from the means of this many consecutive blocks.
_BLOCKS = 20
_CONFIDENCE = 0.95
_LEAST_EPOCHS = 100
_MOST_GROUPS, _LEAST_IN_GROUP = 8, 60


@dataclass(frozen=True)
class MeanEstimate:
    """A mean with half the width of its 95% confidence interval, which is None with too few epochs."""

    value: float
    margin: float | None

    @classmethod
    def of(cls, values: Floats) -> "MeanEstimate":
        """Estimate the mean of `values`, which are in order of time."""
        if len(values) < _BLOCKS:
            return cls(float(values.mean()), None)
        means = np.array([block.mean() for block in np.array_split(values, _BLOCKS)])
        factor = special.stdtrit(_BLOCKS - 1, (1 + _CONFIDENCE) / 2)
        return cls(float(values.mean()), float(factor * means.std(ddof=1) / _BLOCKS**0.5))

    def side_of(self, value: float) -> int:
        """Return 1 if the mean is surely above `value`, -1 if surely below, else 0."""
        if self.margin is None or abs(self.value - value) <= self.margin:
            return 0
        return 1 if self.value > value else -1


@dataclass(frozen=True)
class ScoreRow:
    """One forecaster's line in the table of scores."""

    score: Score
    coverage: MeanEstimate
    below: float
    above: float
    width: float


@dataclass(frozen=True)
class KpiAssessment:
    """How well a KPI was forecast.

    `gain` is the share by which the twin's interval score is below the baseline's, on the same epochs.
    """

    display: KpiFormat
    level: float
    twin: ScoreRow
    baseline: ScoreRow | None
    gain: MeanEstimate | None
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
        """1 if the twin is surely better, -1 if surely worse, else 0."""
        return self.gain.side_of(0) if self.gain and self.enough else 0


def assess(record: ScoredEpochs, means: Floats, kpi: str, level: float) -> KpiAssessment | None:
    """Assess a KPI, or return None with no scored epoch. `means` are its epochs' forecast expected values."""
    twin_score, baseline_score = record.scores(level)
    if twin_score is None:
        return None
    kept = record.compared
    observed, twin, baseline = record.observed[kept], record.twin[kept], record.baseline[kept]
    display, means, gain = KpiFormat.of(kpi), means[kept], None
    if baseline_score and baseline_score.interval_score > 0:
        saved = interval_scores(baseline, observed, level) - interval_scores(twin, observed, level)
        gain = MeanEstimate.of(saved / baseline_score.interval_score)
    groups = _groups(means)
    common = {"unit": display.unit, "x": column((means[each].mean() for each in groups), display.scale)}
    return KpiAssessment(
        display,
        level,
        _row(twin_score, twin, observed),
        _row(baseline_score, baseline, observed) if baseline_score else None,
        gain,
        coverage_chart={
            **common,
            "kind": "coverage",
            "level": level * 100,
            "twin": _by_group(covered(twin, observed), groups, 100),
            "baseline": _by_group(covered(baseline, observed), groups, 100) if baseline_score else None,
        },
        reliability_chart={
            **common,
            "kind": "reliability",
            "observed": _by_group(observed, groups, display.scale),
        },
    )


def _row(score: Score, forecasts: Floats, observed: Floats) -> ScoreRow:
    lower, _, upper = forecasts.T
    coverage = MeanEstimate.of(covered(forecasts, observed))
    below, above = float(np.mean(observed < lower)), float(np.mean(observed > upper))
    return ScoreRow(score, coverage, below, above, float(np.mean(upper - lower)))


def _groups(means: Floats) -> list[np.ndarray]:
    """Split the epochs into equal groups, from the lowest forecasts to the highest, each in order of time."""
    count = min(max(len(means) // _LEAST_IN_GROUP, 1), _MOST_GROUPS)
    return [np.sort(group) for group in np.array_split(np.argsort(means, kind="stable"), count)]


def _by_group(values: Floats, groups: list[np.ndarray], scale: float) -> dict[str, list[float | None]]:
    estimates = [MeanEstimate.of(values[group]) for group in groups]
    return {
        "value": column((each.value for each in estimates), scale),
        "margin": column((each.margin for each in estimates), scale),
    }


def conclusion(assessments: Sequence[KpiAssessment]) -> tuple[Literal["good", "warn", "idle"], str]:
    """Choose the tone and the sentence that lead a twin's report, from the KPIs that can be judged."""
    if not assessments:
        return "idle", "No observed value had a forecast from one epoch before, so nothing could be scored."
    judged = [each for each in assessments if each.enough]
    if not judged:
        most = counted(max(each.twin.score.epochs for each in assessments), "scored epoch")
        return "idle", f"Too short to judge: {most}, where at least {_LEAST_EPOCHS} are needed."

    def naming(chosen: list[KpiAssessment]) -> str:
        names = listed([each.display.in_sentence for each in chosen])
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
