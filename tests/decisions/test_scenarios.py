import numpy as np
import pytest
from scipy import stats

import twin
from benchmarks.whatif import CENTRE, exact_queue
from examples.six_stations import six_stations
from tests.decisions.support import SMALL, even_exponential, even_normal, holds, total
from twin.core.errors import InputError
from twin.decisions.targets import Correction, observed_chance
from twin.models.base import KpiRange
from twin.settings.decisions import Target

SIZE = 20_000
AMPLE = {
    "calls": {"kind": "poisson", "data": {"start": [1.7e9], "end": [1.7e9 + 45 * SIZE], "count": [SIZE]}},
    "handling": even_exponential(270, SIZE),
    "patience": even_exponential(600, SIZE),
}
QUEUE = "mean_queue_length"


def test_the_exact_difference_between_six_and_seven_agents():
    found = twin.whatif(CENTRE.model, AMPLE, "state.agents.general=7", **CENTRE.options).kpis[QUEUE]
    assert holds(found.confidence_interval, 1.7322 - 2.7367)
    assert holds(found.scenario_interval, 1.7322)
    # With independent instances, the difference would be less certain than either side.
    assert np.ptp(found.confidence_interval) < np.ptp(found.scenario_interval)


def test_the_exact_difference_of_a_rush():
    found = twin.whatif(CENTRE.model, AMPLE, "submodels.calls.rate+=20%", **CENTRE.options).kpis[QUEUE]
    assert holds(found.confidence_interval, exact_queue(6, 1.2 / 45) - exact_queue(6))


def test_a_change_to_the_same_value_gives_exactly_nothing_and_says_so():
    found = twin.whatif(
        CENTRE.model, AMPLE, "state.agents.general=6", quantiles=f"{QUEUE}.p90", **CENTRE.options, **SMALL
    )
    assert {(each.difference, *each.confidence_interval) for each in found.kpis.values()} == {(0, 0, 0)}
    assert "no replication came out differently" in found.notes[0]


def test_the_system_of_a_users_model():
    def model(state, submodels, horizon, rng, overhead):
        return {"seconds": overhead + submodels["job"].draw() + rng.normal()}

    found = twin.whatif(
        model, {"job": even_exponential(5, 20)}, "system.overhead*=3", system={"overhead": 2}, **SMALL
    )
    assert found.kpis["seconds"].confidence_interval == pytest.approx((4, 4))


def test_a_kpi_that_the_change_makes_undefined_more_often():
    def model(state, submodels, horizon, rng):
        value = rng.random()
        return {"value": value if value < state["limit"] else None}

    def run(limit):
        job = {"job": even_exponential(5, 20)}
        return twin.whatif(model, job, f"state.limit={limit}", state={"limit": 1}, stacks=1).kpis["value"]

    # The pairs that are defined on both sides are all equal, so they alone would show no difference.
    lower, upper = run(0.5).confidence_interval
    assert abs((lower + upper) / 2 + 0.25) < upper - lower < 0.05
    assert (run(0).difference, run(0).scenario) == (None, None)


def test_a_difference_at_its_peak_is_covered():
    def model(state, submodels, horizon, rng):
        return {"gain": state["on"] * (rng.normal(0, 0.1) - (submodels["x"].mean() - 100) ** 2)}

    options, seeds = {"state": {"on": 0}, "stacks": 1, "replications": 2}, range(40)
    data = (
        {"x": {"kind": "normal", "data": np.random.default_rng(seed).normal(100, 10, 100)}} for seed in seeds
    )
    hits = [
        holds(twin.whatif(model, each, "state.on=1", **options).kpis["gain"].confidence_interval, 0)
        for each in data
    ]
    assert sum(hits) >= stats.binom.ppf(0.005, len(seeds), 0.9)


@pytest.mark.parametrize(("side", "sign"), [("at_least", -1), ("at_most", 1)])
def test_target_probabilities_match_the_normal_formulas(side, sign):
    # The mean is 100 with a standard error of 1, and one draw has a deviation of about 5.1.
    target = {"total": {side: 100 + sign, "probability": 0.8}}
    found = twin.whatif(total, {"x": even_normal(100, 5, 25)}, targets=target, instances=256, stacks=1)
    chances = found.targets["total"]
    for chance, deviation, error in ((chances.expected, 1, 0.02), (chances.observed, 26**0.5, 0.006)):
        assert chance.probability == pytest.approx(stats.norm.cdf(1 / deviation), abs=3 * error)
        assert chance.level == pytest.approx(100 + sign * 0.8416 * deviation, abs=0.3)


def test_a_value_on_the_target_meets_it():
    chance = observed_chance(Target(at_least=0.8, probability=0.75), np.array([0.7, 0.1 + 0.7, 0.9, 1.0]))
    assert (chance.probability, chance.level) == (0.75, pytest.approx(0.8))


def test_a_correction_opens_a_forecast_that_is_mostly_zero():
    values = np.maximum(stats.norm.ppf((np.arange(4000) + 0.5) / 4000) - 0.645, 0)
    correction = Correction(0.9, width=1.0, shift=3.0, longer=np.array([2.0, 4.0]))
    assert np.quantile(correction.applied(values, KpiRange(0)), [0.05, 0.5, 0.95]) == pytest.approx(
        [1, 3, 8], abs=0.02
    )
    assert not correction.applied(values * 0, KpiRange(0)).any()


def test_a_sweep_finds_the_least_number_of_agents():
    assert exact_queue(8) > 1 > exact_queue(9)
    found = twin.whatif(
        CENTRE.model,
        AMPLE,
        sweep="state.agents.general=6..12",
        targets={QUEUE: {"at_most": 1}},
        stacks=1,
        **CENTRE.options,
    ).sweep
    assert (found.least.expected, found.greatest.expected) == (9, 12)
    # One epoch varies, so to be as sure of it takes at least as many.
    met = {each.value: each.targets[QUEUE].observed.probability for each in found.points}
    assert met[found.least.observed] >= 0.8 > met[found.least.observed - 1]
    assert found.least.observed >= 9


def test_a_target_outside_the_kpis_range_is_refused():
    with pytest.raises(InputError, match="80 for service_level_ratio is outside 0 to 1"):
        twin.whatif(CENTRE.model, AMPLE, targets={"service_level_ratio": {"at_least": 80}}, **CENTRE.options)


def test_the_six_station_line():
    found, kpi = six_stations.sweep_the_repair(six_stations.observe(30, seed=1)), six_stations.KPI
    lower, upper = found.kpis[kpi].scenario_interval
    assert lower < found.targets[kpi].expected.level < found.kpis[kpi].present < upper
    levels = {each.value: each.targets[kpi].expected.level for each in found.sweep.points}
    assert list(levels.values()) == sorted(levels.values(), reverse=True)
    # With long repairs M4 sets the pace: five parts and a repair take 54 s.
    assert 0.9 * 5 * 3600 / 54 < levels[24] < 5 * 3600 / 54
    assert found.sweep.greatest.expected == max(value for value in levels if levels[value] >= 350)
