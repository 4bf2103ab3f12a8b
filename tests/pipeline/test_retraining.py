import numpy as np
import pytest

from benchmarks.systems import EPOCH, FROZEN, MARKOV, START
from tests.pipeline.support import Rig, messages
from twin.core.errors import InputError
from twin.core.rows import Rows
from twin.submodels.durations.fitted import FittedDuration


def retrain(rig, name="handling"):
    rig.twin.request_retraining(name)
    [event] = rig.twin.between_epochs()
    return event


def with_handling(rig, factor):
    rows = rig.files["handling"]
    rig.files["handling"] = Rows(rows.names, rows.values * factor)


def test_the_schedule_runs_on_the_snapshots_clock_in_the_twins_zone():
    rig = Rig(timezone="Asia/Tokyo", retrain={"schedule": "0 12 * * *", "on_drift": False})
    rig.take(*messages(60))
    requests = [each for each in rig.told("retraining_requested") if each.submodel == "calls"]
    assert [(each.trigger, (each.time - START) / 3600) for each in requests] == [
        ("schedule", 3),
        ("schedule", 27),
    ]


def test_frozen_submodels_stay_as_they_are():
    rig = Rig(0, retrain=FROZEN)
    rig.take(*messages(60, slower_from=20))
    assert rig.told("drift_began")
    assert not rig.told("retraining_requested")
    assert rig.version("handling") == 1


def test_a_thin_first_fit_is_challenged_as_the_data_grow():
    rig = Rig(0, retrain={"schedule": "@yearly"})
    rig.take(*messages(30))
    assert {each.trigger for each in rig.told("retraining_promoted")} == {"growth"}
    assert all(each.observations > 400 for each in rig.twin.standing().submodels.values())


def test_a_challenger_that_predicts_recent_data_worse_is_rejected():
    rig, run = Rig(retrain=FROZEN), messages(30)
    for message in run[:20]:
        message["observations"]["handling"] = [20.0] * 8
    for message in run[20:]:
        message["observations"]["handling"] = message["observations"]["handling"][:8]
    rig.take(*run)
    assert (retrain(rig).kind, rig.version("handling")) == ("retraining_rejected", 1)


def test_with_nothing_new_there_is_no_contest():
    rig = Rig(retrain=FROZEN)
    assert "no new data since its last fit" in retrain(rig).message


def test_a_changed_data_file_is_picked_up_and_a_rollback_undoes_it():
    rig, run = Rig(retrain=FROZEN), [each | {"observations": {}} for each in messages(3)]
    rig.take(run[0])
    with_handling(rig, 2)
    assert retrain(rig).kind == "retraining_promoted"
    assert rig.take(run[1]).result.submodels["handling"].version == 2
    rig.restart()
    [event] = rig.twin.rollback("handling", None)
    assert (event.kind, event.version) == ("rolled_back", 1)
    means = [each.take(run[2]).result.kpis[MARKOV.kpi].mean for each in (rig, Rig(retrain=FROZEN))]
    assert means[0] == means[1]


def test_only_so_many_versions_are_kept_and_a_rollback_names_them():
    rig = Rig(retrain=FROZEN | {"keep_versions": 2})
    rig.take(messages(1)[0] | {"observations": {}})
    for _ in range(3):
        with_handling(rig, 2)
        retrain(rig)
    with pytest.raises(InputError, match="at version 4 and keeps no other version 1; others kept: 3"):
        rig.twin.rollback("handling", 1)
    with pytest.raises(InputError, match="did you mean 'handling'"):
        rig.twin.rollback("handlng", 1)


def test_a_failed_fit_leaves_the_champion_and_is_reported():
    rig, (first, second) = Rig(retrain=FROZEN), messages(2)
    rig.take(first)
    file = rig.files.pop("handling")
    assert retrain(rig).kind == "retraining_failed"
    assert rig.take(second).result.submodels["handling"].version == 1
    assert list(rig.twin.standing().failed_fits) == ["handling"]
    rig.files["handling"] = file
    retrain(rig)
    assert not rig.twin.standing().failed_fits


def test_a_submodel_is_fitted_on_its_latest_observations_only_and_stores_few_more():
    submodels = {name: {"kind": kind, "window": 100} for name, kind in MARKOV.kinds.items()}
    rig, run = Rig(0, submodels=submodels, retrain=FROZEN), messages(30)
    run[-1]["observations"]["handling"] = np.random.default_rng(0).exponential(5, 100).tolist()
    rig.take(*run)
    assert retrain(rig).kind == "retraining_promoted"
    assert rig.twin.standing().submodels["handling"].observations == 100
    assert sum(key.startswith("observations/handling/") for key in rig.archive) <= 2
    assert rig.twin.standing().time == START + 30 * EPOCH


@pytest.mark.parametrize("when", ["30 16", "0 17"])
def test_a_schedule_that_meets_a_rising_alarm_does_not_end_it_where_drift_is_not_to_retrain(when):
    rig = Rig(retrain={"schedule": f"{when} * * *", "on_drift": False})
    rig.take(*messages(45, slower_from=30))
    assert rig.twin.standing().submodels["handling"].drift.firing
    assert rig.version("handling") == 1


def test_an_episode_that_no_new_fit_mends_ends_after_24_epochs_and_says_so(monkeypatch):
    monkeypatch.setattr(FittedDuration, "loss", lambda self, rows: 1.0)
    rig = Rig(retrain={"schedule": "never"})
    rig.take(*messages(60, slower_from=10))
    began, ended = (
        next(each for each in rig.told(kind) if each.submodel == "handling")
        for kind in ("drift_began", "drift_ended")
    )
    assert "a new fit does no better" in ended.message and rig.version("handling") == 1
    assert ended.time - began.time >= 24 * 1800
