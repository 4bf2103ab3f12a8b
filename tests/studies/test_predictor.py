import numpy as np
import pytest
from sklearn.tree import DecisionTreeRegressor

import twin
from examples.late_jobs import late_jobs

DATA = np.random.default_rng(0).exponential(10, 100)
JOB = {"job": {"kind": "exponential", "data": DATA}}


def long_jobs(state, submodels, horizon, rng):
    """Nothing tells them apart, so a predictor says "long" and is right with the chance exp(-4 / mean)."""
    return np.zeros((500, 1)), submodels["job"].draw(size=500) > 4


def test_the_scores_and_effects_are_the_exact_ones():
    submodels = {**JOB, "unused": {"kind": "gamma", "data": DATA}}
    found = twin.assess_predictor(
        long_jobs, submodels, score="accuracy", at={"job.mean": 7}, replications=20, instances=256
    )
    assert len(found.corners) == 8
    assert found.estimate.parameters["job.mean"] == pytest.approx(DATA.mean())
    for each in (found.estimate, found.at, *found.corners):
        assert each.mean == pytest.approx(
            np.exp(-4 / each.parameters["job.mean"]), abs=4 * each.deviation / 20**0.5
        )
    low, high = sorted({corner.parameters["job.mean"] for corner in found.corners})
    assert (high - low) / 2 == pytest.approx(DATA.std() / 10, rel=0.1)
    exact = dict.fromkeys(found.effects, 0) | {"job.mean": (np.exp(-4 / high) - np.exp(-4 / low)) / 2}
    assert found.effects == pytest.approx(exact, abs=4 * found.effect_error)
    assert found.at.differs
    assert any(corner.differs for corner in found.corners)
    # Shape and scale move together, so a gamma's mean stays within its two errors.
    means = [each.parameters["unused.shape"] * each.parameters["unused.scale"] for each in found.corners]
    assert means == pytest.approx([DATA.mean()] * 8, abs=2 * DATA.std() / 10)


def test_many_parameters_get_a_fraction_and_chance_is_not_called_a_difference():
    def unrelated(state, submodels, horizon, rng):
        features = rng.normal(size=(100, 1))
        return features, features[:, 0] + rng.normal(size=100)

    submodels = {f"job{each}": JOB["job"] for each in range(9)}
    found = twin.assess_predictor(
        unrelated, submodels, predictor=DecisionTreeRegressor(max_depth=3), replications=8, level=0.99
    )
    assert (found.score, len(found.corners), len(found.effects)) == ("r2", 32, 9)
    assert not any(corner.differs for corner in found.corners)
    assert found.predictor.predict([[1.0]]) == pytest.approx(1, abs=0.7)


def test_any_model_can_be_predicted_from_its_state():
    def clearing(state, submodels, horizon, rng):
        return {"seconds": submodels["job"].draw(size=len(state["waiting"])).sum()}

    sizes = np.arange(1, 61)
    states = [{"waiting": [{}] * size, "shift": "day"} for size in sizes]
    found = twin.assess_predictor(clearing, JOB, states=states, replications=20)
    assert found.estimate.mean == pytest.approx(
        sizes.var() / (sizes.var() + sizes.mean()), abs=4 * found.estimate.deviation / 20**0.5
    )


def test_the_late_jobs_study():
    """The source's F1 is 0.833, most moved by the arrivals, and 0.806 with more data."""
    few, many = late_jobs.study(500, replications=6), late_jobs.study(10_000, replications=6)
    for found, published in ((few, 0.833), (many, 0.806)):
        assert found.estimate.mean == pytest.approx(published, abs=4 * 0.025 / 6**0.5)
    assert next(iter(few.effects)) == "arrivals.mean"
    assert sum(each.differs for each in few.corners) > sum(each.differs for each in many.corners)


@pytest.mark.parametrize(
    ("model", "submodels", "options", "said"),
    [
        (
            long_jobs,
            {"job": {"kind": "empirical", "data": DATA}},
            {},
            "no parameters to vary; fit it with a family",
        ),
        (long_jobs, JOB, {"at": {"job.maen": 3}}, "did you mean 'job.mean'"),
        (long_jobs, JOB, {"at": {"job.mean": -3}}, "between 0 and inf"),
        (long_jobs, JOB, {"score": "f2"}, "no score 'f2'"),
        (long_jobs, JOB, {"predictor": "LogisticRegresion"}, "did you mean 'LogisticRegression'"),
        (long_jobs, JOB, {"replications": 1}, "give 2 or more"),
        (long_jobs, JOB, {"above": 3}, "states is missing"),
        (lambda *_: {"wait": 1}, JOB, {}, r"return \(features, outcomes\)"),
        (lambda *_: ([[1], [2]], [True, True]), JOB, {}, "nothing to predict"),
        (lambda *_: {"wait": 1}, JOB, {"states": [{}] * 3}, "give 10 or more"),
        (lambda *_: {"wait": 1}, JOB, {"states": [{}] * 10}, "differ in no number"),
    ],
)
def test_mistakes(model, submodels, options, said):
    with pytest.raises(twin.TwinError, match=said):
        twin.assess_predictor(model, submodels, **options)
