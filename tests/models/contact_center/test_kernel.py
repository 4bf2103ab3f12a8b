"""The compiled centre against exact values and against the plain-Python reference."""

import math
import random
from dataclasses import replace
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from scipy import stats

from benchmarks.fitting import fit_to
from benchmarks.markov import mean_queue_lengths
from tests.models.contact_center.reference import HORIZON, replicate
from twin.core.errors import TwinError
from twin.models.base import Experiment
from twin.models.contact_center.model import ContactCenter
from twin.submodels.arrivals.rates import Rates
from twin.submodels.durations.joint import Joint
from twin.submodels.durations.table import HAZARDS, Durations
from twin.submodels.durations.varying import Conditional
from twin.submodels.periods import ByTime
from twin.submodels.surrogates import forms
from twin.submodels.surrogates.functions import Decisions, Functions
from twin.submodels.surrogates.inputs import FeatureEncoding

SIMPLE = {
    "classes": {"a": {"arrivals": "calls", "service": "service", "patience": "patience"}},
    "groups": {"g": {"skills": ["a"]}},
}
SKILLS = {"x": ["a"], "y": ["b"], "z": ["a", "b"]}
STATE = {
    "agents": {"x": 2, "y": 1, "z": 3},
    "waiting": [
        {"class": kind, "waited": waited} for kind, waited in (("b", 250), ("a", 200), ("a", 15), ("b", 5))
    ],
    "in_service": [
        {"class": kind, "group": group, "elapsed": elapsed}
        for kind, group, elapsed in (
            ("a", "x", 400),
            ("b", "y", 300),
            ("b", "y", 20),
            ("a", "z", 5),
            ("b", "z", 500),
        )
    ],
    "wrapping_up": [{"class": "a", "group": group, "elapsed": 40} for group in "xz"],
}


def table(*distributions):
    return Durations(np.array([each.isf(np.exp(-HAZARDS)) for each in distributions]))


def fixed(seconds):
    return Durations(np.full((1, len(HAZARDS)), float(seconds)))


def every(gap, instances=1):
    return Rates(np.full((instances, 1), 1 / gap), np.array([HORIZON]))


def linear(weights, biases):
    """Outputs that are linear in the features that `weights` names."""
    flags = [name.split("=") for name in weights if "=" in name]
    categories = {name: tuple(value for key, value in flags if key == name) for name, _ in flags}
    inputs = FeatureEncoding(tuple(name for name in weights if "=" not in name), categories)
    matrix = np.array([weights[name] for name in inputs.names], float).reshape(len(weights), len(biases))
    form = forms.network([(matrix, np.array(biases, float))])
    return Functions(inputs, np.zeros(len(weights)), np.ones(len(weights)), len(biases), (form,))


def decisions(choices, weights, biases=(0, 0), stochastic=False):
    return Decisions(linear(weights, biases), choices, stochastic, np.zeros((1, 1)))


def prepare(system, instances, state, kpis, replications, design=((0,),), zone="UTC"):
    model, design = ContactCenter(system, ZoneInfo(zone)), np.repeat(design, len(instances), axis=1)
    return model.prepare(
        Experiment(model.read_state(state), 0.0, HORIZON, kpis, instances, design, replications, 7)
    )


def run(system, instances, state, kpis, replications=20_000, **more):
    return prepare(system, instances, state, kpis, replications, **more)(0, 1)[0].T


def assert_mean(values, expected):
    assert abs(values.mean() - expected) <= 4 * stats.sem(values) + 1e-9


def markov():
    service, patience = table(stats.expon(scale=270)), table(stats.expon(scale=600))
    return {"calls": every(45), "service": service, "patience": patience}


@pytest.mark.parametrize(
    ("agents", "present", "exact"),
    [(6, 0, 1.0295), (6, 6, 1.4552), (6, 12, 2.7367), (6, 30, 7.9169), (7, 12, 1.7322)],
)
def test_exact_values_of_the_markov_chain(agents, present, exact):
    assert mean_queue_lengths(agents, 1 / 45, 270, 600)[present] == pytest.approx(exact, abs=1e-4)
    state = {
        "agents": agents,
        "in_service": [100] * min(present, agents),
        "waiting": [30] * (present - agents),
    }
    assert_mean(run(SIMPLE, markov(), state, ["mean_queue_length"], 60_000)[0], exact)


def plain_case():
    """Multi-skill, non-exponential and hot-started, with more busy than on duty in one group."""
    instances = {
        "a_calls": every(60),
        "b_calls": every(100),
        "a_patience": table(stats.weibull_min(1.6, scale=300)),
        "b_patience": table(stats.gamma(3, scale=150)),
        "a_service": table(stats.gamma(2, scale=100)),
        "b_service": table(stats.lognorm(0.8, scale=180)),
        "wrap_up": table(stats.uniform(10, 50)),
    }
    classes = {
        kind: {"arrivals": f"{kind}_calls", "patience": f"{kind}_patience", "service": f"{kind}_service"}
        for kind in "ab"
    }
    classes["a"]["wrap_up"] = "wrap_up"

    def draw(kind, arrived, rng):
        if kind == "a":
            return rng.weibullvariate(300, 1.6), rng.gammavariate(2, 100), rng.uniform(10, 60)
        return rng.gammavariate(3, 150), rng.lognormvariate(math.log(180), 0.8), 0.0

    reference = SimpleNamespace(
        gaps={"a": 60, "b": 100},
        skills=SKILLS,
        draw=draw,
        stretch=lambda contact, group, wait: 1.0,
        to_group=lambda kind, able, idle: able[0],
        to_contact=lambda group, able, now: min(able, key=lambda each: (each.kind, each.arrived)),
    )
    return (
        {"classes": classes, "groups": {name: {"skills": each} for name, each in SKILLS.items()}},
        instances,
        reference,
    )


def priorities(system, instances, reference):
    pass


def longest_wait(system, instances, reference):
    system["groups"]["z"]["routing"] = "longest_wait"
    reference.to_contact = lambda group, able, now: min(able, key=lambda each: each.arrived)


def counting_rules(system, instances, reference):
    system["groups"]["z"]["routing"] = "longest_queue"
    system["classes"]["a"]["routing"] = system["classes"]["b"]["routing"] = "most_idle"
    instances["a_calls"], reference.gaps["a"] = every(120), 120
    reference.to_group = lambda kind, able, idle: max(able, key=idle)
    reference.to_contact = lambda group, able, now: min(
        able, key=lambda one: (-sum(each.kind == one.kind for each in able), one.kind, one.arrived)
    )


def surrogates(system, instances, reference):
    system["groups"]["z"]["routing"], system["classes"]["a"]["routing"] = "agent", "contact"
    weights = {
        "a.waiting": [40, 0],
        "a.longest_wait": [1, 0],
        "b.waiting": [0, 90],
        "b.longest_wait": [0, 0.5],
    }
    instances["agent"] = decisions(("a", "b"), weights)
    # Group y has the highest score, but not the skill.
    instances["contact"] = decisions(("y", "z", "x"), {"z.idle": [0, 1, 0]}, (9, 0, 0.5))

    def to_contact(group, able, now):
        def merit(one):
            count = sum(each.kind == one.kind for each in able)
            return 40 * count + now - one.arrived if one.kind == "a" else 90 * count + (now - one.arrived) / 2

        return max(able, key=merit)

    reference.to_contact = to_contact
    reference.to_group = lambda kind, able, idle: able[-1] if kind == "a" else able[0]


def coin(system, instances, reference):
    system["groups"]["z"]["routing"], rng = "agent", random.Random(1)
    instances["agent"] = decisions(("b", "a"), {}, np.log([0.7, 0.3]), stochastic=True)

    def to_contact(group, able, now):
        wanted = "b" if rng.random() < 0.7 else "a"
        return min(able, key=lambda each: (each.kind != wanted, each.arrived))

    reference.to_contact = to_contact


def copula(system, instances, reference):
    """Those who outlast their wait have the longest services."""
    system["classes"]["b"] |= {"patience": "pair.patience", "service": "pair.service"}
    parts = {"patience": table(stats.lognorm(1, scale=90)), "service": table(stats.lognorm(0.8, scale=180))}
    instances["pair"], usual = Joint(parts, np.array([0.8])), reference.draw

    def draw(kind, arrived, rng):
        score = rng.gauss()
        pair = 90 * math.exp(score), 180 * math.exp(0.8 * (0.8 * score + 0.6 * rng.gauss())), 0.0
        return pair if kind == "b" else usual(kind, arrived, rng)

    reference.draw = draw


def features_and_periods(system, instances, reference):
    stretch = linear({"waited": [0.003], "group=z": [0.4]}, [-0.3])
    instances["b_service"] = Conditional(instances["b_service"], stretch, np.zeros((1, 1)))
    later, usual = Durations(instances["a_service"].tables / 2), reference.draw
    instances["a_service"] = ByTime(np.array([600.0, HORIZON]), (instances["a_service"], later))

    def draw(kind, arrived, rng):
        patience, service, wrap_up = usual(kind, arrived, rng)
        return patience, service / 2 if kind == "a" and arrived >= 600 else service, wrap_up

    reference.draw = draw
    reference.stretch = lambda contact, group, wait: (
        math.exp(0.003 * wait + 0.4 * (group == "z") - 0.3) if contact.kind == "b" else 1.0
    )


@pytest.mark.parametrize(
    "vary", [priorities, longest_wait, counting_rules, surrogates, coin, copula, features_and_periods]
)
def test_agrees_with_the_reference_simulator(vary):
    system, instances, reference = plain_case()
    vary(system, instances, reference)
    rng = random.Random(1)
    outcomes = [replicate(reference, STATE, rng) for _ in range(1200)]
    kpis = list(outcomes[0])
    for kpi, values in zip(kpis, run(system, instances, STATE, kpis), strict=True):
        truth = [each[kpi] for each in outcomes]
        assert abs(stats.ttest_ind(values, truth, equal_var=False, nan_policy="omit").statistic) < 4, kpi


def test_the_slow_path_decides_as_the_compiled_one():
    rng, (system, instances, _) = np.random.default_rng(1), plain_case()
    system["groups"]["z"]["routing"] = "agent"
    a, b = rng.integers(1, 25, (2, 3000))
    columns, outputs = {"a.waiting": a, "b.waiting": b, "choice": b >= 2}, []
    for estimator in ("DecisionTreeClassifier", "AdaBoostClassifier"):
        settings = {
            "kind": "classifier",
            "choices": ["a", "b"],
            "features": ["b.waiting"],
            "estimator": estimator,
        }
        instances["agent"] = fit_to(settings, columns, instances=1).instances
        outputs.append(run(system, instances, STATE, ["b.mean_wait_seconds"], 200))
    assert instances["agent"].functions.recipe is not None
    np.testing.assert_array_equal(*outputs)

    instances["agent"].functions.recipe.fitted[0].predict_proba = lambda inputs: 1 / 0
    with pytest.raises(TwinError, match="an estimator failed during the simulation"):
        run(system, instances, STATE, ["mean_wait_seconds"], 10)


def test_a_surrogate_that_allows_nothing_feasible_leaves_it_to_the_priorities():
    system, instances, _ = plain_case()
    plain = run(system, instances, STATE, ["mean_wait_seconds"], 200)
    system["classes"]["a"]["routing"] = "contact"
    instances["contact"] = decisions(("y", "z"), {}, (0, -np.inf))
    np.testing.assert_allclose(run(system, instances, STATE, ["mean_wait_seconds"], 200), plain)


def one_behind(service, elapsed, **more):
    """The wait of the only contact, behind one in service."""
    instances = {"calls": every(math.inf), "service": service, "patience": fixed(1e9)}
    state = {"agents": 1, "in_service": [elapsed] if elapsed is not None else 1, "waiting": [0]}
    return run(SIMPLE, instances, state, ["mean_wait_seconds"], 4000, **more)[0]


def test_what_remains_is_conditional_on_the_time_spent():
    gamma = stats.gamma(4, scale=25)
    left = one_behind(table(gamma), 150)
    assert stats.kstest(left, lambda time: 1 - gamma.sf(150 + time) / gamma.sf(150)).pvalue > 1e-3
    assert stats.kstest(one_behind(fixed(100), None), stats.uniform(0, 100).cdf).pvalue > 1e-3
    assert_mean(one_behind(table(stats.expon(scale=50)), 1e6), 50)
    assert 0 < one_behind(table(stats.uniform(50, 50)), 500).mean() < 100


def test_the_hour_is_read_on_the_local_clock():
    service = Conditional(fixed(100), linear({"hour": [0.1]}, [0]), np.zeros((1, 1)))
    assert one_behind(service, 0, zone="Asia/Kolkata")[0] == pytest.approx(100 * math.exp(0.55))


def test_a_case_by_hand():
    """Two free agents answer the longest waits at once. The third gives up; the last is taken at 100 s."""
    instances = {"calls": every(math.inf), "service": fixed(100), "patience": fixed(150)}
    state = {"agents": 2, "waiting": [10, 140, 60, 145]}
    kpis = ["mean_wait_seconds", "abandon_ratio", "service_level_ratio", "mean_queue_length"]
    found = run(SIMPLE, instances, state, kpis, 1)[:, 0]
    assert found == pytest.approx([(145 + 140 + 150 + 110) / 4, 1 / 4, 0, (90 + 100) / HORIZON])


def test_closed_and_idle_centres():
    kpis = ["abandon_ratio", "mean_queue_length"]
    ratio, queue = run(SIMPLE, markov(), {"agents": 0}, kpis)
    assert (ratio == 1).all()
    assert_mean(queue, 600 / 45 * (1 - (1 - math.exp(-3)) / 3))
    ratio, queue = run(SIMPLE, markov() | {"calls": every(math.inf)}, {"agents": 3}, kpis, 5)
    assert np.isnan(ratio).all() and not queue.any()


def test_a_surge_far_beyond_the_expected_finds_room():
    instances = {"calls": replace(every(45), spread=1.5), "service": fixed(1e9), "patience": fixed(1e9)}
    queue = run(SIMPLE, instances, {"agents": 0}, ["mean_queue_length"])[0]
    assert queue.max() > 500
    assert_mean(queue, HORIZON / 45 / 2)
    with pytest.raises(TwinError, match="check the counts"):
        run(SIMPLE, markov() | {"calls": every(1e-4)}, {"agents": 0}, ["mean_queue_length"])


def test_each_configuration_has_its_own_instances_and_streams_however_the_work_is_split():
    service, patience = table(*exponentials(100, 400)), table(*exponentials(600, 600))
    instances = {"calls": every(45, 2), "service": service, "patience": patience}
    simulation = prepare(
        SIMPLE, instances, {"agents": 6}, ["mean_queue_length"], 4000, design=[[1], [0], [1]]
    )
    whole = simulation(0, 3)
    np.testing.assert_array_equal(whole, np.concatenate([simulation(0, 1), simulation(1, 3)]))
    assert abs(np.corrcoef(whole[0, :, 0], whole[2, :, 0])[0, 1]) < 4 / math.sqrt(4000)
    for values, mean in zip(whole, (400, 100), strict=False):
        assert_mean(values[:, 0], mean_queue_lengths(6, 1 / 45, mean, 600)[0])


def exponentials(*means):
    return [stats.expon(scale=mean) for mean in means]


def test_paired_runs_stay_in_step():
    fewer, more = (run(SIMPLE, markov(), {"agents": each}, ["mean_queue_length"], 500)[0] for each in (6, 7))
    assert np.corrcoef(fewer, more)[0, 1] > 0.9
