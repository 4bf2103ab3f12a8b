"""The speed of the contact centre and of the fits, in CPU time on one core.

    python -m benchmarks.engines [engines] [learned] [scale] [fits]

Contenders take turns over several rounds, so that a busy spell of the machine falls on all of them.
"""

import argparse
import time
from functools import partial

import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

from benchmarks import rivals
from benchmarks.fitting import fit_to
from benchmarks.rivals import AGENTS, GAPS, HORIZON, PATIENCE, SERVICES, WAITED
from twin.analysis.design import latin_hypercubes
from twin.models.base import Experiment
from twin.models.contact_center.model import ContactCenter
from twin.submodels.arrivals.rates import Rates
from twin.submodels.durations.table import HAZARDS, Durations

ROUNDS, INSTANCES, STACKS = 9, 64, 4
CLASSES, GROUPS = ("a", "b"), {"x": 4, "y": 4, "z": 5}
IDLE = [f"{group}.idle" for group in GROUPS]
QUEUES = [f"{name}.{what}" for what in ("waiting", "longest_wait") for name in CLASSES]


def centre(groups, learned=None, times=1):
    """The reference workload, so many `times` over; or with `learned` copulas and routing in its place."""
    instances, classes = dict(learned or {}), {}
    for name, gap, service in zip(CLASSES, GAPS, SERVICES, strict=True):
        instances[f"{name}_calls"] = Rates(np.full((INSTANCES, 1), times / gap), np.array([HORIZON]))
        classes[name] = {"arrivals": f"{name}_calls", "routing": "to_group" if learned else "priority"}
        for use, mean in (("service", service), ("patience", PATIENCE)):
            classes[name][use] = f"{name}_pair.{use}" if learned else f"{name}_{use}"
            instances[f"{name}_{use}"] = Durations(np.outer(np.full(INSTANCES, mean), HAZARDS))
    skills = {"skills": [list(CLASSES)], "routing": "to_class" if learned else "priority"}
    model = ContactCenter({"classes": classes, "groups": dict.fromkeys(groups, skills)})
    seats = [group for group, agents in groups.items() for _ in range(agents)]
    state = {
        "agents": {group: times * agents for group, agents in groups.items()},
        "waiting": times * [{"class": CLASSES[at % 2], "waited": each} for at, each in enumerate(WAITED)],
        "in_service": times
        * [{"class": CLASSES[at % 2], "group": each, "elapsed": 20.0 * at} for at, each in enumerate(seats)],
    }

    def run(replications, seed):
        design = latin_hypercubes(INSTANCES, STACKS, list(instances), np.random.default_rng(seed))
        design = design[: max(replications // 32, 1)]
        planned = model.read_state(state), 0.0, HORIZON, ["mean_wait_seconds"], instances, design, 32, seed
        return model.prepare(Experiment(*planned))(0, len(design)).ravel()

    return run


def pairs(rng, size, service=240.0):
    scores = rng.multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], size)
    patience, handling = stats.gamma.ppf(stats.norm.cdf(scores), 2, scale=[PATIENCE / 2, service / 2]).T
    return {"patience": patience, "service": handling}


def copulas_and_routing(estimator):
    rng, size = np.random.default_rng(1), 1000
    idle = rng.integers(4, size=(size, 3))
    queues = np.hstack([rng.integers(1, 6, size=(size, 2)), rng.exponential(60, (size, 2))])
    learning = {"kind": "classifier", "estimator": estimator}
    copula = {"kind": "copula", "parts": {"patience": "gamma", "service": "gamma"}}
    fits = {
        "to_group": fit_to(
            {**learning, "features": IDLE, "choices": list(GROUPS)},
            {**dict(zip(IDLE, idle.T, strict=True)), "choice": idle.argmax(axis=1)},
        ),
        "to_class": fit_to(
            {**learning, "features": QUEUES, "choices": CLASSES},
            {**dict(zip(QUEUES, queues.T, strict=True)), "choice": queues @ [-20, 20, -1, 1] > 0},
        ),
    }
    for name, service in zip(CLASSES, SERVICES, strict=True):
        fits[f"{name}_pair"] = fit_to(copula, pairs(rng, size, service))
    return {name: fitted.instances for name, fitted in fits.items()}


def _with_error(values, digits):
    return f"{np.mean(values):,.{digits}f} ± {stats.sem(values):,.{digits}f}"


def race(contenders):
    """`contenders` gives each one's function and its replications a round. Ratios are to the first."""
    speeds, waits = ({name: [] for name in contenders} for _ in range(2))
    for seed in range(ROUNDS + 1):
        for name, (run, replications) in contenders.items():
            began = time.process_time()
            found = run(replications, seed)
            # The first round compiles.
            if seed:
                speeds[name].append(len(found) / (time.process_time() - began))
                waits[name].append(found)
    print(f"{'':<34}{'replications a second':>24}{'first over this':>20}{'mean wait, s':>18}")
    for name, own in speeds.items():
        ratios, wait = np.divide(next(iter(speeds.values())), own), np.concatenate(waits[name])
        print(f"{name:<34}{_with_error(own, 0):>24}{_with_error(ratios, 2):>20}{_with_error(wait, 2):>18}")
    return {name: np.concatenate(each) for name, each in waits.items()}


def engines():
    waits = race(
        {
            "contact_center": (centre({"all": AGENTS}), 8192),
            "single-purpose loop": (rivals.with_loop, 32_000),
            "cimba": (rivals.with_cimba, 4000),
            "SimPy": (rivals.with_simpy, 300),
        }
    )
    for name, each in waits.items():
        if abs(stats.ttest_ind(each, waits["contact_center"], equal_var=False).statistic) > 4:
            raise SystemExit(f"{name} disagrees on the mean wait")


def learned():
    estimators = {
        "LogisticRegression": 8192,
        "DecisionTreeClassifier": 8192,
        "RandomForestClassifier": 2048,
        "bayesian_network": 2048,
        "GaussianNB": 32,
    }
    contenders = {"plain": (centre({"all": AGENTS}), 8192), "plain, three groups": (centre(GROUPS), 8192)}
    for name, replications in estimators.items():
        contenders[f"copulas, {name}"] = centre(GROUPS, copulas_and_routing(name)), replications
    race(contenders)


def scale():
    logistic = copulas_and_routing("LogisticRegression")
    for name, build in (
        ("plain", partial(centre, {"all": AGENTS})),
        ("learned", partial(centre, GROUPS, logistic)),
    ):
        race({name: (build(), 8192), f"{name}, ten times": (build(times=10), 2048)})


def fits():
    def durations(rng, size):
        return {"value": rng.gamma(2, 120, size)}

    def censored(rng, size):
        patience, wait = rng.gamma(2, 300, size), rng.exponential(300, size)
        return {"value": np.minimum(patience, wait), "censored": wait < patience}

    def decisions(rng, size):
        x, y = rng.normal(size=(2, size))
        return {
            "x": x,
            "y": y,
            "choice": x + y > rng.logistic(size=size),
            "value": np.exp(x + rng.normal(size=size)),
        }

    choosing = {"kind": "classifier", "features": ["x", "y"], "choices": ["no", "yes"]}
    cases = {
        **{
            kind: ({"kind": kind}, durations)
            for kind in ("exponential", "gamma", "weibull", "empirical", "auto")
        },
        **{f"{kind}, censored": ({"kind": kind}, censored) for kind in ("gamma", "lognormal")},
        "gamma, blocks": ({"kind": "gamma", "resample": "blocks"}, durations),
        "gamma, tied": ({"kind": "gamma", "tie": "log"}, durations),
        "lognormal, features": ({"kind": "lognormal", "features": ["x", "y"]}, decisions),
        "copula": ({"kind": "copula", "parts": {"patience": "gamma", "service": "gamma"}}, pairs),
        "logistic regression": (choosing, decisions),
        "decision tree": ({**choosing, "estimator": "DecisionTreeClassifier"}, decisions),
        "bayesian_network": ({**choosing, "estimator": "bayesian_network"}, decisions),
        "gaussian_process": (
            {"kind": "regressor", "features": ["x", "y"], "estimator": "gaussian_process"},
            decisions,
        ),
    }
    print(f"{'milliseconds a fit':<24}{'2,000 rows':>16}{'20,000 rows':>16}{'ratio':>16}")
    for name, (table, draw) in cases.items():
        took = np.empty((3, 2))
        for seed, column in np.ndindex(took.shape):
            columns, began = draw(np.random.default_rng(seed), (2000, 20_000)[column]), time.process_time()
            fit_to(table, columns)
            took[seed, column] = 1000 * (time.process_time() - began)
        few, many = took[1:].T
        print(
            f"{name:<24}{_with_error(few, 0):>16}{_with_error(many, 0):>16}{_with_error(many / few, 1):>16}"
        )


def main():
    studies = {each.__name__: each for each in (engines, learned, scale, fits)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", nargs="*", help=f"any of {', '.join(studies)}; all by default")
    chosen = parser.parse_args().study or list(studies)
    if unknown := set(chosen) - set(studies):
        parser.error(f"there is no study {unknown.pop()!r}")
    with threadpool_limits(1):
        for name in chosen:
            studies[name]()
            print(flush=True)


if __name__ == "__main__":
    main()
