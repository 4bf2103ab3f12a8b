"""The mean of some score of a row, in the training data and in new observations."""

from dataclasses import dataclass

from twin.core.arrays import Floats, Ints
from twin.submodels.base import Evidence
from twin.submodels.resampled import design_effect, widened


@dataclass(frozen=True)
class ScoreBaseline:
    """A score's distribution in the training data. A change is stated as the rise in its mean over `unit`."""

    mean: float
    variance: float
    rows: int
    design_effect: float
    unit: float

    @classmethod
    def of(cls, scores: Floats, clusters: Ints, unit: float, least_variance: float) -> "ScoreBaseline":
        """Summarise training scores. They should be bounded, so that no single row can decide an epoch."""
        variance = max(float(scores.var(ddof=1)), least_variance)
        return cls(float(scores.mean()), variance, len(scores), design_effect(scores, clusters), unit)

    def evidence(self, scores: Floats) -> Evidence:
        departure, rows = float(scores.mean()) - self.mean, len(scores)
        found = Evidence(
            departure=departure,
            variance=self.variance / rows,
            fit_error=(self.variance / self.rows) ** 0.5,
            observed=rows * (self.unit + departure),
            expected=rows * self.unit,
        )
        return widened(found, self.design_effect, rows)
