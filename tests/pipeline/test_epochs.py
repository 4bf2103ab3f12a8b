import json

import pytest

from benchmarks.systems import EPOCH, FROZEN, MARKOV, START
from tests.pipeline.support import KPI, Rig, messages
from twin.experiments.workers import Workers


def test_a_twin_says_what_it_lacks_until_it_can_forecast():
    rig, (first, second) = Rig(0), messages(2)
    first["observations"] = {"handling": [200, 300, 250]}
    assert rig.take(first).result is None
    lacks = rig.twin.standing().lacks
    assert lacks["calls"] == "needs one row of counts"
    assert "10" in lacks["handling"]
    assert rig.take(second).result.kpis[KPI].mean > 0
    assert rig.twin.standing().lacks == {}


def test_a_value_is_scored_against_the_forecast_made_for_it():
    rig, (first, second) = Rig(), messages(2)
    made, later = rig.take(first).result.kpis[KPI], rig.take(second).result.kpis[KPI]
    assert (later.observed.mean, later.observed.prediction_interval) == (made.mean, made.prediction_interval)
    assert (later.bias.estimate, later.bias.epochs) == (made.mean - second["kpis"][KPI], 1)
    for shares in (later.importance.tree, later.importance.variance):
        assert list(shares) == ["calls", "handling", "patience", "simulation_noise"]
        assert sum(shares.values()) == pytest.approx(1)


@pytest.mark.parametrize(("epochs_later", "scored"), [(0.85, 0), (0.91, 1), (1.09, 1), (1.15, 0), (2, 0)])
def test_only_a_forecast_from_one_epoch_earlier_counts(epochs_later, scored):
    first, second = messages(2)
    second["time"] = START + EPOCH * (1 + epochs_later)
    assert Rig().take(first, second).result.kpis[KPI].bias.epochs == scored


def test_snapshots_that_come_more_often_than_an_epoch_are_each_scored():
    centre = MARKOV.centre(1)
    assert Rig().take(*(centre.run(EPOCH / 3) for _ in range(10))).result.kpis[KPI].bias.epochs == 7


def test_a_late_snapshot_is_learned_from_and_replaces_no_forecast():
    rig, (first, second) = Rig(0), messages(2)
    second["observations"].pop("handling")
    rig.take(second)
    step = rig.take(first)
    assert (step.late, step.result) == (True, None)
    assert rig.twin.standing().time == START + 2 * EPOCH
    assert rig.twin.standing().submodels["handling"].observations == len(first["observations"]["handling"])


def test_results_depend_on_neither_workers_nor_restarts_nor_the_order_of_the_settings():
    run = messages(70, slower_from=30)
    usual = Rig(0)
    expected = usual.results(run)
    assert usual.told("drift_ended")

    reordered = {name: {"kind": kind} for name, kind in reversed(MARKOV.kinds.items())}
    with Workers(3) as workers:
        rig, results = Rig(0, workers=workers, submodels=reordered), []
        for message in run:
            results += rig.results([message])
            rig.restart()
    assert results == expected
    assert rig.events == usual.events


def test_the_seed_decides_the_draws():
    assert Rig(seed=1).results(messages(1)) != Rig(seed=2).results(messages(1))


@pytest.mark.parametrize(
    "exclude",
    [
        None,
        [{"from": "2026-01-01T05:00", "to": "2026-01-01T20:00"}],
        [{"cron": "0 5 * * thu", "lasting": "15h"}],
    ],
)
def test_excluded_epochs_are_not_learned_from_scored_or_alarmed_on(exclude):
    run = messages(40, slower_from=10)
    if exclude is None:
        run[10:] = [each | {"excluded": True} for each in run[10:]]
    rig = Rig(0, exclude=exclude or [])
    rig.take(*run[:10])
    before, rig.events = rig.twin.standing(), []
    after = rig.take(*run[10:]).result
    assert rig.events == []
    assert after.kpis[KPI].bias.epochs == before.result.kpis[KPI].bias.epochs
    assert after.submodels == before.submodels


def test_changed_settings_invalidate_only_what_they_must():
    run, rig = messages(12), Rig(retrain=FROZEN)
    before = rig.take(*run[:10]).result
    rig.twin.save()

    def after(**changes):
        return Rig(archive=dict(rig.archive), retrain=FROZEN, **changes).take(run[10]).result

    other_family = MARKOV.tables()["submodels"] | {"handling": {"kind": "gamma", "data": "given"}}
    refitted = after(submodels=other_family)
    assert {name: each.version for name, each in refitted.submodels.items()} == {
        "calls": 1,
        "handling": 2,
        "patience": 1,
    }
    assert refitted.submodels["handling"].observations > before.submodels["handling"].observations + 300
    more_kpis = after(kpis=[KPI, "abandon_ratio"]).kpis
    assert (more_kpis[KPI].bias.epochs, more_kpis["abandon_ratio"].bias.epochs) == (10, 0)
    assert after(epoch="1h").kpis[KPI].bias.epochs == 0


def spoiled(message, how):
    seen = message["observations"]
    if how == "constant":
        seen |= {"handling": [270] * 40, "patience": [{"value": 600, "censored": False}] * 40}
    elif how == "censored":
        seen |= {name: [{"value": 5, "censored": True}] * 40 for name in ("handling", "patience")}
    elif how == "missing":
        message |= {"observations": {"handling": [None] * 40}, "kpis": {KPI: None}}
    elif how == "zeros":
        seen |= {"handling": [0] * 40, "patience": [0] * 40}
        seen["calls"][0]["count"] = 0
    elif how == "outlier":
        seen["handling"].append(1e9)
        seen["patience"].append(1e9)
        message["kpis"][KPI] = 1e9
    elif how == "closed":
        message |= {"state": {"agents": {"general": 0}}, "kpis": {}}
        message["observations"] = {"calls": [seen["calls"][0] | {"count": 0}]}
    return message


@pytest.mark.parametrize("how", ["constant", "censored", "missing", "zeros", "outlier", "closed"])
@pytest.mark.parametrize("kind", ["exponential", "gamma", "empirical"])
@pytest.mark.parametrize("when", [0, 30])
def test_degenerate_data_neither_crash_nor_poison_later_epochs(how, kind, when):
    settings = {
        "submodels": {"calls": {"kind": "poisson"}, "handling": {"kind": kind}, "patience": {"kind": kind}},
        "kpis": [KPI, "mean_wait_seconds"],
        "retrain": {"schedule": "0 */6 * * *"},
    }
    run, rig = messages(62), Rig(0, **settings)
    run[when] = spoiled(run[when], how)
    results = [json.loads(each)["kpis"][KPI] for each in rig.results(run)[-12:]]
    observed = sum(each["observed"]["value"] for each in results)
    assert observed / 2 < sum(each["mean"] for each in results) < observed * 2
    assert all(each["prediction_interval"][1] < 30 for each in results)
    assert not rig.twin.standing().failed_fits
