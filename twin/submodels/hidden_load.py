"""What a model still misses, as a random factor on the load that is new in each replication.

Its observations are the twin's own record. A row's `score` says where an outcome fell in the simulation
without the factor, as a normal score, and its `sensitivity` how far the score moves for a unit of log load.
With a factor whose logarithm has the deviation s, a score has the variance 1 + (sensitivity x s)^2. The
factor is zero unless the record proves otherwise.
"""

import math
from dataclasses import dataclass

import numpy as np
from pydantic import Field
from scipy import special

from twin.core import serial
from twin.core.arrays import Floats
from twin.core.rows import Column, Rows
from twin.submodels.base import Comparison, Evidence, FittedOrNeutral, Submodel, Training
from twin.submodels.parametric import Parametric

_SPREADS = np.linspace(0.0, 0.6, 241)
# Twice the log-likelihood ratio that a right model exceeds in one fit of 200.
_PROOF = 6.6
_FEWEST_ROWS = 30
# Until then the other submodels are still settling, and the errors with them.
_ROWS_TO_WATCH = 200
# The deviation of the logarithm of a squared normal value's root, which puts evidence on a relative scale.
_RELATIVE = 0.75


@dataclass(frozen=True, eq=False)
class LoadSpreads:
    """The instances: each one's standard deviation of the logarithm of the factor."""

    spreads: Floats

    @property
    def features(self) -> Floats:
        return np.log(self.spreads[:, None] + 1e-3)


def _variances(rows: Rows, spreads: Floats | float) -> Floats:
    return 1 + np.multiply.outer(spreads, rows["sensitivity"]) ** 2


def _deviances(rows: Rows, spreads: Floats | float, slack: float = 0.0) -> Floats:
    variances = _variances(rows, spreads) * math.exp(2 * slack)
    return (np.log(variances) + rows["score"] ** 2 / variances).sum(axis=-1)


def _log_size(sizes: Floats) -> float:
    """Tell how much larger errors are than standard normal ones, roughly on a log scale."""
    return _RELATIVE * float(special.ndtri(np.clip(special.erf(sizes / 2**0.5), 1e-3, 1 - 1e-3)).mean())


@dataclass(frozen=True)
class FittedHiddenLoad(FittedOrNeutral):
    """The factor's size. A simulation that already scatters too much has none, and a negative `slack`.

    That is how much smaller than forecast the errors were, on a log scale. No factor can mend it, so the
    monitor takes it as usual.
    """

    observations: int
    spread: float
    instances: Floats
    slack: float = 0.0

    def for_epoch(self, start: float, horizon: float, recent: Rows) -> LoadSpreads:
        return LoadSpreads(self.instances)

    def parametric(self, start: float, horizon: float, recent: Rows) -> Parametric:
        # The lower bound is open, and a what-if may well set the spread to zero.
        bounds = np.array([-1e-12]), np.array([np.inf])
        return Parametric(
            ("spread",),
            self.instances[:, None],
            np.array([self.spread]),
            *bounds,
            lambda values: LoadSpreads(values[:, 0]),
        )

    def evidence(self, rows: Rows) -> Evidence | None:
        """Hold the size of the forecasts' errors, whichever their sign, against what the factor explains."""
        if self.observations < _ROWS_TO_WATCH:
            return None
        sizes = abs(rows["score"]) / np.sqrt(_variances(rows, self.spread))
        return Evidence(
            _log_size(sizes) - self.slack,
            _RELATIVE**2 / len(rows),
            _RELATIVE * self.observations**-0.5,
            float(sizes.sum()),
            len(rows) * (2 / np.pi) ** 0.5 * math.exp(self.slack),
        )

    def loss(self, rows: Rows) -> float:
        # Two fits of the same size predict alike, and the one on more rows is the better informed.
        return float(_deviances(rows, self.spread, self.slack)) / len(rows) + 1e-9 / (1 + self.observations)

    def describe(self) -> str:
        return (
            f"{self.spread:.0%} of the load is unexplained"
            if self.spread
            else "nothing is unexplained so far"
        )

    def compare(self, rows: Rows) -> Comparison | None:
        if len(rows := rows.last(200)) < _FEWEST_ROWS:
            return None
        sizes, limits = abs(rows["score"]) / np.sqrt(_variances(rows, self.spread)), np.linspace(0, 3, 31)
        model, recent = special.erfc(limits / 2**0.5), (sizes[:, None] > limits).mean(axis=0)
        return Comparison(
            "Error, in standard deviations", "Share larger", limits.tolist(), model.tolist(), recent.tolist()
        )


class HiddenLoad(Submodel):
    """`kpi` is the one whose record sizes the factor; by default the twin's first."""

    window: int = Field(1000, ge=10, le=100_000)
    kpi: str | None = None

    @property
    def role(self) -> str:
        return "hidden_load"

    @property
    def columns(self) -> tuple[Column, ...]:
        return Column("score", "number"), Column("sensitivity", "number")

    def lacks(self, rows: Rows) -> None:
        """Nothing: a twin with no record has no hidden factor."""

    def fit(self, training: Training) -> FittedHiddenLoad:
        rows, size = training.rows, training.instances
        if len(rows) < _FEWEST_ROWS:
            rows = training.earlier.followed_by(rows).last(_FEWEST_ROWS)
        deviances = _deviances(rows, _SPREADS)
        if len(rows) < _FEWEST_ROWS:
            return FittedHiddenLoad(0, 0.0, np.zeros(size))
        if deviances[0] - deviances.min() < _PROOF:
            return FittedHiddenLoad(len(rows), 0.0, np.zeros(size), min(_log_size(abs(rows["score"])), 0.0))
        posterior = np.cumsum(np.exp((deviances.min() - deviances) / 2))
        levels = (training.rng.permutation(size) + 0.5) / size
        instances = np.interp(levels * posterior[-1], posterior, _SPREADS + _SPREADS[1] / 2)
        return FittedHiddenLoad(len(rows), float(_SPREADS[deviances.argmin()]), instances)

    def restore(self, stored: bytes) -> FittedHiddenLoad:
        return serial.load(FittedHiddenLoad, stored)
