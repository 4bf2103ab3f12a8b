"""Small versions of benchmarks/intervals.py. The truth is the Markov chain or the plain-Python centre."""

from functools import cache

import numpy as np
import pytest

from benchmarks.intervals import Truth, expected_kpi, shares, state_average_bias
from benchmarks.systems import MARKOV, PATIENT, SKILLED
from twin.analysis import bias

SYSTEMS = {"markov": MARKOV, "skilled": SKILLED, "patient": PATIENT}


@cache
def truth(name):
    return Truth.of(SYSTEMS[name], 1000, states=3)


def ninety_percent(repeats):
    return pytest.approx(0.9, abs=3 * np.sqrt(0.09 / repeats))


@pytest.mark.parametrize(
    ("name", "size"), [("markov", 100), ("markov", 5000), ("skilled", 100), ("patient", 700)]
)
def test_the_confidence_interval_covers_the_expected_kpi_and_is_no_wider_than_it_need_be(name, size):
    confidence, _, width = expected_kpi(SYSTEMS[name], truth(name), size, 60, widths=3)
    assert confidence == ninety_percent(60)
    assert 0.8 < width < 1.25


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_bias_interval_covers_the_true_bias_where_the_published_one_does_not(name):
    confidence, quantile = state_average_bias(SYSTEMS[name], truth(name), 2, 200)
    assert confidence == ninety_percent(400)
    assert quantile < 0.7


def test_the_bias_interval_allows_for_misses_that_run_in_streaks():
    rng, covered = np.random.default_rng(0), []
    for _ in range(300):
        misses = np.convolve(rng.normal(size=67), 0.6 ** np.arange(20), "valid")
        ends = bias.confidence_interval(
            [bias.Miss(each, np.zeros(2), np.zeros(100)) for each in misses], 0.9, rng
        )
        covered.append(ends[0] <= 0 <= ends[1])
    assert np.mean(covered) == ninety_percent(300)


def test_variance_importance_finds_the_exact_shares_and_the_tree_does_not():
    inert, inert_by_tree, error = shares(MARKOV, 700, 0)
    assert inert <= 0.03
    assert error <= 0.10
    assert inert_by_tree > 0.2
