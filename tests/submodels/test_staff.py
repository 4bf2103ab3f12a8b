"""The staff's submodels and the hidden load, fitted to data whose truth is known."""

from zoneinfo import ZoneInfo

import numpy as np
import pytest
from scipy import stats

from twin.core import serial
from twin.core.clock import DAY
from twin.core.rows import Rows
from twin.submodels.base import Training
from twin.submodels.hidden_load import HiddenLoad
from twin.submodels.staff.adherence import DELAY_EDGES, Adherence
from twin.submodels.staff.agents import Agents
from twin.submodels.staff.away import TimeAway
from twin.submodels.staff.staffing import Staffing

MONDAY = 1_736_121_600.0
AWAY, AGENTS, STAFFING = TimeAway(kind="time_away"), Agents(kind="agents"), Staffing(kind="staffing")
ADHERENCE, HIDDEN = Adherence(kind="adherence"), HiddenLoad(kind="hidden_load")


def fit(submodel, rows, seed=0, instances=32):
    """Fit, store and restore, as a twin does."""
    rng, numbers = np.random.default_rng(seed), np.arange(len(rows))
    fitted = submodel.fit(Training(rows, rows.last(0), instances, rng, ZoneInfo("UTC"), numbers, 1))
    return submodel.restore(serial.dump(fitted))


def gaps(rng, size, share=0.05, longer=1.0):
    """A wrap-up of 15 s or a break of 10 minutes on average. Half are exact, the rest between two looks."""
    times = MONDAY + rng.uniform(0, 7 * DAY, size)
    breaks = rng.random(size) < (share(times % DAY / 3600) if callable(share) else share)
    away = np.where(breaks, longer * rng.gamma(6, 100, size), rng.exponential(15, size))
    phase, exact = rng.uniform(0, 300, size), rng.random(size) < 0.5
    look = phase + 300 * np.ceil((away - phase) / 300)
    lower, upper = np.where(exact, away, np.maximum(look - 300, 0)), np.where(exact, away, look)
    return Rows.of(value=upper, at_least=lower, time=times)


MEAN_AWAY = 0.95 * 15 + 0.05 * 600


def means_at(fitted, hour=10):
    return fitted.for_epoch(MONDAY + 3600 * hour, 1800, None).means


def test_time_away_is_found_from_bounds_with_its_error():
    rng = np.random.default_rng(1)
    samples = [gaps(rng, 2000) for _ in range(30)]
    means = np.array([means_at(fit(AWAY, rows, seed)) for seed, rows in enumerate(samples)])
    estimates = means.mean(axis=1)
    assert estimates.mean() == pytest.approx(MEAN_AWAY, abs=4 * stats.sem(estimates))
    assert means.std(axis=1).mean() == pytest.approx(estimates.std(ddof=1), rel=3 / 58**0.5)
    # Neither bound would do by itself.
    assert samples[0]["at_least"].mean() < 0.9 * MEAN_AWAY < 2 * MEAN_AWAY < samples[0]["value"].mean()


def test_time_away_follows_the_time_of_day_only_where_that_matters():
    rng = np.random.default_rng(2)
    lunch = fit(AWAY, gaps(rng, 60_000, lambda hour: np.where((hour >= 12) & (hour < 13), 0.2, 0.05)))
    assert means_at(lunch, 12).mean() > 2 * means_at(lunch, 10).mean()
    assert len(lunch.for_epoch(MONDAY + 11.5 * 3600, 3600, None).pieces) == 2
    assert "time of day" not in fit(AWAY, gaps(rng, 60_000)).describe()


def test_longer_breaks_show_in_the_evidence_at_their_size():
    rng = np.random.default_rng(3)
    fitted = fit(AWAY, gaps(rng, 40_000))
    usual = [fitted.evidence(gaps(rng, 200)) for _ in range(400)]
    assert np.std([each.departure / each.variance**0.5 for each in usual]) == pytest.approx(1, abs=0.2)
    found = fitted.evidence(gaps(rng, 40_000, longer=1.5))
    assert found.observed / found.expected == pytest.approx((0.95 * 15 + 0.05 * 900) / MEAN_AWAY, abs=0.1)


def calls(rng, size, speeds, day=0):
    """Even agents answer queue 1 alone. Odd ones also answer queue 2, whose calls are twice as long."""
    agents = rng.integers(len(speeds), size=size)
    queues = 1 + (agents % 2) * rng.integers(2, size=size)
    times = MONDAY + DAY * day + np.sort(rng.uniform(0, 5 * DAY, size))
    values = rng.gamma(3, 80, size) * speeds[agents] * queues
    return Rows.of(
        agent=agents + 100,
        value=values,
        queue=queues,
        **{"class": np.zeros(size)},
        rang=np.full(size, -1),
        time=times,
    )


def test_speeds_are_shrunk_and_skills_are_learned():
    rng = np.random.default_rng(4)
    speeds = rng.lognormal(0, 0.15, 100)
    rows = calls(rng, 3000, speeds)
    profiles = fit(AGENTS, rows).for_epoch(MONDAY + 6 * DAY, 1800, rows)
    factors, skills = profiles.of(np.arange(100.0, 200.0))
    plain = np.bincount(rows["agent"].astype(int), rows["value"] / rows["queue"] / 240)[100:]
    plain /= np.bincount(rows["agent"].astype(int))[100:]
    truth = speeds / speeds.mean()
    assert np.std(factors.mean(axis=0) - truth) < np.std(plain - truth)
    lower, upper = np.quantile(factors, [0.05, 0.95], axis=0)
    assert np.mean((lower < truth) & (truth < upper)) > 0.9 - 3 * 0.03 - 2 / 32
    assert skills[:, :, 0].all() and skills[:, 1::2, 1].all() and skills[:, ::2, 1].mean() < 0.01
    assert profiles.queue_factors[1] / profiles.queue_factors[0] == pytest.approx(2, rel=0.1)


def test_a_newcomer_is_like_the_group_until_their_own_calls_tell():
    rng = np.random.default_rng(5)
    rows = calls(rng, 6000, rng.lognormal(0, 0.15, 40))
    fitted, now = fit(AGENTS, rows), MONDAY + 5.5 * DAY
    factors, skills = fitted.for_epoch(now, 1800, rows).of(np.array([7.0]))
    assert factors.mean() == pytest.approx(1, abs=0.02)
    assert factors.std() == pytest.approx(0.15, abs=0.07)
    assert 0.2 < skills[:, 0, 1].mean() < 0.8
    own = Rows(rows.names, np.tile([7.0, 720.0, 2.0, 0.0, -1.0, now], (40, 1)))
    factors, skills = fitted.for_epoch(now, 1800, rows.followed_by(own)).of(np.array([7.0]))
    assert 1.2 < factors.mean() < 1.5
    assert skills[:, 0, 1].all()


def test_agents_who_are_alike_are_fitted_so_and_a_change_in_all_is_not_theirs():
    rng = np.random.default_rng(6)
    assert fit(AGENTS, calls(rng, 6000, np.ones(40))).factors.std() < 0.02
    speeds = rng.lognormal(0, 0.15, 40)
    fitted, later = fit(AGENTS, calls(rng, 20_000, speeds)), calls(rng, 3000, speeds, day=5)
    slower = Rows(later.names, later.values * [1, 1.5, 1, 1, 1, 1])
    assert fitted.evidence(slower).departure == pytest.approx(fitted.evidence(later).departure, abs=0.01)
    assert abs(fitted.evidence(later).departure) < 3 * fitted.evidence(later).variance ** 0.5 + 0.1
    assert fitted.evidence(calls(rng, 3000, rng.permutation(speeds), day=5)).departure < -0.5


def shifts(rng, days, topped_up=False):
    """About ten work from 08:00 to 16:00. Five join at 12:00, or as many as it takes to make fifteen."""
    table = []
    for day in range(days):
        early = rng.integers(7, 14) * (day % 7 < 5)
        late = (15 - early if topped_up else rng.poisson(5)) * (day % 7 < 5)
        for slot in range(288):
            start, on_duty = (
                MONDAY + DAY * day + 300 * slot,
                early * (96 <= slot < 192) + late * (144 <= slot < 192),
            )
            table.append(
                [
                    start,
                    start + 300,
                    on_duty,
                    early * (slot == 96) + late * (slot == 144),
                    (early + late) * (slot == 191),
                ]
            )
    return Rows(("start", "end", "on_duty", "joined", "left"), np.array(table, float))


def test_the_usual_comings_and_goings_are_learned_to_five_minutes():
    fitted = fit(STAFFING, shifts(np.random.default_rng(7), 56))
    rates = fitted.for_epoch(MONDAY + 56 * DAY + 11.75 * 3600, 1800, None)
    joining = np.diff(rates.joining)
    assert rates.edges[joining.mean(axis=0).argmax()] == 900
    assert joining.sum(axis=1).mean() == pytest.approx(5, abs=3 * (5 / 11) ** 0.5)
    assert 0.3 < joining.sum(axis=1).std() < 1
    assert abs(fitted.feedback[0]) <= 0.75
    assert fitted.for_epoch(MONDAY + 61 * DAY + 11.75 * 3600, 1800, None).joining.mean() < 0.05  # Saturday
    assert np.diff(fitted.for_epoch(MONDAY + 56 * DAY + 15.75 * 3600, 1800, None).leaving).max() > 0.9


def test_fewer_join_when_more_are_on_duty_if_the_record_says_so():
    assert fit(STAFFING, shifts(np.random.default_rng(8), 56, topped_up=True)).feedback[0] < -1


def test_lateness_and_absence_are_learned():
    rng = np.random.default_rng(9)
    late, absent = rng.gamma(2, 120, 2000), rng.random(2000) < 0.08
    look = np.ceil(late / 300) * 300
    starts = Rows.of(event=2 * absent, delay=look, at_least=look - 299.9)
    ends = Rows.of(event=np.ones(2000), delay=np.full(2000, -500.0), at_least=np.full(2000, 1e9))
    found = fit(ADHERENCE, starts.followed_by(ends)).for_epoch(0, 1800, None)
    assert found.absence.mean() == pytest.approx(0.08, abs=4 * (0.08 * 0.92 / 2000) ** 0.5)
    begun, ended = (dict(zip(DELAY_EDGES, each, strict=True)) for each in found.delays.mean(axis=0))
    for seconds in (300, 600):
        assert begun[seconds] == pytest.approx(
            stats.gamma.cdf(seconds, 2, scale=120), abs=4 * (0.25 / 1840) ** 0.5
        )
    assert ended[-600] < 0.01 and ended[-450] > 0.99


def record(rng, size, spread):
    sensitivity = rng.uniform(2, 10, size)
    return Rows.of(
        score=rng.normal(size=size) + sensitivity * rng.normal(0, spread, size), sensitivity=sensitivity
    )


def test_the_hidden_load_is_zero_for_a_right_model_and_of_its_true_size_otherwise():
    rng = np.random.default_rng(10)
    assert sum(fit(HIDDEN, record(rng, 300, 0.0)).spread > 0 for _ in range(400)) <= stats.binom.ppf(
        0.999, 400, 0.005
    )
    fits = [fit(HIDDEN, record(rng, 500, 0.12)) for _ in range(40)]
    spreads = [each.spread for each in fits]
    assert np.mean(spreads) == pytest.approx(0.12, abs=4 * stats.sem(spreads))
    assert np.mean([each.instances.std() for each in fits]) == pytest.approx(np.std(spreads), rel=3 / 80**0.5)


def test_errors_that_have_always_been_smaller_than_forecast_are_no_drift():
    rng = np.random.default_rng(11)
    fitted, new = (Rows.of(score=rng.normal(0, 0.7, 4000), sensitivity=np.full(4000, 5.0)) for _ in range(2))
    found = fit(HIDDEN, fitted).evidence(new)
    assert abs(found.departure) < 4 * (found.variance + found.fit_error**2) ** 0.5 < 0.1
    assert fit(HIDDEN, fitted).loss(new) < fit(HIDDEN, record(rng, 4000, 0.0)).loss(new)


@pytest.mark.parametrize("submodel", [AWAY, AGENTS, STAFFING, ADHERENCE, HIDDEN])
@pytest.mark.parametrize("size", [0, 1, 50])
def test_each_is_ready_with_no_data_and_copes_with_data_that_are_all_the_same(submodel, size):
    row = [
        {"start": MONDAY, "end": MONDAY + 300, "time": MONDAY}.get(each.name, 0.0)
        for each in submodel.columns
    ]
    names = tuple(each.name for each in submodel.columns)
    rows, one = Rows(names, np.tile(row, (size, 1))), Rows(names, np.array([row]))
    assert submodel.lacks(rows) is None
    fitted = fit(submodel, rows)
    assert np.isfinite(fitted.for_epoch(MONDAY, 1800, rows).features).all()
    assert not np.isnan(fitted.loss(one))
    assert (evidence := fitted.evidence(one)) is None or np.isfinite(list(vars(evidence).values())).all()
    assert fitted.describe()
    assert fitted.is_placeholder() or size == 50
    fitted.compare(rows)
