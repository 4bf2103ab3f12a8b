"""`twin.experiment`."""

import random
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import twin

RNG = np.random.default_rng(1)
WIDE, NARROW = RNG.normal(100, 20, 50), RNG.normal(50, 2, 50)
SUBMODELS = {"wide": {"kind": "normal", "data": WIDE}, "narrow": {"kind": "normal", "data": NARROW}}
SMALL = {"instances": 4, "stacks": 1, "replications": 3}


def total(state, submodels, horizon, rng):
    return {"total": submodels["wide"].draw() + submodels["narrow"].draw(), "never": None}


def test_the_interval_of_a_sum_of_means_is_the_textbook_one():
    found = twin.experiment(total, SUBMODELS, instances=256, stacks=2)
    forecast, error = found["total"], np.hypot(stats.sem(WIDE), stats.sem(NARROW))
    assert forecast.mean == pytest.approx(
        WIDE.mean() + NARROW.mean(), abs=4 * stats.sem(forecast.outputs.mean(axis=1))
    )
    assert np.ptp(forecast.confidence_interval) == pytest.approx(2 * 1.645 * error, rel=4 / 512**0.5)
    assert forecast.importance.variance["wide"] > 0.9
    assert forecast.outputs.shape == (512, 32) and (np.bincount(forecast.design["wide"]) == 2).all()
    assert found["never"].mean is None and np.isnan(found["never"].outputs).all()


def test_a_class_gets_the_system_and_each_replication_its_own_state():
    class Counter:
        def __init__(self, step):
            self.step = step

        def simulate(self, state, submodels, horizon, rng):
            state["seen"].append(self.step)
            return {"sum": sum(state["seen"]) + horizon}

    found = twin.experiment(
        Counter, SUBMODELS, system={"step": 2}, state={"seen": [1]}, horizon="1m", **SMALL
    )
    assert (found["sum"].outputs == 63).all()


def test_the_seed_decides_and_the_callers_generators_are_left_alone():
    def model(state, submodels, horizon, rng):
        return {"x": random.random() + np.random.normal()}

    random.seed(5), np.random.seed(5)
    first, same, other = (
        twin.experiment(model, SUBMODELS, seed=seed, **SMALL)["x"].outputs for seed in (1, 1, 2)
    )
    assert np.array_equal(first, same) and not np.isin(first, other).any()
    assert (random.random(), np.random.rand()) == (random.Random(5).random(), np.random.RandomState(5).rand())


def test_data_in_any_form_give_the_same(tmp_path):
    frame = pd.DataFrame({"Value": [*WIDE, None], "note": "x"})
    frame.to_csv(path := tmp_path / "wide.csv")
    forms = [
        WIDE,
        list(WIDE),
        frame,
        frame["Value"],
        {"value": WIDE},
        frame.to_dict("records"),
        path,
        str(path),
    ]
    means = {
        twin.experiment(total, SUBMODELS | {"wide": {"kind": "normal", "data": data}}, **SMALL)["total"].mean
        for data in forms
    }
    assert len(means) == 1


@pytest.mark.parametrize(
    ("returned", "said"),
    [
        (5, "the model returned 5; return a dict"),
        ({"other": 1}, "returned no KPI 'x', only 'other'"),
        ({"x": "7"}, "returned '7' for x"),
        ({"x": [1.0]}, "returned [1.0] for x"),
        ({"x": float("inf")}, "returned inf for x"),
    ],
)
def test_nonsense_from_a_model_is_refused(returned, said):
    with pytest.raises(twin.TwinError, match=re.escape(said)):
        twin.experiment(lambda *_: returned, SUBMODELS, kpis=["x"], **SMALL)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"model": lambda state: {}}, "cannot be called as simulate(state, submodels, horizon, rng)"),
        ({"model": "queue_network"}, "kpis is missing"),
        ({"replication": 5}, "did you mean 'replications'?"),
        ({"instances": 1}, "instances: 1 is not allowed"),
        ({"horizon": "soon"}, "horizon: 'soon'"),
        ({"submodels": {"a": {"kind": "gama"}}}, "did you mean 'gamma'?"),
        ({"submodels": {"a": {"kind": "gamma", "data": [1, 2]}}}, "submodels.a has 2 of the 10 observations"),
        (
            {"submodels": {"a": {"kind": "gamma", "data": [1, -2]}}},
            "submodels.a.data[1].value: -2 is negative",
        ),
        ({"submodels": {"a": {"kind": "gamma", "data": {"time": [1]}}}}, "there is no column 'value'"),
    ],
)
def test_a_wrong_argument_is_named(arguments, said):
    with pytest.raises(twin.TwinError, match=re.escape(said)):
        twin.experiment(**{"model": total, "submodels": SUBMODELS} | arguments)
