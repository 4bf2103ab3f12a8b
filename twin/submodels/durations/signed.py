"""Numbers of either sign: a duration that is counted from an origin far below them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from twin.core.arrays import Floats
from twin.core.rows import Rows
from twin.submodels.base import Comparison, Evidence, Fitted, Training
from twin.submodels.durations.fitted import FittedDuration, binned_loss, with_values
from twin.submodels.durations.table import Durations
from twin.submodels.parametric import Parametric

# The families whose shape does not depend on where the origin is.
SIGNED_FAMILIES = ("normal", "uniform")
_DEVIATIONS_BELOW = 20


@dataclass(frozen=True, eq=False)
class Numbers:
    """Signed instances: `origin` plus `base`. Changes are relative to `size`, as the mean may be zero."""

    base: Durations
    origin: float
    size: float

    @property
    def features(self) -> Floats:
        return np.column_stack([self.base.means / self.size, self.base.features[:, 1:]])


def _above(rows: Rows, origin: float) -> Rows:
    return with_values(rows, np.maximum(rows["value"] - origin, 0))


@dataclass(frozen=True)
class FittedSigned(Fitted):
    observations: int
    base: FittedDuration
    origin: float
    size: float

    @classmethod
    def fit(cls, fit: Callable[[Training], FittedDuration], training: Training) -> "FittedSigned":
        values = training.rows["value"]
        size = max(abs(float(values.mean())), float(values.std())) or 1.0
        origin = float(values.min()) - _DEVIATIONS_BELOW * (float(values.std()) or size)
        return cls(len(values), fit(replace(training, rows=_above(training.rows, origin))), origin, size)

    def for_epoch(self, start: float, horizon: float, recent: Rows) -> Numbers:
        return Numbers(self.base.instances, self.origin, self.size)

    def parametric(self, start: float, horizon: float, recent: Rows) -> Parametric | None:
        if (base := self.base.parametric(start, horizon, recent)) is None:
            return None
        located = np.isinf(base.lower)
        shift = located * self.origin

        def build(values: Floats) -> Numbers:
            # Tables stop at the origin, so it moves down with the lowest location.
            origin = min(self.origin, float(values[:, 0].min() - base.estimate[0] / 2))
            return Numbers(base.build(values - located * origin), origin, self.size)

        return replace(base, values=base.values + shift, estimate=base.estimate + shift, build=build)

    def evidence(self, rows: Rows) -> Evidence | None:
        found, expected = self.base.evidence(_above(rows, self.origin)), len(rows) * self.size
        return found and replace(
            found, observed=expected + found.observed - found.expected, expected=expected
        )

    def loss(self, rows: Rows) -> float:
        return binned_loss(rows, lambda values: self.base.instances.survival(values - self.origin))

    def describe(self) -> str:
        return f"{self.base.name}, mean {np.median(self.base.instances.means) + self.origin:.4g}"

    def notes(self) -> list[str]:
        return self.base.notes()

    def compare(self, rows: Rows) -> Comparison | None:
        above = _above(rows.last(500), self.origin)
        found = self.base.compare(above, lowest=float(above["value"].min())) if len(rows) else None
        return found and replace(
            found, x_title="Value", y_title="Share above", x=[each + self.origin for each in found.x]
        )
