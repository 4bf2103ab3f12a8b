"""The studies as library calls."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from math import isfinite
from numbers import Integral, Real
from typing import Any, Unpack

import numpy as np

from twin.api.arguments import Options, setup_from
from twin.core.errors import InputError, suggest
from twin.experiments.setup import Setup
from twin.ingest.in_memory import read_in_memory
from twin.numerics.streams import generator
from twin.studies.estimator import Estimator
from twin.studies.examples import OwnExamples, Source, StateExamples
from twin.studies.factorial import parameters_of
from twin.studies.pilot import Pilot
from twin.studies.predictor import Assessment, assess
from twin.studies.strategies import Ranking, Strategy, compare

Collect = Callable[[np.random.Generator], Mapping[str, Any]]
# Holds the place of a user's own estimator in the settings, which know only of kinds.
_STAND_IN = {"kind": "empirical"}


def compare_strategies(
    model: object,
    submodels: Mapping[str, Mapping[str, Any]],
    *,
    strategies: Mapping[str, Mapping[str, int | str] | Collect],
    truth: Mapping[str, float] | None = None,
    repeats: int = 100,
    **options: Unpack[Options],
) -> dict[str, Ranking]:
    """Follow each way of collecting data `repeats` times, and rank them for each KPI (Parmar, 2023).

    Without `truth`, a strategy gives amounts by submodel, such as `200` or `"35x10"`, which are drawn from
    the submodels' `data`. With the true value of each KPI, a strategy is a function of a NumPy generator
    that returns data by submodel, and a submodel may be `{"fit": function, "group_by": column}`.
    The other arguments are those of `experiment`.

    >>> def visit(state, submodels, horizon, rng):
    ...     return {"seconds": submodels["job"].draw(size=50).mean()}
    >>> job = {"kind": "exponential", "data": range(1, 100)}
    >>> amounts = {"few": {"job": 50}, "many": {"job": 800}}
    >>> found = compare_strategies(visit, {"job": job}, strategies=amounts, repeats=10, replications=2)
    >>> found["seconds"].best
    'many'
    """
    _check_strategies(strategies, truth, repeats)
    own = {
        name: Estimator.of(name, table)
        for name, table in (submodels.items() if isinstance(submodels, Mapping) else ())
        if isinstance(table, Mapping) and "fit" in table
    }
    if own and (truth is None or isinstance(model, str)):
        raise InputError(
            f"submodels.{next(iter(own))}.fit needs a model that is a Python object, and truth; "
            "give them, or use a kind"
        )
    if truth is not None and options.get("kpis") is None:
        options["kpis"] = list(truth)
    tables = {**submodels, **dict.fromkeys(own, _STAND_IN)} if own else submodels
    with setup_from(model, tables, **options) as setup:
        given: Mapping[str, Any] = strategies
        if truth is None:
            pilot = Pilot(setup.require_fits())
            plans = {name: pilot.strategy(name, each) for name, each in given.items()}
            return compare(setup, plans, pilot.truth(), repeats)
        for kpi in setup.settings.kpis:
            if not (isinstance(value := truth.get(kpi), Real) and isfinite(value)):
                raise InputError(f"truth: {kpi} is {value!r}; give its true value")
        plans = {name: _from_function(each, own) for name, each in given.items()}
        return compare(setup, plans, truth, repeats)


def _check_strategies(strategies: object, truth: object, repeats: object) -> None:
    if not isinstance(repeats, Integral) or int(repeats) < 2:
        raise InputError(f"repeats is {repeats!r}; give a whole number, 2 or more")
    if not isinstance(strategies, Mapping) or not strategies:
        raise InputError(f"strategies is {strategies!r:.60}; give a dict of them by name")
    if truth is not None and not isinstance(truth, Mapping):
        raise InputError(f"truth is {truth!r:.60}; give a dict of true values by KPI")
    for name, each in strategies.items():
        if truth is None and not isinstance(each, Mapping):
            raise InputError(
                f"the strategy {name!r} is not amounts by submodel; if it is a function, give truth"
            )
        if truth is not None and not callable(each):
            raise InputError(f"the strategy {name!r} is not a function; if it is amounts, leave out truth")


def _from_function(collect: Collect, own: Mapping[str, Estimator]) -> Strategy:
    def follow(setup: Setup) -> Setup:
        settings = setup.settings
        data = collect(generator(settings.seed, "data"))
        if not isinstance(data, Mapping):
            raise InputError(f"it returned {data!r:.60}; return a dict of data by submodel")
        for name in data:
            if name not in settings.submodels:
                raise InputError(f"there is no submodel {name!r}; {suggest(str(name), settings.submodels)}")
        rows, estimates = {}, {}
        for name, submodel in settings.submodels.items():
            if name not in data:
                raise InputError(f"it returned no data for {name!r}; return data for every submodel")
            if name in own:
                rng = generator(settings.seed, "resample", name)
                estimates[name] = own[name].resample(data[name], settings.design.instances, rng)
            else:
                rows[name] = read_in_memory(data[name], submodel, settings, name)
        return replace(setup.fitted_to(rows), instances=estimates)

    return follow


def assess_predictor(
    model: object,
    submodels: Mapping[str, Mapping[str, Any]],
    *,
    predictor: object = None,
    score: str | None = None,
    states: Sequence[Mapping[str, Any]] | None = None,
    above: float | None = None,
    at: Mapping[str, float] | None = None,
    **options: Unpack[Options],
) -> Assessment:
    """Train a predictor on simulated data, and score it across the uncertain parameters (Parmar, 2023).

    `model` is called as `Model` describes, but returns `(features, outcomes)`. Or give any model with
    `states` and one of `kpis`: the KPI, or whether it is `above` a value, is then predicted from the state.
    `predictor` is a scikit-learn estimator or its name, and `score` the name of a scorer. `at` gives one
    more point to score, as `{"submodel.parameter": value}`. The other arguments are those of `experiment`.
    """
    if above is not None and not isinstance(above, Real):
        raise InputError(f"above is {above!r}; give a number")
    if states is None:
        if isinstance(model, str) or above is not None or options.get("kpis") is not None:
            raise InputError("states is missing; give the states that the KPI is to be predicted from")
        options["kpis"] = ["score"]
    elif len(states) and options.get("state") is None:
        options["state"] = states[0]
    with setup_from(model, submodels, **options) as setup:
        settings = setup.settings
        source: Source
        if states is None:
            source = OwnExamples(setup, OwnExamples.method(model, settings.system))
        elif len(settings.kpis) > 1:
            raise InputError(f"kpis: {', '.join(settings.kpis)} are more than one; name the one to predict")
        else:
            snapshots = [setup.blueprint.snapshot_of(each, setup.snapshot.time) for each in states]
            source = StateExamples(setup, snapshots, above)
        return assess(settings, parameters_of(setup), source, predictor, score, at or {})
