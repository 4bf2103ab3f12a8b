"""Small versions of benchmarks/drift.py, and what an episode tells."""

import numpy as np
import pytest
from scipy import stats

from benchmarks import drift
from benchmarks.systems import EPOCH, FROZEN, MARKOV, SKILLED, START, SYSTEMS, feed, slow_down

every_system = pytest.mark.parametrize("system", SYSTEMS, ids=lambda system: system.name)


@every_system
def test_a_healthy_twin_stays_within_its_budget(system):
    count = drift.false_alarms(system, 700, range(2), 150).total()
    assert stats.poisson.sf(count - 1, 300 / 5000) > 0.001


def test_slower_service_is_caught_soon_and_named():
    delays, named = drift.slower_service(SKILLED, 15)
    assert np.median(delays) <= 20
    assert named >= 0.8


def test_an_agent_who_stops_working_sets_off_the_kpis_monitor():
    assert np.isfinite(drift.absent_agent(MARKOV, 3, design=drift.LIGHT)).all()


def test_retraining_on_drift_brings_the_forecast_back():
    assert np.median([abs(drift.recovery(MARKOV, seed, 500)) for seed in range(7)]) < 0.1


def events_of_a_slowdown(factor, epochs, **settings):
    blueprint, twin = MARKOV.twin(3000, 1, design=drift.LIGHT, **settings)
    centre, events = MARKOV.centre(1), []
    for epoch in range(20 + epochs):
        if epoch == 20:
            slow_down(centre, factor)
        events += feed(blueprint, twin, centre.run(EPOCH))[1]
    return events, twin


def test_an_episode_says_what_moved_which_way_by_how_much_and_since_when():
    events, twin = events_of_a_slowdown(1.5, 40, retrain=FROZEN)
    [event] = [each for each in events if each.submodel]
    assert (event.kind, event.submodel) == ("drift_began", "handling")
    assert event.episode.since == pytest.approx(START + 20 * EPOCH, abs=2 * EPOCH)
    episode = twin.standing().submodels["handling"].drift.episode
    assert (episode.direction, episode.change) == ("up", pytest.approx(0.5, abs=0.15))
    assert episode.message.startswith(
        f"handling has run {episode.change:.0%} above its model since 2026-01-01"
    )


def test_a_lasting_shift_alarms_in_spite_of_recalibration_and_then_becomes_the_normal():
    events, twin = events_of_a_slowdown(1.5, 200, retrain=FROZEN)
    began, ended = (each for each in events if each.kpi)
    assert (began.kind, ended.kind) == ("drift_began", "drift_ended")
    assert ended.time - began.time == 48 * EPOCH and "is now the normal" in ended.message
    kpi = twin.standing().result.kpis[MARKOV.kpi]
    assert kpi.median > 1.3 * kpi.mean
    assert not kpi.drift.firing and kpi.bias.confidence_interval[1] < 0


def test_a_standing_error_shows_in_the_bias_and_a_change_on_top_of_it_alarms():
    stood, (_, upper), delay = drift.standing_error(0, change_at=250)
    assert not any(stood[-50:]) and upper < 0 and delay <= 100


def test_a_change_that_moves_no_kpi_beyond_its_tolerance_pages_nobody():
    tolerance = {"tolerance": {MARKOV.kpi: 10}}
    assert events_of_a_slowdown(1.3, 80, retrain=FROZEN, drift=tolerance)[0] == []


def test_a_promotion_ends_the_episode_and_is_fitted_on_the_data_since_the_change():
    events, twin = events_of_a_slowdown(1.6, 60, retrain={"schedule": "never"})
    story = [
        each.kind for each in events if each.submodel == "handling" and each.kind != "retraining_rejected"
    ]
    assert story[0] == "drift_began"
    assert story.index("retraining_promoted") < story.index("drift_ended")
    assert story.count("drift_began") == story.count("drift_ended") == 1
    assert story.count("retraining_promoted") > 1
    standing = twin.standing()
    assert standing.submodels["handling"].observations < 60 * 40
    assert not standing.kpi_drift[MARKOV.kpi].firing
