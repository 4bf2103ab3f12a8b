"""A number that is learned as a function of features."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import model_validator

from twin.core import serial
from twin.core.arrays import Floats
from twin.core.rows import Column, Rows
from twin.submodels.base import Comparison, Evidence, Fitted, Training
from twin.submodels.score_baseline import ScoreBaseline
from twin.submodels.surrogates.functions import Predictions
from twin.submodels.surrogates.learning import FoldModels, Supervised, leading_components, probes

_ROWS_SCORED = 2000
_MOST_RESIDUALS = 2000
_CLIP = 3.0
# An exact fit leaves only rounding; a change must be at least this share of the values' spread to count.
_FINEST = 1e-4


@dataclass(frozen=True)
class FittedRegressor(Fitted):
    """A fitted regressor. `error` is the held-out root mean square error, and `explained` the R squared."""

    name: str
    observations: int
    instances: Predictions
    witnesses: FoldModels
    error: float
    explained: float
    level: ScoreBaseline
    scatter: ScoreBaseline

    def for_epoch(self, start: float, horizon: float, recent: Rows) -> Predictions:
        return self.instances

    def _scores(self, rows: Rows) -> Floats:
        return _scores(rows["value"] - self.witnesses.predict(rows)[:, 0], self.error)

    def evidence(self, rows: Rows) -> Evidence:
        return self.level.evidence(self._scores(rows))

    def further_evidence(self, rows: Rows) -> Mapping[str, Evidence]:
        return {"scatter": self.scatter.evidence(np.abs(self._scores(rows)))}

    def loss(self, rows: Rows) -> float:
        """Return the squared error or, where the scatter is drawn too, the Dawid-Sebastiani score."""
        rows, functions = rows.last(_ROWS_SCORED), self.instances.functions
        expected = functions.evaluate_all(functions.inputs.of_rows(rows)).mean(axis=0)[:, 0]
        squared = float(np.mean((rows["value"] - expected) ** 2))
        if self.instances.spreads.any():
            return squared / self.error**2 + 2 * float(np.log(self.error))
        return squared

    def held_out_accuracy(self) -> float:
        return self.explained

    def describe(self) -> str:
        return f"{self.name}, explains {self.explained:.1%} of held-out variance"

    def compare(self, rows: Rows) -> Comparison | None:
        rows = rows.last(500)
        if not len(rows):
            return None
        table = np.column_stack([self.witnesses.predict(rows)[:, 0], rows["value"]])
        parts = np.array_split(table[table[:, 0].argsort()], min(len(rows), 20))
        predicted, recent = np.array([part.mean(axis=0) for part in parts]).T.tolist()
        return Comparison("Predicted", "Value", predicted, predicted, recent)


def _scores(residuals: Floats, error: float) -> Floats:
    return np.clip(residuals / error, -_CLIP, _CLIP)


class Regressor(Supervised):
    """A regressor's settings. If `stochastic`, a draw adds a held-out residual to the prediction."""

    stochastic: bool = False

    @model_validator(mode="after")
    def _check_features(self) -> Self:
        if not self.inputs.names:
            raise ValueError('a regressor needs features; without any, use kind = "auto", signed = true')
        return self

    @property
    def role(self) -> str:
        return "prediction"

    @property
    def outcome(self) -> tuple[Column, ...]:
        return (Column("value", "number"),)

    def fit(self, training: Training) -> FittedRegressor:
        values, clusters = training.rows["value"], self.clusters(training)
        fold_models, held_out = self.cross_fit(training, values, 1)
        residuals = values - held_out[:, 0]
        size = max(abs(float(values.mean())), float(values.std())) or 1.0
        error = max(float(np.sqrt(np.mean(residuals**2))), _FINEST * (float(values.std()) or size))
        scores = _scores(residuals, error)
        return FittedRegressor(
            self.estimator_name,
            len(values),
            self._instances(training, residuals, size),
            fold_models,
            error,
            max(1 - error**2 / float(values.var()), 0.0) if values.var() else 1.0,
            ScoreBaseline.of(scores, clusters, size / error, 0.25),
            ScoreBaseline.of(np.abs(scores), clusters, max(float(np.abs(scores).mean()), 0.1), 0.25),
        )

    def _instances(self, training: Training, residuals: Floats, size: float) -> Predictions:
        functions = self.fit_instances(training, training.rows["value"], 1, residuals)
        answers = functions.evaluate_all(probes(self.inputs.of_rows(training.rows)))[:, :, 0]
        pool, spreads = np.zeros(1), np.zeros(training.instances)
        if self.stochastic and residuals.var() > 0:
            count = min(len(residuals), _MOST_RESIDUALS)
            pool = np.quantile(residuals, (np.arange(count) + 0.5) / count, method="inverted_cdf")
            pool -= pool.mean()
            squares = (residuals - residuals.mean()) ** 2 / residuals.var()
            weights = self.weights(training, squares - 1)
            spreads = np.sqrt(weights @ squares / weights.sum(axis=1))
        features = np.column_stack([answers.mean(axis=1) / size, spreads, leading_components(answers)])
        return Predictions(functions, pool, spreads, features)

    def restore(self, stored: bytes) -> FittedRegressor:
        return serial.load(FittedRegressor, stored)
