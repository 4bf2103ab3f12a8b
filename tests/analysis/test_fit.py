"""The simulation's fit, and the system against the usual, on records whose truth is known."""

import numpy as np
import pytest
from scipy import signal, stats

from twin.analysis.fit import FALSE_FINDINGS, judged_fit
from twin.analysis.lately import against_usual
from twin.analysis.recalibration import Scale

TRUTHS = {"normal": stats.norm(), "skewed": stats.lognorm(1.2), "mostly zero": stats.nbinom(0.02, 0.1)}


def forecasts(truth, epochs):
    return np.tile([truth.ppf(0.05), truth.mean(), truth.ppf(0.95)], (epochs, 1))


@pytest.mark.parametrize("epochs", [40, 500])
@pytest.mark.parametrize("truth", TRUTHS.values(), ids=TRUTHS)
def test_a_right_simulation_is_found_wrong_no_more_often_than_stated(truth, epochs):
    plain, records = forecasts(truth, epochs), truth.rvs((2000, epochs), np.random.default_rng(0))
    found = sum(judged_fit(plain, each, 0.9).grade != "good" for each in records)
    assert found <= stats.binom.ppf(0.99, len(records), FALSE_FINDINGS)


@pytest.mark.parametrize(
    ("shift", "spread", "grade", "biased", "narrow"),
    [(0.35, 1, "rough", True, False), (-2, 1, "poor", True, True), (0, 1.4, "rough", False, True)],
)
def test_an_error_is_graded_by_its_size(shift, spread, grade, biased, narrow):
    observed = np.random.default_rng(0).normal(shift, spread, 2000)
    fit = judged_fit(forecasts(stats.norm(), 2000), observed, 0.9)
    assert (fit.grade, fit.biased, fit.narrow) == (grade, biased, narrow)
    assert fit.bias == pytest.approx(-shift, abs=3 * spread / 2000**0.5)


def test_a_bias_within_the_tolerance_does_not_count():
    observed = np.random.default_rng(0).normal(0.35, 1, 2000)
    assert judged_fit(forecasts(stats.norm(), 2000), observed, 0.9, tolerance=0.5).grade == "good"


def test_a_simulation_that_always_gives_zero_is_poor_even_if_most_values_are_zero():
    assert judged_fit(np.zeros((200, 3)), (np.arange(200) % 20 == 0) * 1.0, 0.9).grade == "poor"
    assert judged_fit(np.zeros((200, 3)), np.zeros(200), 0.9).grade == "good"


def waits(rng, epochs):
    """Half hours with a noon peak, whose scatter of 40% carries over from one to the next."""
    slots = np.arange(epochs) % 48
    noise = signal.lfilter([0.4 * 0.91**0.5], [1, -0.3], rng.normal(size=epochs))
    usual = 40 + 30 * np.sin(np.pi * slots / 48) ** 2
    return np.column_stack([1800.0 * np.arange(epochs), slots, usual * np.exp(noise - 0.08)]), usual


def test_doubled_waits_are_unusual_and_a_daily_peak_is_not():
    rng, ordinary, doubled = np.random.default_rng(0), [], []
    for epochs in range(500, 800):
        record, usual = waits(rng, epochs)
        ordinary.append(against_usual(record, 1800, Scale(0, np.inf)).side)
        record[-16:, 2] *= 2
        doubled.append((found := against_usual(record, 1800, Scale(0, np.inf))).side)
        assert found.usual == pytest.approx(usual[record[:, 0] > found.since].mean(), rel=0.3)
    assert ordinary.count(None) > 0.95 * 300 and doubled.count("above") > 0.9 * 300
