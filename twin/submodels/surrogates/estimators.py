"""scikit-learn's estimators: finding one by name, fitting it, and exporting it to arrays."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cache, cached_property
from typing import Any

import numpy as np

from twin.core.arrays import Floats, Ints
from twin.core.errors import TwinError, suggest
from twin.submodels.surrogates import evaluate, forms
from twin.submodels.surrogates.forms import Examples, Form

_ACTIVATIONS = {
    "identity": evaluate.IDENTITY,
    "relu": evaluate.RELU,
    "tanh": evaluate.TANH,
    "logistic": evaluate.LOGISTIC,
}
_LINEAR = ("LogisticRegression", "LinearRegression", "Ridge", "Lasso", "ElasticNet", "HuberRegressor")
_TREES = ("DecisionTreeClassifier", "DecisionTreeRegressor")
_FORESTS = ("RandomForestClassifier", "RandomForestRegressor", "ExtraTreesClassifier", "ExtraTreesRegressor")
_PERCEPTRONS = ("MLPClassifier", "MLPRegressor")
COMPILED = (*_LINEAR, *_TREES, *_FORESTS, *_PERCEPTRONS)
# There is a forest for every instance, and at scikit-learn's own size they would take gigabytes.
_DEFAULTS: dict[str, dict[str, Any]] = {
    "LogisticRegression": {"max_iter": 1000},
    **{name: {"n_estimators": 20, "max_leaf_nodes": 128} for name in _FORESTS},
}


@cache
def _catalog(kind: str) -> dict[str, Any]:
    from sklearn.utils import all_estimators

    return dict(all_estimators(kind))


def short_name(name: str) -> str:
    """Strip the module from a name such as `sklearn.tree.DecisionTreeClassifier`."""
    return name.rpartition(".")[2] if name.startswith("sklearn.") else name


def build(name: str, parameters: Mapping[str, Any], kind: str, others: tuple[str, ...] = ()) -> Any:
    """Make an unfitted "classifier" or "regressor". Raises ValueError, which may suggest one of `others`."""
    catalog = _catalog(kind)
    if name not in catalog:
        known = [*catalog, *others]
        nearest = suggest(name, [each for each in known if name.lower() in each.lower()] or known)
        if close := get_close_matches(name, known, n=1):
            nearest = f"did you mean {close[0]!r}?"
        raise ValueError(f"estimator: scikit-learn has no {kind} {name!r}; {nearest}")
    try:
        estimator = catalog[name]()
    except TypeError:
        raise ValueError(f"estimator: {name} wraps other estimators; name one that stands alone") from None
    keys = estimator.get_params(deep=False)
    for key in parameters:
        if key not in keys:
            raise ValueError(f"parameters: {name} has no parameter {key!r}; {suggest(key, keys)}")
    estimator.set_params(**_DEFAULTS.get(name, {}) | dict(parameters))
    getattr(estimator, "_validate_params", lambda: None)()
    return estimator


def takes_weights(estimator: Any) -> bool:
    from sklearn.utils.validation import has_fit_parameter

    return has_fit_parameter(estimator, "sample_weight")


@dataclass(frozen=True, eq=False)
class Recipe:
    """All that it takes to fit the same estimators again, one for each row of `weights`."""

    estimator: str
    parameters: dict[str, Any]
    examples: Examples
    weights: Floats
    seeds: Ints

    def fit(self, member: int) -> Any:
        """Fit one member's estimator. Where its examples show only one choice, return that choice."""
        examples, weights = self.examples, self.weights[member]
        classifies = examples.outputs > 1
        whole = bool((weights == weights.round()).all())
        taken = np.repeat(np.arange(len(weights)), weights.astype(int) if whole else weights > 0)
        targets = examples.targets[taken].astype(int if classifies else float)
        if classifies and (targets == targets[0]).all():
            return int(targets[0])
        estimator = build(self.estimator, self.parameters, "classifier" if classifies else "regressor")
        if estimator.get_params(deep=False).get("random_state", 0) is None:
            estimator.set_params(random_state=int(self.seeds[member]))
        with warnings.catch_warnings(action="ignore"):
            try:
                extra = {} if whole else {"sample_weight": weights[taken]}
                return estimator.fit(examples.inputs[taken], targets, **extra)
            except ValueError as error:
                raise TwinError(f"{self.estimator} cannot be fitted to these data: {error}") from error

    @cached_property
    def fitted(self) -> list[Any]:
        return [self.fit(member) for member in range(len(self.weights))]

    def evaluate(self, member: int, inputs: Floats) -> Floats:
        """Ask scikit-learn for the outputs that a `Form` would give, shape (rows, outputs)."""
        estimator, outputs = self.fitted[member], self.examples.outputs
        if isinstance(estimator, int):
            return np.tile(_only(estimator, outputs), (len(inputs), 1))
        if outputs == 1:
            return np.asarray(estimator.predict(inputs), float).reshape(-1, 1)
        return _widen(_log_chances(estimator, inputs), estimator.classes_, outputs, -np.inf)

    def export(self, member: int) -> Form:
        """Fit one member and turn it into arrays. The estimator must be among `COMPILED`."""
        estimator, outputs = self.fit(member), self.examples.outputs
        if isinstance(estimator, int):
            return forms.constant(self.examples.inputs.shape[1], _only(estimator, outputs))
        if self.estimator in _LINEAR:
            return _linear(estimator, outputs)
        if self.estimator in _PERCEPTRONS:
            return _perceptron(estimator, outputs)
        return _trees(estimator, outputs)


def _only(choice: int, outputs: int) -> Floats:
    return np.where(np.arange(outputs) == choice, 0.0, -np.inf)


def _log_chances(estimator: Any, inputs: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        if hasattr(estimator, "predict_proba"):
            # Some give NaN where a feature never varied; then all are equally likely.
            return np.log(np.nan_to_num(estimator.predict_proba(inputs), nan=1.0))
        if hasattr(estimator, "decision_function"):
            return estimator.decision_function(inputs).reshape(len(inputs), -1)
        return np.log(estimator.predict(inputs)[:, None] == estimator.classes_, dtype=float)


def _widen(scores: Floats, classes: Ints, outputs: int, absent: float) -> Floats:
    """Make one column for each choice, from one for each class seen, or from one for the second of two."""
    wide = np.full((*scores.shape[:-1], outputs), absent)
    wide[..., classes] = scores if scores.shape[-1] > 1 else np.concatenate([0 * scores, scores], axis=-1)
    return wide


def _last_layer(estimator: Any, weights: Floats, biases: Floats, outputs: int) -> tuple[Floats, Floats]:
    if outputs == 1:
        return weights, biases
    classes = estimator.classes_
    return _widen(weights, classes, outputs, 0.0), _widen(biases, classes, outputs, -np.inf)


def _linear(estimator: Any, outputs: int) -> Form:
    weights = np.atleast_2d(estimator.coef_).T
    biases = np.broadcast_to(estimator.intercept_, weights.shape[1])
    return forms.network([_last_layer(estimator, weights, biases, outputs)])


def _perceptron(estimator: Any, outputs: int) -> Form:
    if estimator.out_activation_ not in ("identity", "logistic", "softmax"):
        raise TwinError(f"the loss {estimator.loss!r} of a network is not supported; leave it out")
    *hidden, (weights, biases) = zip(estimator.coefs_, estimator.intercepts_, strict=True)
    last = _last_layer(estimator, weights, biases, outputs)
    return forms.network([*hidden, last], _ACTIVATIONS[estimator.activation])


def _trees(estimator: Any, outputs: int) -> Form:
    trees = [each.tree_ for each in getattr(estimator, "estimators_", [estimator])]
    values = [tree.value[:, 0] for tree in trees]
    if outputs > 1:
        values = [_widen(each, estimator.classes_, outputs, 0.0) for each in values]
    return forms.forest(trees, values)
