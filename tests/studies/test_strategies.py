import numpy as np
import pytest
from scipy import optimize

import twin
from examples.viral_load import viral_load

QUICK = {"instances": 32, "stacks": 1, "replications": 2}


def mean_job(state, submodels, horizon, rng):
    return {"mean": submodels["job"].draw(size=2000).mean()}


def test_amounts_give_the_variance_of_a_mean():
    data = np.random.default_rng(0).gamma(2, 5, 300)
    amounts = {"50": {"job": 50}, "as it is": {}}
    submodels = {"job": {"kind": "gamma", "data": data}}
    found = twin.compare_strategies(mean_job, submodels, strategies=amounts, repeats=40, **QUICK)["mean"]
    assert found.truth == pytest.approx(data.mean(), rel=0.005)
    for each, size in zip(found.strategies.values(), (50, 300), strict=True):
        assert each.input_variance == pytest.approx(data.var() / size, abs=4 * each.input_variance_error)
        assert each.coverage == pytest.approx(0.9, abs=3 * (0.09 / 40) ** 0.5)
        assert abs(each.bias) < 4 * each.bias_error
    assert found.best == "as it is"


def test_subjects_are_drawn_and_resampled_whole():
    rng = np.random.default_rng(0)
    values = 20 + rng.normal(0, 2, (60, 1)) + rng.normal(0, 1, (60, 30))
    data = {"value": values.ravel(), "person": np.repeat(np.arange(60), 30)}
    submodels = {"job": {"kind": "normal", "resample": "groups", "group_by": "person", "data": data}}
    amounts = {each: {"job": each} for each in ("10x20", "100x2")}
    found = twin.compare_strategies(mean_job, submodels, strategies=amounts, repeats=20, **QUICK)["mean"]
    between, within = values.mean(axis=1).var(), values.var(axis=1).mean()
    for each, (people, visits) in zip(found.strategies.values(), ((10, 20), (100, 2)), strict=True):
        bootstrapped = (between + within / visits) / people * (1 - 1 / people)
        assert each.input_variance == pytest.approx(bootstrapped, abs=4 * each.input_variance_error)
    assert found.best == "100x2"


def test_an_amount_of_arrivals_is_their_number():
    def count(state, submodels, horizon, rng):
        return {"count": len(submodels["calls"].times())}

    calls = {"kind": "poisson", "data": {"start": [1.7e9], "end": [1.7e9 + 1800], "count": [1000]}}
    found = twin.compare_strategies(
        count, {"calls": calls}, strategies={"": {"calls": 100}}, repeats=20, **QUICK
    )
    each = found["count"].strategies[""]
    assert each.input_variance == pytest.approx(1000**2 / 100, abs=4 * each.input_variance_error)


def test_a_biased_strategy_loses_despite_its_small_variance():
    strategies = {
        "fair": lambda rng: {"job": rng.exponential(10, 60)},
        "short ones": lambda rng: {"job": np.sort(rng.exponential(10, 600))[:500]},
    }
    found = twin.compare_strategies(
        mean_job,
        {"job": {"kind": "exponential"}},
        strategies=strategies,
        truth={"mean": 10},
        repeats=8,
        metamodel={"points": 10, "replications": 2},
    )["mean"]
    fair, short = found.strategies.values()
    assert short.input_variance < fair.input_variance / 10
    assert (short.coverage, found.best) == (0, "fair")


def test_an_estimator_of_ones_own_is_given_whole_subjects():
    def collect(rng):
        return {
            "own": {
                "who": np.repeat(list("abcdefghijklmnopqrst"), 3),
                "value": np.repeat(rng.normal(size=20), 3),
            }
        }

    def fit(data):
        assert (data["who"] == np.repeat(np.arange(20), 3)).all()
        assert not np.ptp(data["value"].reshape(20, 3), axis=1).any()
        return {"mean": data["value"].mean()}

    found = twin.compare_strategies(
        lambda state, submodels, horizon, rng: submodels["own"],
        {"own": {"fit": fit, "group_by": "who"}},
        strategies={"": collect},
        truth={"mean": 0},
        repeats=40,
        **QUICK,
    )["mean"].strategies[""]
    assert found.input_variance == pytest.approx(19 / 400, abs=4 * found.input_variance_error)


def test_the_viral_load_fit_recovers_the_truth():
    data = viral_load.collect(300, 7, np.random.default_rng(0))["load"]
    columns = [data[name].reshape(300, 7).T[:, :, None] for name in ("day", "value")]
    found, truth = (np.array(list(each.values())) for each in (viral_load.fit(data), viral_load.TRUE))
    for each in (found, truth):
        each[viral_load.POSITIVE] = np.log(each[viral_load.POSITIVE])
    scores = viral_load.likelihood(truth, *columns)[1]
    errors = np.sqrt(np.diag(np.linalg.inv(scores.T @ scores)))
    assert (abs(found - truth) < 4 * errors).all()
    slopes = optimize.approx_fprime(truth, lambda at: viral_load.likelihood(at, *columns)[0].sum(), 1e-6)
    assert (abs(slopes - scores.sum(axis=0)) < 0.2 * np.linalg.norm(scores, axis=0)).all()


def test_the_viral_load_study_runs():
    found = viral_load.study(2, instances=20)
    assert len(found) == 22
    # The source has 32 to 40 for one test and 3.7 to 4.8 for three; six repeats are good to about 25%.
    one, three = (
        np.mean([each.input_variance for each in found[kpi].strategies.values()])
        for kpi in ("day_3", "day_3_5_7")
    )
    assert 14e-4 < one < 70e-4
    assert three < one / 3


JOB = {"job": {"kind": "gamma", "data": range(1, 30)}}
BY_FEATURE = {
    "job": {
        "kind": "regressor",
        "features": ["size"],
        "resample": "groups",
        "group_by": "size",
        "data": {"value": range(20), "size": range(20)},
    }
}
OWN = {"job": {"fit": lambda data: {"mean": np.nan}}}


@pytest.mark.parametrize(
    ("submodels", "strategy", "truth", "said"),
    [
        (JOB, {"jobs": 20}, None, "the strategy 'a': there is no submodel 'jobs'; did you mean 'job'"),
        (JOB, {"job": 2.5}, None, "job=2.5 is not an amount"),
        (JOB, {"job": "5x4"}, None, 'needs subjects; give it resample = "groups"'),
        (BY_FEATURE, {"job": "5x4"}, None, "has 'size' as a feature"),
        (JOB, {"job": 3}, None, "the strategy 'a': submodels.job has 3 of the 10"),
        (JOB, {"job": 30_000}, None, "raise its window"),
        (JOB, {"job": 20}, {"mean": 1}, "leave out truth"),
        (JOB, lambda rng: {}, None, "give truth"),
        (JOB, lambda rng: {}, {"mean": 1}, "no data for 'job'"),
        (JOB, lambda rng: {}, {"mean": None}, "give its true value"),
        (OWN, {"job": 20}, None, "or use a kind"),
        (OWN, lambda rng: {"job": {"value": range(9)}}, {"mean": 1}, "return a dict of finite numbers"),
    ],
)
def test_mistakes(submodels, strategy, truth, said):
    with pytest.raises(twin.TwinError, match=said):
        twin.compare_strategies(
            mean_job,
            submodels,
            strategies={"a": strategy},
            truth=truth,
            kpis=["mean"],
            instances=4,
            replications=2,
        )
