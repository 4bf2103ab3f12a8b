"""The settings that say how a submodel's rows hang together, and the resamples that respect them."""

import math
from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import special

from twin.core.arrays import Flags, Floats, Ints
from twin.core.rows import Column, Rows
from twin.numerics.streams import generator, key_of
from twin.submodels.base import Evidence, Submodel, Training
from twin.submodels.resampling import bootstrap

FEWEST_GROUPS = 5
_POISSON_LEVELS = special.pdtr(np.arange(20), 1.0)


class Resampled(Submodel):
    """A submodel with resampling settings. `block` is in rows; `group_by` is the key of a row's group."""

    method: Literal["bootstrap", "bayes"] = "bootstrap"
    resample: Literal["rows", "blocks", "groups", "none"] = "rows"
    block: int | None = Field(default=None, ge=2)
    group_by: str | None = Field(default=None, min_length=1)

    @model_validator(mode="after")
    def _check_resampling(self) -> Self:
        if self.resample == "none" and (self.tie or self.method == "bayes"):
            raise ValueError('resample = "none" makes every instance the estimate; remove tie and method')
        if self.block and self.resample != "blocks":
            raise ValueError('block has no effect as it stands; add resample = "blocks"')
        if self.group_by and self.resample != "groups":
            raise ValueError('group_by has no effect as it stands; add resample = "groups"')
        if self.resample == "groups" and not self.group_by:
            raise ValueError(
                'resample = "groups" needs the key that tells them apart; add group_by = "day", say'
            )
        return self

    @property
    def bayesian(self) -> bool:
        return self.method == "bayes"

    @property
    def independent(self) -> bool:
        """Whether each row stands alone, as a conjugate posterior assumes."""
        return self.resample == "rows" and self.tie is None

    def with_group(self, *columns: Column) -> tuple[Column, ...]:
        if self.group_by is None or any(column.name == self.group_by for column in columns):
            return columns
        return *columns, Column(self.group_by, "label")

    def lacks_rows(self, rows: Rows, least: int) -> str | None:
        enough = min(max(least, FEWEST_GROUPS * (self.block or 0)), self.window)
        if len(rows) < enough:
            return f"has {len(rows)} of the {enough} observations that it needs"
        if self.group_by and (groups := len(np.unique(rows[self.group_by]))) < FEWEST_GROUPS:
            return f"has {groups} of the {FEWEST_GROUPS} values of {self.group_by!r} that it needs"
        return None

    def _block(self, training: Training) -> int:
        # Near the square root of the rows; a power of two, so that tied submodels mostly agree on it.
        return self.block or 1 << int(math.log2(len(training.rows)) / 2)

    def clusters(self, training: Training) -> Ints:
        """Label each row with its group, or else with its block of neighbours."""
        if self.group_by:
            return np.ascontiguousarray(training.rows[self.group_by]).view(np.int64)
        return training.row_numbers // self._block(training)

    def weights(self, training: Training, influence: Floats) -> Floats:
        """Draw resampling weights (instances, rows). Untied ones are stratified by total `influence`."""
        if self.resample == "none":
            return np.ones((training.instances, len(training.rows)))
        units = training.row_numbers if self.resample == "rows" else self.clusters(training)
        labels, unit_of = np.unique(units, return_inverse=True)
        if self.tie:
            return self._tied_weights(labels, training)[:, unit_of]
        if self.resample == "blocks":
            return self._moving_blocks(training, influence)
        of_units = np.bincount(unit_of, influence).astype(float)
        return self._stratified(np.ones(len(labels)), of_units, training)[:, unit_of]

    def _stratified(self, counts: Floats, influence: Floats, training: Training) -> Floats:
        return bootstrap(
            counts,
            lambda weights: weights @ influence,
            training.instances,
            training.rng,
            bayesian=self.bayesian,
        )

    def _moving_blocks(self, training: Training, influence: Floats) -> Floats:
        """Resample blocks that start at any row and wrap around the end (Politis and Romano, 1992)."""
        length = min(self._block(training), len(influence))
        of_blocks = _trailing_sums(influence[None, ::-1], length)[0, ::-1]
        starts = self._stratified(np.full(len(influence), 1 / length), of_blocks, training)
        return np.maximum(_trailing_sums(starts, length), 0)

    def _tied_weights(self, labels: Ints, training: Training) -> Floats:
        """Draw each unit's weights from its label alone, so fits at other times or on other rows agree.

        They are Poisson, or exponential for a Bayesian fit, and spread evenly over the instances.
        """
        size, key = training.instances, key_of(training.seed, "tie", self.tie)
        draws = np.array([generator(key, int(label)).random((2, size)) for label in labels])
        levels = ((draws[:, 0].argsort(axis=1) + draws[:, 1]) / size).T
        weights = -np.log1p(-levels) if self.bayesian else np.searchsorted(_POISSON_LEVELS, levels)
        return never_empty(weights.astype(float))

    def design_effect(self, training: Training, influence: Floats) -> float:
        """Estimate how many rows it takes to tell as much as one independent row would."""
        hang_together = self.resample in ("blocks", "groups")
        return design_effect(influence, self.clusters(training)) if hang_together else 1.0


def _trailing_sums(values: Floats, length: int) -> Floats:
    totals = np.cumsum(np.hstack([values[:, -length:], values]), axis=1)
    return totals[:, length:] - totals[:, :-length]


def never_empty(weights: Floats) -> Floats:
    """Replace each resample that drew nothing by the sample itself."""
    return np.where(weights.any(axis=1, keepdims=True), weights, 1.0)


def design_effect(values: Floats, clusters: Ints) -> float:
    centred = values - values.mean()
    totals = np.bincount(np.unique(clusters, return_inverse=True)[1], centred)
    if len(totals) < 2 or not centred.any():
        return 1.0
    return max(float(totals @ totals / (centred @ centred)) * len(totals) / (len(totals) - 1), 1.0)


def widened(evidence: Evidence, effect: float, rows: int) -> Evidence:
    """Widen the evidence of `rows` new observations by the design effect, in them and in the fit."""
    return replace(
        evidence, variance=evidence.variance * min(effect, rows), fit_error=evidence.fit_error * effect**0.5
    )


def subset(training: Training, which: Flags) -> Training:
    return replace(training, rows=training.rows.take(which), row_numbers=training.row_numbers[which])
