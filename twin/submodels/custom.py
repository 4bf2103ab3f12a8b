"""A family of durations that a user wrote.

It is fitted in a worker process and comes back as tables, like every other duration. So the compiled models
can use it, and the twin restarts without running or unpickling any of the user's code.
"""

from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import Field, PrivateAttr, ValidationInfo, model_validator

from twin.core.arrays import Floats
from twin.core.clock import DAY
from twin.core.errors import TwinError
from twin.core.sections import PositiveDuration, settings_folder
from twin.plugins.process import WorkerProcess
from twin.plugins.quantiles import fit_quantiles
from twin.plugins.reference import Reference
from twin.submodels.durations.families import FamilyFit
from twin.submodels.durations.sample import Sample
from twin.submodels.durations.submodel import Duration
from twin.submodels.durations.table import HAZARDS

# Beyond this, a probability is too near 1 for a quantile function to be trusted.
_ASKED = HAZARDS[HAZARDS <= 20]


class CustomDuration(Duration):
    """The settings of a user's own family. `time_limit` is for one fit, with all its resamples."""

    options: dict[str, Any] = Field(default={})
    time_limit: PositiveDuration = Field(default=300.0, le=DAY)
    _reference: Reference = PrivateAttr(default=Reference("", "", Path()))

    @model_validator(mode="after")
    def _find_code(self, info: ValidationInfo) -> Self:
        if self.bayesian:
            raise ValueError(
                "a kind of your own is fitted to resamples, so it cannot be Bayesian; remove method"
            )
        if self.signed:
            raise ValueError("a kind of your own is a duration, so it cannot be signed; remove signed")
        self._reference = Reference.parse(self.kind, settings_folder(info))
        return self

    def _estimate(self, sample: Sample, weights: Floats, rng: np.random.Generator) -> FamilyFit:
        resamples = (sample.values, ~sample.ended, weights.round().astype(np.int64))
        seeds = rng.integers(2**32, size=len(weights)).tolist()
        try:
            with WorkerProcess(self._reference.folder) as worker:
                arguments = (self._reference, self.options, *resamples, -np.expm1(-_ASKED), seeds)
                quantiles = worker.call(fit_quantiles, *arguments, seconds=self.time_limit)
        except TwinError as error:
            raise TwinError(f"the kind {self._reference} {error}") from None
        slopes = np.maximum(quantiles[:, -1] - quantiles[:, -2], 0) / (_ASKED[-1] - _ASKED[-2])
        tails = quantiles[:, -1:] + np.outer(slopes, HAZARDS[len(_ASKED) :] - _ASKED[-1])
        return FamilyFit(self._reference.name, np.hstack([quantiles, tails]))
