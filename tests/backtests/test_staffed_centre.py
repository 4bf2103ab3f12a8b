"""A twin that sees only the call log of a made-up centre with breaks, shifts and unequal agents."""

import math

import pytest

from benchmarks.staff import LEVEL, Estimate, alarms, forecast, true_effects
from benchmarks.staffed_centre import Centre

SEED = 1


@pytest.fixture(scope="module")
def forecasts(tmp_path_factory):
    return forecast(Centre(), SEED, warm_up=4, scored=5, folder=tmp_path_factory.mktemp("centre"), record=1)


def test_the_plain_interval_covers(forecasts):
    error = math.sqrt(LEVEL * (1 - LEVEL) / len(forecasts.covered))
    assert abs(forecasts.covered.mean() - LEVEL) < 3 * error


def test_one_more_agent_has_the_effect_that_rerunning_the_centre_shows(forecasts):
    truth = true_effects(Centre(), SEED, [each.time for each in forecasts.results], reruns=8)
    ratio = Estimate.of(forecasts.effects, forecasts.days, per=truth)
    assert abs(ratio.value - 1) < 0.25, ratio


def test_longer_breaks_are_named_as_time_away_and_not_as_longer_calls(tmp_path):
    found = alarms(SEED, warm_up=15, watched=2, factors=(1.0, 2.0), folder=tmp_path, record=1)
    unchanged, longer = (
        [(event.submodel, event.episode.direction) for _, event in each if event.submodel]
        for each in found.values()
    )
    assert longer[:1] == [("away", "up")]
    assert "handling" not in dict(longer)
    assert "away" not in dict(unchanged)
