"""The monitor on Gaussian streams, where what is healthy is known exactly."""

import numpy as np
import pytest
from scipy import signal, stats

from twin.analysis.monitor import Allowance, Monitor

NOISE = 0.17
USUAL_RATE = 1 / 15_000


def episodes(departures, *, rate=USUAL_RATE, fit_error=0.0, wander=0.0, memory=0.0, **allowance):
    """Each as (epoch of the alarm, epoch of the end or None, its last state)."""
    monitor, found = Monitor(relative=True), []
    for time, each in enumerate(departures):
        before = monitor.shift
        monitor.add(
            (time, each, NOISE**2, fit_error, 1, wander, memory, 1 + each, 1), rate, Allowance(**allowance)
        )
        if monitor.shift:
            found[len(found) - bool(before) :] = [(monitor.shift.caught, None, monitor.shift)]
        elif before:
            found[-1] = (before.caught, time, before)
    return found


def noise(seed, epochs):
    return np.random.default_rng(seed).normal(0, NOISE, epochs)


def wandering(seed, epochs, deviation, memory):
    kept = np.exp(-1 / memory)
    steps = np.random.default_rng([seed, 1]).normal(0, deviation * np.sqrt(1 - kept**2), epochs + 200)
    return signal.lfilter([1], [1, -kept], steps)[200:]


def within_budget(count, expected):
    return stats.poisson.sf(count - 1, expected) > 0.001


@pytest.mark.parametrize("fit_error", [0.0, 0.1])
def test_false_alarms_come_at_the_stated_rate_whatever_the_error_of_the_fit(fit_error):
    errors = fit_error * stats.norm.ppf((np.arange(30) + 0.5) / 30)
    count = sum(
        len(episodes(noise(seed, 400) + error, rate=1 / 300, fit_error=fit_error))
        for seed, error in enumerate(errors)
    )
    assert within_budget(count, 40)
    assert count > 10


def test_an_overdispersed_stream_keeps_the_budget():
    assert within_budget(sum(len(episodes(2 * noise(seed, 1000), rate=1 / 1000)) for seed in range(5)), 5)


def test_a_wander_that_the_submodel_declares_keeps_the_budget():
    streams = [noise(seed, 1000) + wandering(seed, 1000, 0.25, 30) for seed in range(5)]
    assert within_budget(
        sum(len(episodes(each, rate=1 / 1000, wander=0.25, memory=30)) for each in streams), 5
    )


def test_a_small_wander_that_nobody_declared_keeps_the_budget():
    streams = [noise(seed, 1000) + wandering(seed, 1000, 0.07, 8) for seed in range(5)]
    assert within_budget(sum(len(episodes(each, rate=1 / 1000)) for each in streams), 5)


@pytest.mark.parametrize("change", [0.3, -0.3])
def test_an_episode_has_one_start_and_one_end_and_says_what_happened(change):
    departures = noise(0, 400)
    departures[100:250] += change
    [(caught, ended, shift)] = episodes(departures)
    assert 100 <= caught < 120
    assert 250 <= ended < 290
    assert shift.onset == pytest.approx(100, abs=5)
    assert shift.upward == (change > 0)
    assert shift.change == pytest.approx(change, abs=0.08)


def test_a_large_lasting_shift_shows_through_a_wander():
    departures = noise(0, 700) + wandering(0, 700, 0.15, 4)
    departures[600:] += 0.3
    caught, ended, _ = episodes(departures)[-1]
    assert 600 <= caught < 680
    assert ended is None


def test_a_shift_within_the_tolerance_is_no_drift_and_one_beyond_it_is():
    assert episodes(noise(0, 500) + 0.15, tolerance=0.2) == []
    assert len(episodes(noise(0, 500) + 0.35, tolerance=0.2)) == 1


def test_no_single_epoch_raises_an_alarm():
    assert episodes(np.where(np.arange(200) == 100, 1e9, noise(0, 200))) == []


def test_a_young_stream_is_forgiven_a_burst_that_an_old_calm_one_is_not():
    departures = noise(0, 60)
    departures[30:38] += 0.4
    assert (len(episodes(departures)), len(episodes(departures, wary=True))) == (1, 0)
