"""The metamodel as a twin's method, live and in the library."""

import json

import numpy as np
import pytest
from scipy import stats

import twin
from benchmarks.metamodel import long_run, one_repeat, running_twin
from benchmarks.systems import EPOCH, MARKOV, feed, slow_down
from examples.biomanufacturing import cell_culture, protein_batch
from twin.core.results import NOISE, to_json

SMALL = {"points": 20, "replications": 8}


def test_a_restarted_twin_goes_on_as_if_it_had_not_stopped():
    centre, archive = MARKOV.centre("restart"), {}
    messages = [centre.run(EPOCH) for _ in range(5)]
    steady, first = MARKOV.twin(200, 1, metamodel=SMALL), MARKOV.twin(200, 1, archive, metamodel=SMALL)
    expected = [to_json(feed(*steady, each)[0].result) for each in messages]
    for each in messages[:3]:
        feed(*first, each)
    first[1].save()
    again = MARKOV.twin(200, 1, archive, metamodel=SMALL)
    assert [to_json(feed(*again, each)[0].result) for each in messages[3:]] == expected[3:]

    found = json.loads(expected[-1])["kpis"][MARKOV.kpi]
    assert found["bias"]["epochs"] == 4
    assert found["confidence_interval"] == pytest.approx(found["metamodel"]["ci_plus"], rel=0.02)
    for method in ("tree", "variance", "shapley"):
        assert set(found["importance"][method]) == {"calls", "handling", "patience", NOISE}
        assert sum(found["importance"][method].values()) == pytest.approx(1)


def test_the_method_can_change_between_runs():
    centre, archive, direct = MARKOV.centre("change"), {}, {"design": {"stacks": 1, "replications": 4}}
    for changes in (direct, {"metamodel": SMALL}, direct):
        running = MARKOV.twin(200, 1, archive, **changes)
        found = [feed(*running, centre.run(EPOCH))[0].result.kpis[MARKOV.kpi] for _ in range(2)][-1]
        running[1].save()
        assert found.bias.epochs >= 1
        assert (found.importance.shapley is None) == (found.metamodel is None) == (changes is direct)


def test_the_intervals_of_a_running_twin_hold_their_level():
    confidence, prediction, _, alarms = np.array(
        [running_twin(2000, seed, 7, **SMALL) for seed in range(12)]
    ).T
    assert confidence.mean() > 0.9 - 3 * confidence.std(ddof=1) / 12**0.5
    assert prediction.mean() == pytest.approx(0.9, abs=3 * (0.09 / 84) ** 0.5)
    assert not alarms.any()


def test_the_kpis_monitor_still_catches_a_change():
    centre, running = MARKOV.centre("drift"), MARKOV.twin(2000, 1, metamodel=SMALL)
    slow_down(centre, 1.6)
    unexplained = ({**centre.run(EPOCH), "observations": {}} for _ in range(40))
    assert any(event.kpi == MARKOV.kpi for each in unexplained for event in feed(*running, each)[1])


@pytest.mark.parametrize(
    ("process", "budget", "truth"), [(protein_batch, 2000, 122.1), (cell_culture, 2000, 10.53)]
)
def test_the_published_processes(process, budget, truth):
    mean, error = long_run(process, 200_000)
    assert mean == pytest.approx(truth, abs=4 * error)
    # One data set's widths vary by a tenth against each other, so they are averaged over several.
    repeats = [one_repeat(process, 20, budget, seed) for seed in range(4)]
    intervals, variances = repeats[0]
    zero, plus, widened, direct = np.mean([np.ptp(each, axis=1) for each, _ in repeats], axis=0)
    assert zero < plus < widened < direct / 2
    assert abs(intervals[1].mean() - mean) < np.ptp(intervals[1])  # About four standard errors.
    assert sorted(process.INPUTS)[variances.argmax()] == "growth"


def total(state, submodels, horizon, rng):
    return {"total": sum(each.draw(size=200).mean() for each in submodels.values()), "never": None}


def test_the_library_gives_each_submodel_the_variance_of_its_mean():
    rng = np.random.default_rng(0)
    data = {"short": rng.gamma(4, 1, 50), "long": rng.gamma(4, 2, 50)}
    submodels = {
        "short": {"kind": "empirical", "data": data["short"]},
        "long": {"kind": "gamma", "data": data["long"]},
    }
    found = twin.experiment(total, submodels, metamodel={"points": 30, "replications": 20}, instances=512)
    exact = {name: values.var() / 50 for name, values in data.items()}
    # The variance of 4,096 resamples is 2% off, and the simulation adds about 4% to that.
    assert found["total"].metamodel.model_variance == pytest.approx(sum(exact.values()), rel=0.15)
    assert found["total"].importance.shapley["long"] == pytest.approx(
        exact["long"] / sum(exact.values()), abs=0.06
    )
    assert found["total"].outputs.shape == (30, 20)
    assert found["never"].metamodel is None


def test_tied_submodels_vary_together_and_share_their_effect():
    values = np.random.default_rng(0).gamma(4, 1, 100)
    submodels = {name: {"kind": "exponential", "data": values, "tie": "job"} for name in ("one", "other")}
    found = twin.experiment(total, submodels, metamodel={"points": 30, "replications": 50}, instances=512)[
        "total"
    ]
    assert found.metamodel.model_variance == pytest.approx(4 * values.var() / 100, rel=3 * (2 / 512) ** 0.5)
    assert found.importance.shapley["one"] == found.importance.shapley["other"]


@pytest.mark.parametrize(
    ("submodels", "options", "said"),
    [
        (
            {"job": {"kind": "regressor", "features": ["size"]}},
            {},
            "'job' is a function of features; use the direct",
        ),
        (
            {f"job{each}": {"kind": "gamma"} for each in range(5)},
            {},
            "too few for 5 submodels; give 12 or more",
        ),
        ({"job": {"kind": "gamma"}}, {"level": 0.99}, "give 200 or more"),
    ],
)
def test_where_it_does_not_apply_it_says_so(submodels, options, said):
    with pytest.raises(twin.TwinError, match=said):
        twin.experiment(total, submodels, metamodel={"points": 10}, **options)


def test_what_if_gives_the_metamodels_interval_as_the_forecast_does():
    def job(state, submodels, horizon, rng):
        return {"seconds": submodels["job"].draw(size=state["jobs"]).sum()}

    data = np.random.default_rng(1).gamma(4, 15, size=30)
    submodels, options = {"job": {"kind": "gamma", "data": data}}, {"state": {"jobs": 2}, "metamodel": {}}
    forecast = twin.experiment(job, submodels, **options)["seconds"]
    present = twin.whatif(job, submodels, **options).kpis["seconds"]
    assert present.scenario_interval == forecast.confidence_interval
    # One more job adds one job's mean, whose interval is Student's.
    more = twin.whatif(job, submodels, "state.jobs += 1", **options | {"metamodel": {"replications": 400}})
    reach = stats.t.ppf(0.95, 29) * stats.sem(data)
    lower, upper = more.kpis["seconds"].confidence_interval
    assert (lower, upper) == pytest.approx((data.mean() - reach, data.mean() + reach), abs=reach / 3)
