"""What every submodel with features shares: its settings, and fitting the functions they describe."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, ValidationError, model_validator

from twin.core.arrays import Floats
from twin.core.errors import TwinError
from twin.core.rows import Column, Rows
from twin.core.sections import explain
from twin.submodels.base import Training
from twin.submodels.resampled import Resampled
from twin.submodels.surrogates import estimators
from twin.submodels.surrogates.exact import frequencies, least_squares, linear_posterior
from twin.submodels.surrogates.forms import Examples, Form
from twin.submodels.surrogates.functions import Functions
from twin.submodels.surrogates.inputs import FeatureEncoding
from twin.submodels.surrogates.network import BayesianNetwork
from twin.submodels.surrogates.process import GaussianProcess

_FOLDS = 5
_PROBES = 512
_COMPONENTS = 4
_MOST_NUMBERS = 50_000_000  # 400 MB, at eight bytes each
_POSTERIORS: dict[str, type[BayesianNetwork | GaussianProcess]] = {
    "bayesian_network": BayesianNetwork,
    "gaussian_process": GaussianProcess,
}


@dataclass(frozen=True)
class FoldModels:
    """The models of a cross-validation, each fitted without one fold of the rows.

    New rows are as unseen to them as their own fold was, so errors on the two can be compared.
    """

    functions: Functions

    def predict(self, rows: Rows) -> Floats:
        """Predict new rows by each model in turn, shape (rows, outputs)."""
        turns = np.arange(len(rows)) % len(self.functions)
        return self.functions.evaluate_each(turns, self.functions.inputs.of_rows(rows))


class Supervised(Resampled):
    """A submodel that may learn from `features` (numbers) and `categories` (labels, with their values)."""

    task: ClassVar[str] = "regressor"

    min_observations: int = Field(default=10, ge=2)
    features: tuple[str, ...] = ()
    categories: dict[str, tuple[str, ...]] = Field(default={})
    estimator: str | None = None
    parameters: dict[str, Any] = Field(default={})
    standardise: bool = True

    @model_validator(mode="after")
    def _check_learning(self) -> Self:
        names = [column.name for column in (*self.outcome, *self.inputs.columns)]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(
                f"features: an observation would have two keys {repeated[0]!r}; rename or remove one"
            )
        for name, values in self.categories.items():
            if not values or len(set(values)) < len(values):
                raise ValueError(f"categories.{name}: {list(values)} should list each of its values once")
        if self.inputs.names:
            self._check_estimator()
        elif self.estimator or self.parameters:
            raise ValueError("an estimator has nothing to learn from; add features")
        return self

    def _check_estimator(self) -> None:
        name = self.estimator_name
        if name not in _POSTERIORS:
            estimator = estimators.build(name, self.parameters, self.task, tuple(_POSTERIORS))
            if self.bayesian and not estimators.takes_weights(estimator):
                raise ValueError(
                    f'{name} cannot weigh its rows, which "bayes" needs; use method = "bootstrap"'
                )
        elif name == "gaussian_process" and self.task == "classifier":
            raise ValueError(
                'estimator: gaussian_process predicts numbers; for choices use "bayesian_network"'
            )
        else:
            try:
                _POSTERIORS[name].model_validate(self.parameters)
            except ValidationError as error:
                raise ValueError(f"parameters: {'; '.join(explain(error))}") from None

    @property
    @abstractmethod
    def outcome(self) -> tuple[Column, ...]:
        """The keys of an observation that are not features."""

    @property
    def inputs(self) -> FeatureEncoding:
        return FeatureEncoding(
            tuple(name for name in self.features if name not in self.categories), self.categories
        )

    @property
    def estimator_name(self) -> str:
        default = "LogisticRegression" if self.task == "classifier" else "LinearRegression"
        return estimators.short_name(self.estimator or default)

    @property
    def bayesian(self) -> bool:
        return self.method == "bayes" or self.estimator in _POSTERIORS

    @property
    def columns(self) -> tuple[Column, ...]:
        return self.with_group(*self.outcome, *self.inputs.columns)

    def lacks(self, rows: Rows) -> str | None:
        return self.lacks_rows(rows, self.min_observations)

    def notes(self) -> list[str]:
        if self.estimator_name in (*estimators.COMPILED, *_POSTERIORS):
            return []
        return [
            f"{self.estimator_name} runs on the slow path: scikit-learn is called for each answer, "
            "a thousand times slower or more. Linear models, trees, forests and neural networks are compiled"
        ]

    def cross_fit(self, training: Training, targets: Floats, outputs: int) -> tuple[FoldModels, Floats]:
        """Cross-validate: return the fold models, and each row's outputs from the one that did not see it.

        Neighbouring rows share a fold, or the near copies in a log would flatter the fit.
        """
        clusters = np.unique(self.clusters(training), return_inverse=True)[1]
        folds = (clusters if clusters.any() else np.arange(len(targets))) % _FOLDS
        weights = (folds != np.unique(folds)[:, None]).astype(float)
        functions = self._fit_members(training, targets, outputs, weights)
        return FoldModels(functions), functions.evaluate_each(folds, self.inputs.of_rows(training.rows))

    def fit_instances(
        self, training: Training, targets: Floats, outputs: int, influence: Floats
    ) -> Functions:
        if self.resample == "none":
            one = self._fit_members(training, targets, outputs, np.ones((1, len(targets))))
            return one.repeated(training.instances)
        drawn = self._conjugate or (self.estimator == "gaussian_process" and self.independent)
        weights = np.ones((training.instances, len(targets))) if drawn else self.weights(training, influence)
        return self._fit_members(training, targets, outputs, weights)

    @property
    def _conjugate(self) -> bool:
        return self._least_squares and self.bayesian and self.independent

    @property
    def _least_squares(self) -> bool:
        return self.estimator_name == "LinearRegression" and not self.parameters

    def _fit_members(self, training: Training, targets: Floats, outputs: int, weights: Floats) -> Functions:
        inputs, name = self.inputs.of_rows(training.rows), self.estimator_name
        centres, factors = np.zeros(inputs.shape[1]), np.ones(inputs.shape[1])
        if self.standardise:
            centres = inputs.mean(axis=0)
            factors = 1 / np.where(np.ptp(inputs, axis=0), inputs.std(axis=0), 1)
        examples = Examples((inputs - centres) * factors, targets, outputs)
        if not self.inputs.names:
            forms = frequencies(examples, weights)
        elif name in _POSTERIORS:
            forms = _POSTERIORS[name].model_validate(self.parameters).draw(examples, weights, training.rng)
        elif self._conjugate:
            forms = linear_posterior(examples, weights, training.rng)
        elif self._least_squares:
            forms = least_squares(examples, weights)
        else:
            seeds = training.rng.integers(2**31, size=len(weights))
            recipe = estimators.Recipe(name, self.parameters, examples, weights, seeds)
            if name not in estimators.COMPILED:
                return Functions(self.inputs, centres, factors, outputs, recipe=recipe)
            forms = [_small_enough(recipe.export(member), len(weights)) for member in range(len(weights))]
        return Functions(self.inputs, centres, factors, outputs, tuple(forms))


def _small_enough(form: Form, members: int) -> Form:
    if (size := (len(form.layout) + len(form.numbers)) * members) > _MOST_NUMBERS:
        raise TwinError(
            f"its instances would take {size / 125e3:,.0f} MB, and the limit is {_MOST_NUMBERS / 125e3:.0f}; "
            "choose a smaller estimator in parameters, or fewer instances"
        )
    return form


def probes(inputs: Floats) -> Floats:
    """Pick some of the training inputs, on which to compare the instances."""
    return inputs[np.linspace(0, len(inputs) - 1, min(len(inputs), _PROBES)).astype(int)]


def leading_components(answers: Floats) -> Floats:
    """Return the principal components of the instances' answers (instances, ...), as (instances, a few)."""
    flat = answers.reshape(len(answers), -1)
    left, sizes, _ = np.linalg.svd(flat - flat.mean(axis=0), full_matrices=False)
    # Differences of rounding would pass for real ones once the analysis has standardised them.
    real = sizes > 1e-9 * max(float(np.linalg.norm(flat)), 1e-300)
    return (left * real)[:, :_COMPONENTS]
