"""What a backtest shows about a KPI, and how surely: the report's figures and sentences."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from twin.analysis.fit import BLOCKS, standard_error
from twin.backtests.baselines import Contest
from twin.backtests.scores import Score, covered, interval_scores
from twin.core.arrays import Floats
from twin.core.wording import KpiFormat, counted, listed, percent
from twin.report.charts import Chart, column
from twin.report.verdict import Check, Tone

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
        if len(values) < BLOCKS:
            return cls(float(values.mean()), None)
        factor = special.stdtrit(BLOCKS - 1, (1 + _CONFIDENCE) / 2)
        return cls(float(values.mean()), float(factor * standard_error(values)))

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

    `baselines` are by name, best first. `gain` is the share by which the twin's interval score is below the
    best one's, on the same epochs. `scored` counts also the first epochs, which no baseline forecasts.
    """

    display: KpiFormat
    level: float
    scored: int
    twin: ScoreRow
    baselines: dict[str, ScoreRow]
    gain: MeanEstimate | None
    coverage_chart: Chart
    reliability_chart: Chart

    @property
    def baseline(self) -> ScoreRow | None:
        return next(iter(self.baselines.values()), None)

    @property
    def enough(self) -> bool:
        return self.scored >= _LEAST_EPOCHS

    @property
    def covers_too_little(self) -> bool:
        return self.enough and self.twin.coverage.side_of(self.level) < 0

    @property
    def against_baseline(self) -> int:
        """1 if the twin is surely better, -1 if surely worse, else 0."""
        return self.gain.side_of(0) if self.gain and self.enough else 0


def assess(contest: Contest, expected: Floats, kpi: str, level: float) -> KpiAssessment | None:
    """Assess a KPI, or return None with no scored epoch. `expected` is what was expected of each."""
    observed, twin = contest.observed, contest.twin
    if (own := _row(twin, observed, level)) is None:
        return None
    rows = {name: row for name, each in contest.baselines.items() if (row := _row(each, observed, level))}
    display, means, gain = KpiFormat.of(kpi), expected[contest.kept], None
    baseline = next(iter(contest.baselines.values()), None)
    if baseline is not None and (to_beat := interval_scores(baseline, observed, level)).any():
        gain = MeanEstimate.of((to_beat - interval_scores(twin, observed, level)) / to_beat.mean())
    groups = _groups(means)
    common = {"unit": display.unit, "x": column((means[each].mean() for each in groups), display.scale)}
    return KpiAssessment(
        display,
        level,
        len(contest.kept),
        own,
        rows,
        gain,
        coverage_chart={
            **common,
            "kind": "coverage",
            "level": level * 100,
            "twin": _by_group(covered(twin, observed), groups, 100),
            "baseline": _by_group(covered(baseline, observed), groups, 100) if baseline is not None else None,
        },
        reliability_chart={
            **common,
            "kind": "reliability",
            "observed": _by_group(observed, groups, display.scale),
        },
    )


def _row(forecasts: Floats, observed: Floats, level: float) -> ScoreRow | None:
    if (score := Score.of(forecasts, observed, level)) is None:
        return None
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


def conclusion(assessments: Sequence[KpiAssessment]) -> Check:
    """Judge whether the forecasts held and beat the best baseline, from the KPIs that can be judged."""
    if not assessments:
        sentence = "No observed value had a forecast from one epoch before, so nothing could be scored."
        return Check("forecasts", "idle", "Not scored", sentence)
    judged = [each for each in assessments if each.enough]
    if not judged:
        most = counted(max(each.scored for each in assessments), "scored epoch")
        sentence = f"Too short to judge: {most}, where at least {_LEAST_EPOCHS} are needed."
        return Check("forecasts", "idle", "Too few", sentence)

    def naming(chosen: list[KpiAssessment]) -> str:
        names = listed([each.display.in_sentence for each in chosen])
        return f" for {names}" if len(chosen) < len(judged) else ""

    narrow = [each for each in judged if each.covers_too_little]
    better, worse = ([each for each in judged if each.against_baseline == side] for side in (1, -1))
    intervals = f"The {percent(judged[0].level)} intervals held"
    intervals += f" too seldom{naming(narrow)}" if narrow else ""
    if worse:
        label, contest = "Beaten", f"did worse than the best simple baseline{naming(worse)}"
    elif better:
        label, contest = "Held", f"beat the best simple baseline{naming(better)}"
    else:
        label, contest = "No gain", "was not clearly better than the best simple baseline"
    joint = "but" if bool(narrow) == bool(better and not worse) else "and"
    sentence = f"{intervals}, {joint} the twin {contest}."
    tone: Tone = "good" if better and not (narrow or worse) else "warn"
    return Check("forecasts", tone, "Too narrow" if narrow else label, sentence)
