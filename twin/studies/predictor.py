"""Test whether a predictor trained on simulated data keeps its score when the parameters are a little off."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.base import clone
from sklearn.metrics import get_scorer, get_scorer_names
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from twin.core.arrays import Floats
from twin.core.errors import InputError, TwinError, suggest
from twin.numerics.streams import key_of
from twin.settings.twins import TwinSettings
from twin.studies.examples import Examples, Source
from twin.studies.factorial import Factorial
from twin.submodels.parametric import Parametric, joined
from twin.submodels.surrogates import estimators

_TRAINING_EXAMPLES = 5000
_DEFAULT_PREDICTORS = {"regressor": "LinearRegression", "classifier": "LogisticRegression"}


@dataclass(frozen=True)
class Scored:
    """The score over replications at some parameters. `p_value` is Welch's, against that at the estimates."""

    parameters: Mapping[str, float]
    mean: float
    deviation: float
    p_value: float | None
    differs: bool


@dataclass(frozen=True)
class Assessment:
    """A predictor's scores at the estimated parameters and at the corners around them.

    `effects` are the changes in the score for a standard error of a parameter, largest first. Each has the
    standard error `effect_error`. If the parameters do not matter, the chance that any of `corners` `differs`
    is one less the level (Holm, 1979).
    """

    score: str
    estimate: Scored
    corners: list[Scored]
    at: Scored | None
    effects: Mapping[str, float]
    effect_error: float
    predictor: Any = field(repr=False, compare=False)


def assess(
    settings: TwinSettings,
    parts: Mapping[str, Parametric],
    source: Source,
    predictor: object,
    score: str | None,
    at: Mapping[str, float],
    advance: Callable[[float], None] = lambda _: None,
) -> Assessment:
    """Train a predictor at the estimates, and score it at each point of a factorial design.

    `predictor` is an estimator, the name of one of scikit-learn's, or None. `advance` is told each share
    done.
    """
    if settings.replications < 2:
        raise InputError(
            "replications is 1, and scores cannot be compared without their spread; give 2 or more"
        )
    if score is not None and score not in get_scorer_names():
        raise InputError(f"scikit-learn has no score {score!r}; {suggest(score, get_scorer_names())}")
    factorial = Factorial.over(parts, at)
    features, outcomes = _training_data(next(source(factorial, 1, "training")))
    score = score or _default_score(outcomes)
    trained = _trained(predictor, features, outcomes, settings.seed)

    names, points, scores = joined(parts, dict).names, factorial.points(parts), []
    for data_sets in source(factorial, len(points), "testing"):
        scores.append(_scores(trained, score, data_sets))
        advance(1 / len(points))
    corners = slice(1, len(factorial.signs) + 1)
    p_values = np.array([_p_value(each, scores[0]) for each in scores])
    differs = p_values < 1 - settings.level
    differs[corners] = _holm(p_values[corners], 1 - settings.level)
    scored = [
        Scored(
            dict(zip(names, point.tolist(), strict=True)),
            float(each.mean()),
            float(each.std(ddof=1)),
            float(p_values[index]) if index else None,
            bool(differs[index]),
        )
        for index, (point, each) in enumerate(zip(points, scores, strict=True))
    ]
    means = np.array([each.mean for each in scored[corners]])
    effects = {name: float(signs @ means) / len(means) for name, signs in factorial.contrasts().items()}
    variance = sum(each.var(ddof=1) / len(each) for each in scores[corners])
    return Assessment(
        score=score,
        estimate=scored[0],
        corners=scored[corners],
        at=scored[-1] if at else None,
        effects=dict(sorted(effects.items(), key=lambda each: -abs(each[1]))),
        effect_error=float(np.sqrt(variance)) / len(means),
        predictor=trained,
    )


def _training_data(data_sets: Iterator[Examples]) -> Examples:
    taken: list[Examples] = []
    for features, outcomes in data_sets:
        taken += [(features, outcomes)] if len(outcomes) else []
        if sum(len(each) for _, each in taken) >= _TRAINING_EXAMPLES:
            break
    if not taken:
        raise InputError("the simulation gave no example to learn from; choose another state or KPI")
    features, outcomes = zip(*taken, strict=True)
    table = pd.concat(features) if isinstance(features[0], pd.DataFrame) else np.concatenate(features)
    return table, np.concatenate(outcomes)


def _default_score(outcomes: Any) -> str:
    if _is_continuous(outcomes):
        return "r2"
    return "f1" if set(outcomes.tolist()) <= {0, 1} else "accuracy"


def _is_continuous(outcomes: Any) -> bool:
    return bool(outcomes.dtype.kind == "f")


def _trained(predictor: object, features: Any, outcomes: Any, seed: int) -> Any:
    if (outcomes == outcomes[0]).all():
        raise InputError(
            f"every simulated outcome is {outcomes[0]}, so there is nothing to predict; "
            "choose another threshold"
        )
    try:
        if predictor is None or isinstance(predictor, str):
            task = "regressor" if _is_continuous(outcomes) else "classifier"
            name = estimators.short_name(predictor or _DEFAULT_PREDICTORS[task])
            untrained = make_pipeline(StandardScaler(), estimators.build(name, {}, task))
        else:
            untrained = clone(predictor)
        options = untrained.get_params()
        unseeded = [key for key in options if key.endswith("random_state") and options[key] is None]
        untrained.set_params(**dict.fromkeys(unseeded, key_of(seed, "predictor") % 2**31))
        return untrained.fit(features, outcomes)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"the predictor cannot be trained: {str(error).removeprefix('estimator: ')}"
        ) from None


def _scores(trained: Any, score: str, data_sets: Iterator[Examples]) -> Floats:
    scorer, found = get_scorer(score), []
    for features, outcomes in data_sets:
        try:
            # A data set on which the score is undefined gives NaN or zero, with a warning each time.
            with warnings.catch_warnings(action="ignore"):
                found.append(scorer(trained, features, outcomes) if len(outcomes) else np.nan)
        except (AttributeError, ValueError) as error:
            raise InputError(f"the score {score!r} does not suit these outcomes: {error}") from None
    defined = np.array([each for each in found if np.isfinite(each)])
    if len(defined) < 2:
        raise TwinError(
            f"the score {score!r} is undefined in nearly every replication; simulate more examples in each"
        )
    return defined


def _p_value(first: Floats, second: Floats) -> float:
    if not (np.ptp(first) or np.ptp(second)):
        return float(first[0] == second[0])
    moments = [(each.mean(), each.std(ddof=1), len(each)) for each in (first, second)]
    return float(stats.ttest_ind_from_stats(*moments[0], *moments[1], equal_var=False).pvalue)


def _holm(p_values: Floats, chance: float) -> Any:
    """Say which p-values are significant by Holm's method, at a family-wise error rate of `chance`."""
    order = np.argsort(p_values)
    passing = np.logical_and.accumulate(p_values[order] * np.arange(len(order), 0, -1) < chance)
    return passing[np.argsort(order)]
