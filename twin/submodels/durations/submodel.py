"""A duration as a submodel."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from pydantic import model_validator

from twin.core import serial
from twin.core.arrays import Flags, Floats
from twin.core.rows import Column, Rows
from twin.submodels.base import Fitted, Training
from twin.submodels.durations import provisional
from twin.submodels.durations.baseline import Baseline
from twin.submodels.durations.conditional import FittedConditional, fit_conditional
from twin.submodels.durations.families import AUTO, EMPIRICAL, PARAMETRIC, FamilyFit, fit_family
from twin.submodels.durations.fitted import NEVER, FittedDuration, split
from twin.submodels.durations.posterior import conjugate
from twin.submodels.durations.sample import Sample
from twin.submodels.durations.selection import FamilyRanking, average_families, choose_family
from twin.submodels.durations.signed import SIGNED_FAMILIES, FittedSigned
from twin.submodels.durations.table import HAZARDS, Durations
from twin.submodels.periods import TIME, FittedPeriods, PeriodStarts
from twin.submodels.resampled import never_empty, subset
from twin.submodels.resampling import bootstrap, poisson_means
from twin.submodels.surrogates.learning import Supervised

_FEW_EVENTS = 10
_ABSURD_GAP = 200

_NUMBER, _SECONDS = Column("value", "number"), Column("value", "seconds")
_CENSORED = Column("censored", "flag", default=0)


@dataclass(frozen=True)
class DurationByPeriod(FittedPeriods[FittedDuration | FittedSigned]):
    parts: tuple[FittedDuration | FittedSigned, ...]


def _outliers(values: Floats) -> Flags:
    """Flag those of the longest tenth that lie beyond a wide gap, as a time stamp among durations does."""
    ordered = np.sort(values[values > 0])
    longest = ordered[len(ordered) - 1 - len(ordered) // 10 :]
    return values >= longest[1:][longest[1:] > _ABSURD_GAP * longest[:-1]].min(initial=np.inf)


def _point_estimate(estimate: FamilyFit, sample: Sample) -> dict[str, float]:
    if not estimate.parameters:
        return {}
    values = PARAMETRIC[estimate.family].estimate(sample, sample.counts[None])
    return {name: float(value[0]) for name, value in zip(estimate.parameters, values, strict=True)}


class Duration(Supervised):
    signed: bool = False
    periods: PeriodStarts = ()

    @model_validator(mode="after")
    def _check_variants(self) -> Self:
        if self.signed and self.kind in PARAMETRIC and self.kind not in SIGNED_FAMILIES:
            raise ValueError(
                f"{self.kind} values cannot be negative; with signed = true choose normal, uniform, "
                "empirical or auto"
            )
        if self.inputs.names and self.signed:
            raise ValueError('signed values cannot have features; use kind = "regressor", stochastic = true')
        if self.inputs.names and self.periods:
            raise ValueError("give features or periods, not both; the hour can be one of the features")
        return self

    @property
    def role(self) -> str:
        return "number" if self.signed else "duration"

    @property
    def outcome(self) -> tuple[Column, ...]:
        return _NUMBER if self.signed else _SECONDS, _CENSORED, *([TIME] if self.periods else [])

    def can_guess(self, rows: Rows) -> bool:
        plain = not (self.inputs.names or self.periods or self.signed) and self.independent
        if not plain or "min_observations" in self.model_fields_set:
            return False
        return len(rows) >= provisional.FEWEST and bool((rows["value"] > 0).all())

    def fit(self, training: Training) -> Fitted:
        if self.lacks(training.rows) and self.can_guess(training.rows):
            return self._guess(training)
        if self.inputs.names:
            return fit_conditional(self, self.fit_distribution, training)
        if self.periods:
            return DurationByPeriod.fit(self, self.periods, self._fit_period, training)
        return self._fit_period(training)

    def restore(self, stored: bytes) -> Fitted:
        if self.inputs.names:
            return serial.load(FittedConditional, stored)
        if self.periods:
            return serial.load(DurationByPeriod, stored)
        return serial.load(FittedSigned, stored) if self.signed else serial.load(FittedDuration, stored)

    def _guess(self, training: Training) -> FittedDuration:
        values, ended = split(training.rows)
        sample = Sample.of(values, ended)
        guess = self._without_shape(sample, training) or provisional.guess_lognormal(
            values, training.instances, training.rng
        )
        instances = Durations(np.maximum.accumulate(guess.tables, axis=1))
        estimate = {name: float(np.median(each)) for name, each in guess.parameters.items()}
        baseline = Baseline.of(values, ended)
        return FittedDuration(
            guess.family, len(values), instances, baseline, guess.parameters, estimate, provisional=True
        )

    def _fit_period(self, training: Training) -> FittedDuration | FittedSigned:
        if self.signed:
            return FittedSigned.fit(self.fit_distribution, training)
        return self.fit_distribution(training)

    def fit_distribution(self, training: Training, row_weights: Floats | None = None) -> FittedDuration:
        """Fit one distribution to the rows. `row_weights` (instances, rows) replace its own resamples."""
        outliers = np.zeros(len(training.rows), bool) if self.signed else _outliers(training.rows["value"])
        if outliers.any():
            kept = None if row_weights is None else row_weights[:, ~outliers]
            rest = self.fit_distribution(subset(training, ~outliers), kept)
            return replace(rest, left_out=rest.left_out + int(outliers.sum()))
        values, ended = split(training.rows)
        sample = Sample.of(values, ended)
        influence = values - ended * sample.time_an_event(sample.counts)
        estimate = self._without_shape(sample, training) or self._estimate(
            sample, self._cell_weights(sample, training, influence, row_weights), training.rng
        )
        if not np.isfinite(estimate.tables).all():
            raise ArithmeticError(
                f"the {estimate.family} fit does not converge on these data; try another kind"
            )
        return FittedDuration(
            estimate.family,
            len(values),
            Durations(np.maximum.accumulate(estimate.tables, axis=1)),
            Baseline.of(values, ended),
            estimate.parameters,
            _point_estimate(estimate, sample),
            estimate.reason,
            self.design_effect(training, influence),
        )

    def _without_shape(self, sample: Sample, training: Training) -> FamilyFit | None:
        """Fit data that cannot show the shape of a family; return None for any others."""
        events, exposure = float(sample.counts @ sample.ended), float(sample.counts @ sample.values)
        if exposure == 0:
            return FamilyFit(self.kind, np.full((training.instances, len(HAZARDS)), 0.0 if events else NEVER))
        if events >= _FEW_EVENTS or sample.ended.all():
            return None
        # Resampling so few ends would understate how little is known of the rate.
        ends = poisson_means(events + 0.5, 1.0, training.instances, training.rng)
        if self.resample == "none":
            ends[:] = max(events, 0.5)
        estimate = PARAMETRIC["exponential"].at((np.minimum(exposure / ends, NEVER),))
        reason = f"{events:.0f} durations ended, too few to show a shape"
        return replace(estimate, reason=reason) if self.kind == AUTO else estimate

    def _cell_weights(
        self, sample: Sample, training: Training, influence: Floats, row_weights: Floats | None
    ) -> Floats:
        if row_weights is None and self.independent:
            return bootstrap(
                sample.counts, sample.time_an_event, training.instances, training.rng, bayesian=self.bayesian
            )
        by_row = self.weights(training, influence) if row_weights is None else never_empty(row_weights)
        return np.array([np.bincount(sample.cell_of, weights) for weights in by_row])

    def _estimate(self, sample: Sample, weights: Floats, rng: np.random.Generator) -> FamilyFit:
        """Fit one instance for each row of `weights`, which has shape (instances, cells)."""
        closed_form = self.bayesian and self.independent

        def fit(family: str, weights: Floats) -> FamilyFit:
            exact = conjugate(family, sample, len(weights), rng) if closed_form else None
            return exact or fit_family(family, sample, weights)

        if self.kind != AUTO:
            return fit(self.kind, weights)
        if len(sample.values) == 1:
            return replace(fit(EMPIRICAL, weights), reason="all the observations are the same")
        ranking = FamilyRanking.of(sample, SIGNED_FAMILIES if self.signed else list(PARAMETRIC))
        if self.bayesian:
            return average_families(ranking, fit, weights, rng)
        return choose_family(ranking, fit, weights)
