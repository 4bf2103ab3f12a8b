import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import twin
from benchmarks import advice as study
from benchmarks.whatif import CENTRE
from examples.collecting_data import single_queue, three_nodes
from tests.decisions.support import SMALL, even_exponential, even_normal, total
from twin.core.errors import InputError
from twin.decisions.allocation import allocate, with_floor
from twin.decisions.plan import INFORMATION


def three(strategy):
    return st.lists(strategy, min_size=3, max_size=3).map(lambda each: np.array(each, float))


@settings(deadline=None, derandomize=True, max_examples=60)
@given(three(st.integers(0, 100)), three(st.integers(10, 40)), three(st.integers(0, 30)), st.integers(1, 25))
def test_the_allocation_is_as_good_as_the_best_of_all_splits(weights, have, room, budget):
    more = allocate(weights, have, room, np.ones(3), budget)
    splits = np.array(list(itertools.product(*(range(int(each) + 1) for each in room))))
    best = (weights / (have + splits[splits.sum(axis=1) <= budget])).sum(axis=1).min()
    assert (more <= room).all() and more.sum() == min(budget, room[weights > 0].sum())
    assert (weights / (have + more)).sum() <= 1.002 * best


def test_costs_that_differ_a_millionfold_are_spent_in_full():
    costs = np.array([1e3, 1e-3])
    more = allocate(np.ones(2), np.full(2, 10.0), np.full(2, np.inf), costs, 1e6)
    least = np.sqrt(costs).sum() ** 2 / (1e6 + 10 * costs.sum())
    assert more @ costs == pytest.approx(1e6) and (1 / (10 + more)).sum() == pytest.approx(least, rel=1e-3)


def test_a_floor_never_overspends():
    assert with_floor(np.array([0.5, 0.01]), np.full(2, 0.1)).tolist() == [0.5, 0.1]
    assert with_floor(np.array([0.98, 0.01]), np.full(2, 0.1)) == pytest.approx([0.9, 0.1])


SUM = {"a": even_normal(100, 4, 100), "b": even_normal(100, 2, 100), "idle": even_normal(100, 9, 100)}
EXACT = {"state": {"idle": 0}, "instances": 256, "stacks": 1, "replications": 4, "kpi": "total"}


@pytest.mark.parametrize("method", ["bootstrap", "taylor"])
def test_a_sum_of_normals_has_the_exact_contributions(method):
    found = twin.advise(total, SUM, budget=700, method=method, **EXACT)
    # 256 instances give a variance to about 5%.
    assert found.contributions == pytest.approx({"a": 0.16, "b": 0.04, "idle": 0}, rel=0.15, abs=1e-9)
    assert found.allocation == pytest.approx({"a": 500, "b": 200, "idle": 0}, rel=0.1)
    assert sum(found.allocation.values()) == 700
    assert found.input_variance_after == pytest.approx(16 / 600 + 4 / 300, rel=0.15)
    assert found.width_after < found.width_equal < found.width_now


def test_a_dear_observation_is_bought_less():
    more = twin.advise(total, SUM, budget=1500, costs={"a": 4}, method="taylor", **EXACT).allocation
    assert 4 * more["a"] + more["b"] == 1500
    assert more["a"] == pytest.approx(more["b"], rel=0.15)


def test_no_more_is_advised_than_a_window_holds():
    submodels = SUM | {"a": SUM["a"] | {"window": 150}}
    found = twin.advise(total, submodels, budget=700, **EXACT | SMALL)
    assert found.allocation == {"a": 50, "b": 650, "idle": 0}
    assert "submodels.a.window" in found.notes[0]


@pytest.mark.parametrize("method", ["bootstrap", "taylor"])
def test_tied_submodels_grow_together_and_their_errors_add(method):
    tied = {name: SUM[name] | {"tie": "rows"} for name in "ab"}
    found = twin.advise(total, tied, budget=200, method=method, **EXACT)
    assert found.allocation == {"a": 100, "b": 100}
    # Tied resamples are not stratified by their mean, so 256 give a variance to 9%.
    assert found.input_variance == pytest.approx((4 + 2) ** 2 / 100, rel=0.27)


def test_an_empirical_distribution_has_no_gradient():
    submodels = {"job": even_exponential(5, 50) | {"kind": "empirical"}}
    with pytest.raises(InputError, match=r"job \(empirical.*use the method bootstrap"):
        twin.advise(total, submodels, kpi="total", budget=10, method="taylor", **SMALL)
    assert twin.advise(total, submodels, kpi="total", budget=10, **SMALL).allocation == {"job": 10}


def test_nothing_is_advised_where_nothing_helps():
    found = twin.advise(
        total, {"job": even_exponential(5, 50)}, kpi="total", budget=10, state={"job": 0}, **SMALL
    )
    assert (found.allocation, found.width_now) == ({"job": 0}, 0)
    assert "more data would not help" in found.notes[0]


def test_following_the_advice_narrows_the_interval_as_promised():
    promised, found, *_ = np.array([study.promised_and_real(CENTRE, 700, 5000, seed) for seed in range(5)]).T
    assert np.mean(found / promised) == pytest.approx(1, abs=0.2)


def test_the_shares_of_a_single_queue():
    plan = single_queue.first_stage(replications=2)
    # The corners of the ranges, where the exact shares are 12/33 and 9/21. The standard error is 0.004.
    assert plan.shares["arrivals"] == pytest.approx((12 / 33, 9 / 21), abs=0.012)
    assert sum(plan.allocation.values()) + plan.reserve == single_queue.BUDGET
    for rates, published in zip(study.QUEUE_RATES, (0.423, 0.366), strict=True):
        assert single_queue.exact_share(*rates) == pytest.approx(published, abs=5e-4)
        # One run's share has a standard deviation of up to 0.015.
        assert single_queue.final_share(plan, *rates, 1, replications=1) == pytest.approx(
            published, abs=0.045
        )


def test_three_nodes_gain_over_equal_shares():
    rates, quick = study.NETWORK_RATES[2], {"instances": 16, "replications": 1}
    plan = three_nodes.first_stage(study.NETWORK_BUDGET, horizon="50h", **quick)
    counts = three_nodes.second_stage(plan, rates, 1, **quick | {"instances": 64})
    assert sum(counts.values()) == study.NETWORK_BUDGET and min(plan.allocation.values()) == 500
    assert 0.25 < three_nodes.gain(three_nodes.best_shares(rates, seed=2, replications=1), counts) < 0.41


@pytest.mark.parametrize(
    ("kind", "parameters", "frozen"),
    [
        ("exponential", (3.0,), lambda mean: stats.expon(scale=mean)),
        ("gamma", (2.5, 3.0), lambda shape, scale: stats.gamma(shape, scale=scale)),
        ("weibull", (1.5, 3.0), lambda shape, scale: stats.weibull_min(shape, scale=scale)),
        ("normal", (9.0, 2.0), stats.norm),
        ("lognormal", (1.0, 0.5), lambda mean, deviation: stats.lognorm(deviation, scale=np.exp(mean))),
    ],
)
def test_the_fisher_information_is_the_variance_of_the_score(kind, parameters, frozen):
    values, at = frozen(*parameters).ppf((np.arange(100_000) + 0.5) / 100_000), np.array(parameters)
    scores = np.array(
        [
            (frozen(*at + step).logpdf(values) - frozen(*at - step).logpdf(values)) / 2e-5
            for step in 1e-5 * np.eye(len(at))
        ]
    )
    assert INFORMATION[kind](*parameters) == pytest.approx(
        scores @ scores.T / len(values), rel=0.01, abs=1e-6
    )


UNKNOWN = {"a": {"kind": "exponential"}, "b": {"kind": "exponential"}}
RANGES = ["submodels.a.mean=90..99", "submodels.b.mean=1..10"]


def test_a_first_stage_takes_the_least_shares_or_the_floor():
    plan = twin.advise(
        total, UNKNOWN, kpi="total", budget=1000, ranges=RANGES, floor=0.03, **SMALL | {"replications": 32}
    )
    # A sample of 1,024 exponentials gives each slope to 3%.
    assert plan.shares["b"] == pytest.approx((0.01, 0.1), rel=0.13)
    assert plan.allocation == {"a": pytest.approx(900, abs=13), "b": 30}
    assert plan.notes == ["b is raised to the floor"]


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"ranges": RANGES[:1]}, "submodels.b has 0 of the 10.*or ranges"),
        ({"ranges": [RANGES[0], "submodels.b.rate=1..2"]}, "no parameter 'rate'"),
        ({"ranges": [RANGES[0], "submodels.b.mean=0..2"]}, "keep it above"),
        ({"ranges": [RANGES[0], "submodels.b.mean=3..2"]}, "not the range of a parameter"),
        ({"ranges": RANGES, "floor": 0.6}, "from 0 to 0.5"),
        ({"ranges": RANGES, "budget": 15}, "does not buy each submodel"),
        ({"ranges": RANGES, "budget": float("nan")}, "buys nothing"),
        ({"ranges": RANGES, "costs": {"c": 1}}, "choose from a, b"),
        ({"ranges": RANGES, "costs": {"a": 0}}, "positive number"),
        ({"ranges": RANGES, "method": "bootstrap"}, "needs data"),
        ({"floor": 0.1}, "give the parameters' ranges"),
    ],
)
def test_a_plan_that_cannot_be_made_says_why(arguments, said):
    with pytest.raises(InputError, match=said):
        twin.advise(total, UNKNOWN, **{"kpi": "total", "budget": 1000, **SMALL} | arguments)
