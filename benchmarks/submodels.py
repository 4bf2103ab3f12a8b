"""Every sort of submodel through the real pipeline: its intervals, its monitor and its importance.

python -m benchmarks.submodels [coverage] [monitors] [routing]
"""

import argparse
import json
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from benchmarks.fitting import rows_of
from examples.contact_centres.real import PLANS, days
from examples.contact_centres.study import CONFIG, WORKERS, changed, logged
from twin.core.snapshot import Snapshot
from twin.ingest.messages import read_snapshot
from twin.ingest.settings_file import load_settings
from twin.models.blueprint import Blueprint
from twin.models.plugin.model import PythonModel
from twin.pipeline.twin import Twin
from twin.settings.twins import Retrain, TwinSettings

EPOCH, FROZEN = 1800.0, {"schedule": "never", "on_drift": False}
GRID = {"x": np.linspace(0.05, 0.95, 10)}


@dataclass(frozen=True)
class Case:
    """`draw(rng, size, change)` gives columns, with `change` 0 or 1. `truth` is that of `read` at 0."""

    table: dict
    draw: Callable
    read: Callable
    truth: float


def _gamma(rng, size, change):
    return {"value": rng.gamma(2, 50 * (1 + change), size)}


def _censored(rng, size, change):
    values, limits = _gamma(rng, size, change)["value"], rng.exponential(150, size)
    return {"value": np.minimum(values, limits), "censored": limits < values}


def _grouped(rng, size, change):
    """Each ten rows share a factor."""
    factors, labels = rng.gamma(16, 1 / 16, size // 10), rng.integers(2**40, size=size // 10)
    return {"value": _gamma(rng, size, change)["value"] * factors.repeat(10), "day": labels.repeat(10)}


def _signed(rng, size, change):
    return {"value": rng.normal(-5 + 3 * change, 2, size)}


def _featured(rng, size, change):
    x = rng.random(size)
    return {"x": x, "value": _gamma(rng, size, change)["value"] * np.exp(x)}


def _pairs(rng, size, change):
    """The change is in the correlation alone."""
    correlation, (first, other) = 0.6 - 1.2 * change, rng.normal(size=(2, size))
    second = correlation * first + np.sqrt(1 - correlation**2) * other
    return {"a": 100 * np.exp(first / 2), "b": 50 * np.exp(second / 2)}


def _rule(rng, size, change):
    x, y = rng.random((2, size))
    return {"x": x, "y": y, "choice": x + y / 4 > 0.6 + 0.35 * change}


def _noisy_rule(rng, size, change):
    x = rng.random(size)
    return {"x": x, "choice": 4 * x - 2 + 2 * change > rng.logistic(size=size)}


def _curve(rng, size, change):
    x = rng.random(size)
    return {"x": x, "value": np.sin(3 * x) + rng.normal(change / 2, 0.3, size)}


def _line(rng, size, change):
    """The change is in the scatter alone."""
    x = rng.random(size)
    return {"x": x, "value": 2 * x + rng.normal(0, 0.3 * (1 + change), size)}


def _mean(it):
    return it.mean()


def _share(it):
    return np.mean(it.probabilities(GRID)["yes"])


def _decided(it):
    x, y = np.mgrid[0.01:1:0.02, 0.1:1:0.2].reshape(2, -1)
    return np.mean(it.probabilities({"x": x, "y": y})["yes"] > 0.5)


def _level(it):
    return it.predict(GRID).mean()


_CHOOSING = {"kind": "classifier", "choices": ["no", "yes"]}
_DECIDING, _DRAWING = (
    {**_CHOOSING, "features": ["x", "y"]},
    {**_CHOOSING, "features": ["x"], "stochastic": True},
)
_PREDICTING, _CURVE = {"kind": "regressor", "features": ["x"]}, float(np.sin(3 * GRID["x"]).mean())
CASES = {
    "auto": Case({"kind": "auto"}, _gamma, _mean, 100),
    "auto, Bayesian": Case({"kind": "auto", "method": "bayes"}, _gamma, _mean, 100),
    "gamma, censored": Case({"kind": "gamma"}, _censored, _mean, 100),
    "gamma, groups": Case({"kind": "gamma", "resample": "groups", "group_by": "day"}, _grouped, _mean, 100),
    "signed normal, Bayesian": Case(
        {"kind": "normal", "signed": True, "method": "bayes"}, _signed, _mean, -5
    ),
    "gamma, features": Case(
        {"kind": "gamma", "features": ["x"]}, _featured, lambda it: it.mean({"x": 0}), 100
    ),
    "copula": Case(
        {"kind": "copula", "parts": {"a": "lognormal", "b": "lognormal"}},
        _pairs,
        lambda it: it.part("a").mean() + it.part("b").mean(),
        150 * np.exp(1 / 8),
    ),
    "frequencies": Case(_CHOOSING, _noisy_rule, _share, 0.5),
    "logistic, stochastic": Case(_DRAWING, _noisy_rule, _share, 0.5),
    "logistic": Case(_DECIDING, _rule, _decided, 0.524),
    "tree": Case({**_DECIDING, "estimator": "DecisionTreeClassifier"}, _rule, _decided, 0.524),
    "slow path": Case({**_DRAWING, "estimator": "LinearDiscriminantAnalysis"}, _noisy_rule, _share, 0.5),
    "Bayesian network": Case(
        {**_DRAWING, "estimator": "bayesian_network", "parameters": {"hidden": 16, "steps": 200}},
        _noisy_rule,
        _share,
        0.5,
    ),
    "linear, Bayesian": Case({**_PREDICTING, "method": "bayes", "stochastic": True}, _line, _level, 1),
    "Gaussian process": Case({**_PREDICTING, "estimator": "gaussian_process"}, _curve, _level, _CURVE),
}


class Lone:
    """A twin whose KPI is what the case reads off its one submodel."""

    def __init__(self, case, size, seed, archive=None, instances=32, **more):
        design = {"instances": instances, "stacks": 1, "replications": 1}
        tables = {"model": "", "kpis": ["read"], "seed": seed, "design": design, **more}
        settings = TwinSettings.model_validate(
            {**tables, "submodels": {"it": {**case.table, "data": "given"}}}
        )
        model = PythonModel(
            lambda state, submodels, horizon, rng: {"read": case.read(submodels["it"])}, {}, {}
        )
        self.case, self.rng, self.time = case, np.random.default_rng(seed), 0.0
        self.blueprint = Blueprint("lone", settings, model)
        data = {"it": self._rows(size, 0)}
        self.twin = Twin(self.blueprint, {} if archive is None else archive, WORKERS, data.get)

    def _rows(self, size, change):
        return rows_of(self.blueprint.settings.submodels["it"], self.case.draw(self.rng, size, change))

    def epoch(self, change=0, forecast=False):
        """One with 20 new observations. Returns the result, and the kinds of its events."""
        self.time += EPOCH
        snapshot = Snapshot(
            self.time, self.blueprint.model.read_state({}), {}, {"it": self._rows(20, change)}
        )
        step = self.twin.step(snapshot, forecast=forecast)
        return step.result, [each.kind for each in (*step.events, *self.twin.between_epochs())]


def coverage(repeats=40):
    print(f"90% confidence intervals from 200 observations, B = 32, {repeats} repeats")
    for name, case in CASES.items():
        results = (Lone(case, 200, seed, retrain=FROZEN).epoch(forecast=True)[0] for seed in range(repeats))
        lower, upper = np.array([each.kpis["read"].confidence_interval for each in results]).T
        covered = 100 * ((lower <= case.truth) & (upper >= case.truth))
        print(f"  {name}: covers {covered.mean():.0f} ± {stats.sem(covered):.0f}%", flush=True)


def monitors(runs=4, epochs=250, budget=200):
    print(
        f"500 observations, 20 an epoch; {runs * epochs:,} healthy epochs "
        f"allow {0.8 * runs * epochs / budget:g} alarms"
    )
    for name, case in CASES.items():
        alarms, delays = 0, []
        for seed in range(runs):
            lone = Lone(
                case, 500, seed, instances=2, retrain=FROZEN, drift={"epochs_between_false_alarms": budget}
            )
            alarms += sum("drift_began" in lone.epoch()[1] for _ in range(epochs))
            if not lone.twin.standing().submodels["it"].drift.firing:
                delays.append(next((at for at in range(1, 100) if "drift_began" in lone.epoch(1)[1]), np.inf))
        print(
            f"  {name}: {alarms} false alarms; the change took a median of {np.median(delays):g} epochs",
            flush=True,
        )


def routed_twin(seed, decisions=None, history=10, **settings):
    """The pooled centre's twin, fitted to `history` days but to only so many `decisions` of the agents."""
    blueprint = load_settings(CONFIG).one("pooled")
    filed = {
        name: each.model_copy(update={"data": CONFIG}) for name, each in blueprint.settings.submodels.items()
    }
    blueprint = changed(blueprint, seed=seed, submodels=filed, retrain=Retrain(**FROZEN), **settings)
    rows = dict(logged(blueprint, list(days(PLANS["pooled"], history, f"log {seed}"))))
    rows["agent_routing"] = rows["agent_routing"].last(decisions or len(rows["agent_routing"]))
    return blueprint, Twin(blueprint, {}, WORKERS, rows.get)


def routing_importance(seed, decisions, **settings):
    blueprint, twin = routed_twin(seed, decisions, **settings)
    for snapshot in list(days(PLANS["pooled"], 1, seed))[5:11]:
        step = twin.step(read_snapshot(json.dumps({**snapshot, "observations": {}}), blueprint))
    return step.result.kpis["one.mean_wait_seconds"].importance


def alarms_around_a_new_rule(seed, **settings):
    """(epochs since the change, submodel) of each alarm. After two days, class one is no longer favoured."""
    blueprint, twin = routed_twin(seed, **settings)
    before, after = list(days(PLANS["pooled"], 2, seed)), days(replace(PLANS["pooled"], favour=1.0), 4, seed)
    return [
        (epoch, event.submodel)
        for epoch, snapshot in enumerate([*before, *list(after)[len(before) :]], 1 - len(before))
        for event in twin.step(read_snapshot(json.dumps(snapshot), blueprint), forecast=False).events
        if event.kind == "drift_began"
    ]


def routing(repeats=6):
    for decisions in (None, 15):
        found = [routing_importance(seed, decisions) for seed in range(repeats)]
        for method in ("variance", "tree"):
            maps = [getattr(each, method) for each in found]
            shares = [100 * each["agent_routing"] for each in maps]
            first = sum(max(each, key=each.get) == "agent_routing" for each in maps)
            print(
                f"{decisions or 'all'} decisions, {method}: agent_routing has {np.mean(shares):.0f} ± "
                f"{stats.sem(shares):.0f}%, and is first in {first} of {repeats}",
                flush=True,
            )
    print(
        "alarms around a new rule:", *(alarms_around_a_new_rule(seed) for seed in range(repeats)), sep="\n  "
    )


if __name__ == "__main__":
    studies = {each.__name__: each for each in (coverage, monitors, routing)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", nargs="*", help=f"any of {', '.join(studies)}; all by default")
    for name in parser.parse_args().study or studies:
        studies.get(name, lambda name=name: parser.error(f"there is no study {name!r}"))()
