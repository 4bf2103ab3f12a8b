"""A KPI's monitor on Gaussian streams with a known standing error, in standard deviations of the forecast."""

import numpy as np
import pytest
from scipy import stats

from twin.analysis.monitor import Allowance, Monitor


def episodes(levels, seed, rate=1 / 25_000):
    """Each as [its alarm's epoch, its end's or None, whether it became the normal, its last state]."""
    monitor, found = Monitor(relative=False), []
    for time, each in enumerate(levels + np.random.default_rng(seed).normal(size=len(levels))):
        before = monitor.shift
        monitor.add((time, each, 1, 0.05, 1, 0, 0, 10 + each, 10), rate, Allowance())
        if monitor.shift and not before:
            found.append([time, None, False, monitor.shift])
        elif before:
            found[-1][1:] = None if monitor.shift else time, monitor.accepted, before
    return found


def levels(*spells):
    return np.concatenate([np.full(epochs, level) for level, epochs in spells])


@pytest.mark.parametrize("error", [-1.2, 0.7])
def test_an_error_that_has_always_been_there_raises_nothing_once_there_is_a_record(error):
    late = [each for seed in range(6) for each in episodes(levels((error, 400)), seed) if each[0] > 150]
    assert len(late) <= 1


def test_false_alarms_come_at_the_stated_rate_beside_a_standing_error():
    count = sum(len(episodes(levels((0.8, 500)), seed, rate=1 / 400)) for seed in range(12))
    assert count > 0 and stats.poisson.sf(count - 1, 12 * 500 / 400) > 0.001


def test_a_young_twin_catches_a_gross_error_and_then_takes_it_for_the_normal():
    for seed in range(5):
        [(began, ended, accepted, _)] = episodes(levels((3, 200)), seed)
        assert began < 10 and ended == began + 48 and accepted


@pytest.mark.parametrize("step", [1.5, -1.5])
def test_a_step_is_measured_from_the_record_and_not_from_the_simulation(step):
    *_, (began, ended, accepted, shift) = episodes(levels((1, 300), (1 + step, 150)), 1)
    assert 300 <= began < 330 and ended == began + 48 and accepted
    assert (shift.change, shift.standing) == pytest.approx((step, 1), abs=0.45)


def test_a_second_change_after_a_new_normal_alarms_again_but_a_return_to_the_truth_does_not():
    worse, mended = (episodes(levels((0, 200), (2, 150), (last, 100)), 2) for last in (4, 0))
    assert [began // 50 for began, *_ in worse] == [4, 7]
    assert [began // 50 for began, *_ in mended] == [4]


def test_a_change_that_passes_is_not_taken_for_the_normal():
    [(_, ended, accepted, _)] = episodes(levels((0, 200), (2.5, 20), (0, 200)), 3)
    assert 220 < ended < 245 and not accepted


def test_one_wild_first_epoch_does_not_pass_for_the_record():
    wild, calm = (
        sum(bool(episodes(levels((first, 1), (-0.3, 40)), seed)) for seed in range(40)) for first in (6, -0.3)
    )
    assert wild <= calm + 2
