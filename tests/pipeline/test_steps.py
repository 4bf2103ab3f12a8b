"""Plain steps in a few observations, and the provisional fits of scarce submodels."""

from itertools import combinations

import numpy as np
import pytest

from benchmarks import steps
from tests.pipeline.support import Rig, messages
from twin.analysis.jumps import latest_jump


@pytest.mark.parametrize("history", steps.HISTORIES)
def test_a_step_from_36_to_60_seconds_is_named_within_six_parts(history):
    delays = [steps.parts_to_alarm(steps.HISTORIES[history], seed, patience=8) for seed in range(5)]
    assert np.median(delays) <= 6 and max(delays) <= 8


def test_two_kinds_of_work_mixed_are_no_step():
    assert [each for seed in range(3) for each in steps.alarms(steps.two_kinds_of_work(300, seed))] == []


@pytest.mark.parametrize(("batches", "is_jump"), [(2, True), (3, False)])
def test_a_level_that_keeps_coming_back_is_no_jump_even_after_a_refit(batches, is_jump):
    values = steps.spells([*[(60, 30), (36, 15)] * batches, (60, 6)], 1)
    assert bool(latest_jump(np.array(values), since_fit=21)) == is_jump


def test_a_jumps_chance_is_the_share_of_shufflings_with_as_few_runs():
    high = np.array([0, 0, 1, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1], bool)
    jump = latest_jump(np.where(high, 60, 36) + np.cos(np.arange(len(high))))
    orders = [np.isin(range(len(high)), each) for each in combinations(range(len(high)), high.sum())]
    as_few = np.mean([np.diff(each).sum() <= np.diff(high).sum() for each in orders])
    assert (jump.length, jump.upward, jump.chance) == (5, True, pytest.approx(as_few))


def with_scarce_patience(count):
    made = messages(count)
    for epoch, message in enumerate(made):
        message["observations"]["patience"] = [500.0 + 20 * epoch] if epoch % 2 else []
    return made


def test_a_scarce_submodel_gets_a_provisional_fit_and_later_a_proper_one():
    rig, run = Rig(0), with_scarce_patience(24)
    assert rig.take(*run[:4]).result is None
    assert rig.take(*run[4:6]).result.submodels["patience"].fit.startswith("provisional, from 3 observations")
    rig.restart()
    assert rig.take(*run[6:]).result.submodels["patience"].fit.startswith("exponential")


def test_a_least_number_of_observations_that_the_user_set_is_kept():
    submodels = {
        "calls": {"kind": "poisson"},
        "handling": {"kind": "exponential"},
        "patience": {"kind": "exponential", "min_observations": 10},
    }
    assert Rig(0, submodels=submodels).take(*with_scarce_patience(12)).result is None
