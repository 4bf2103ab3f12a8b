"""Every sort of submodel through the real pipeline, and the examples that are made of them."""

from dataclasses import replace

import numpy as np
import pytest

import twin
from benchmarks.fitting import fit_to, rows_of, submodel_of
from benchmarks.submodels import CASES, FROZEN, Lone, alarms_around_a_new_rule, routing_importance
from examples.contact_centres import study
from examples.contact_centres.real import OPENING, PLANS, Centre, days
from examples.synthetic import study as synthetic
from twin.core import serial
from twin.settings.twins import Design
from twin.submodels.sampling import sampler


def timed(rng, size, change):
    return {**CASES["auto"].draw(rng, size, change), "time": np.sort(rng.uniform(0, 86_400, size))}


BY_PERIOD = replace(CASES["auto"], table={"kind": "gamma", "periods": ["00:00", "12:00"]}, draw=timed)
ALL = {**CASES, "periods": BY_PERIOD}


@pytest.mark.parametrize("name", ALL)
def test_it_forecasts_notices_a_change_and_is_retrained(name):
    lone = Lone(ALL[name], 150, 1, instances=12, level=0.999, retrain={"schedule": "never"})
    lower, upper = lone.epoch(forecast=True)[0].kpis["read"].confidence_interval
    assert lower < ALL[name].truth < upper
    assert not any(lone.epoch()[1] for _ in range(10))
    events = []
    while "retraining_promoted" not in events and lone.time < 60 * 1800:
        events += lone.epoch(change=1)[1]
    assert events[0] == "drift_began" and "retraining_promoted" in events
    result = lone.epoch(change=1, forecast=True)[0]
    assert result.submodels["it"].version == 2 and not result.submodels["it"].drift.firing
    assert result.kpis["read"].importance.variance["it"] > 0.5


@pytest.mark.parametrize("name", ALL)
def test_it_comes_back_from_storage_the_same(name):
    case, submodel = ALL[name], submodel_of(ALL[name].table)
    columns = case.draw(np.random.default_rng(1), 60, 0)
    fitted, rows = fit_to(case.table, columns, instances=3), rows_of(submodel, columns)
    restored = submodel.restore(serial.dump(fitted))
    assert serial.dump(restored) == serial.dump(fitted)
    assert restored.describe() == fitted.describe() and restored.loss(rows) == pytest.approx(
        fitted.loss(rows)
    )
    assert np.isfinite(restored.compare(rows).model).all()
    first, second = (
        case.read(sampler(each.for_epoch(0, 1800, rows), 2, None)) for each in (fitted, restored)
    )
    assert first == pytest.approx(second)


def test_a_change_in_one_period_is_named_and_spares_the_others():
    def mornings(rng, size, change):
        columns = timed(rng, size, 0)
        columns["time"] /= 2 if change else 1
        columns["value"] *= np.where(columns["time"] > 43_200, 10, 1 + 2 * change)
        columns["time"] -= 0 if change else 86_400  # The data file is of the day before the first snapshot.
        return columns

    lone = Lone(replace(BY_PERIOD, draw=mornings), 400, 1, instances=4, retrain={"schedule": "never"})
    result = next(lone.twin.standing() for _ in range(9) if "drift_began" in lone.epoch(1)[1])
    assert result.submodels["it"].drift.episode.message.startswith("it (from 00:00) has run")
    assert any("retraining_promoted" in lone.epoch(1)[1] for _ in range(9))
    lone.time = 60_000.0
    assert lone.epoch(forecast=True)[0].kpis["read"].mean == pytest.approx(1000, rel=0.2)


def test_a_healthy_surrogate_keeps_its_false_alarm_rate():
    """1,200 epochs at a budget of one in 100 allow 9.6 alarms; 19 is three standard errors more."""
    budget = {"epochs_between_false_alarms": 100}
    lones = [Lone(CASES["tree"], 200, seed, instances=2, retrain=FROZEN, drift=budget) for seed in range(12)]
    assert sum("drift_began" in lone.epoch()[1] for lone in lones for _ in range(100)) <= 19


def test_a_starved_routing_surrogate_rises_to_the_top():
    sizes = {"history": 5, "design": Design(instances=24, stacks=3, replications=16)}
    fed, starved = (routing_importance(1, decisions, **sizes).variance for decisions in (None, 15))
    assert max(starved, key=starved.get) == "agent_routing" != max(fed, key=fed.get)


def test_a_new_routing_rule_sets_off_that_monitor():
    ((epoch, submodel),) = alarms_around_a_new_rule(1, history=3, design=Design(instances=2))
    assert submodel == "agent_routing" and 0 < epoch <= 18


def test_the_skilled_centres_twin_agrees_with_the_real_one():
    trial = study.Trial("skilled", list(days(PLANS["skilled"], 6, 1)), 1)
    state = Centre(PLANS["skilled"], OPENING + 10_800, 1).run()["state"]
    runs = (Centre(PLANS["skilled"], OPENING + 12_600, seed, state).run() for seed in range(300))
    truth = np.array([each["kpis"]["two.mean_wait_seconds"] for each in runs])
    means = np.nanmean(trial.run(state, OPENING + 12_600, trial.fits, 4, 200)[0], axis=1)
    assert abs(means.mean() - truth.mean()) < 4 * np.sqrt(means.var() + truth.var() / len(truth))


def test_the_synthetic_models_interval_widens_with_its_sources():
    assert pytest.approx(49.133, abs=1e-3) == synthetic.TRUTH
    sizes = {"state": {"draws": 5000}, "instances": 32, "stacks": 1, "replications": 1}
    held, free = (
        twin.experiment(synthetic.model, synthetic.submodels(1, uncertain=each), **sizes)["Y"].outputs
        for each in ((), synthetic.NAMES)
    )
    assert free.std() > 4 * held.std()
