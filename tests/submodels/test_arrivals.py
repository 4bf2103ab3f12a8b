from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from twin.core.rows import Rows
from twin.submodels.arrivals.submodel import PoissonArrivals
from twin.submodels.base import Training

BERLIN = ZoneInfo("Europe/Berlin")
MONDAY = datetime(2026, 3, 2, tzinfo=BERLIN).timestamp()
HALF_HOUR, DAY = 1800, 86_400


def counted(counts, start=MONDAY, seconds=HALF_HOUR):
    starts = start + seconds * np.arange(len(counts))
    return Rows.of(start=starts, end=starts + seconds, count=counts)


NONE = counted([])


def fit(rows, earlier=NONE, instances=256, **settings):
    training = Training(rows, earlier, instances, np.random.default_rng(0), BERLIN, np.arange(len(rows)), 1)
    return PoissonArrivals(kind="poisson", **settings).fit(training)


def expected(fitted, start, seconds=HALF_HOUR, recent=NONE):
    """Each instance's arrivals."""
    rates = fitted.for_epoch(start, seconds, recent)
    return rates.rates @ np.diff(rates.ends, prepend=0)


@pytest.mark.parametrize("rows", [1, 3, 400])
def test_the_instances_spread_as_the_number_of_arrivals_says_however_few_the_rows(rows):
    counts = np.random.default_rng(0).multinomial(2400, np.full(rows, 1 / rows))
    fitted = fit(counted(counts))
    totals = expected(fitted, MONDAY, rows * HALF_HOUR)
    assert fitted.observations == 2400
    assert totals.mean() == pytest.approx(2400, abs=3 * np.sqrt(2400 / 256))
    assert totals.std() == pytest.approx(np.sqrt(2400), rel=3 * np.sqrt(1 / 512 + 1 / 800))


def test_a_rate_of_zero_is_legal():
    assert expected(fit(counted([0] * 100)), MONDAY).mean() < 0.02


def test_a_daily_profile_keeps_to_the_local_clock_when_the_clocks_change():
    fitted = fit(counted(np.tile(np.where(np.arange(48) == 18, 400, 4), 14)), profile="daily")
    summer = datetime(2026, 4, 1, 9, tzinfo=BERLIN).timestamp()
    assert expected(fitted, summer).mean() == pytest.approx(400, rel=0.01)
    assert expected(fitted, summer + 900).mean() == pytest.approx(202, rel=0.01)
    assert expected(fitted, summer + 3600).mean() == pytest.approx(4, rel=0.05)


def test_a_weekly_profile_tells_the_days_apart_and_guesses_an_unseen_one_from_the_others():
    fitted = fit(counted(np.repeat([100, 200, 300], 48)), profile="weekly")
    days = [expected(fitted, MONDAY + (7 + day) * DAY + 7200) for day in (0, 2, 5)]
    assert [each.mean() for each in days] == pytest.approx([100, 300, 200], rel=0.1)
    assert days[2].std() > 3 * days[1].std()
    assert fitted.blind_spots() == 4 * 48


def test_after_a_change_the_old_shape_is_kept_at_the_new_level():
    shape = np.where(np.arange(48) < 24, 50, 200)
    fitted = fit(counted(2 * shape[:8], MONDAY + 10 * DAY), counted(np.tile(shape, 10)), profile="daily")
    assert expected(fitted, MONDAY + 11.75 * DAY).mean() == pytest.approx(400, rel=0.03)


def test_poisson_counts_are_not_taken_for_a_level_to_follow():
    fitted = fit(counted(np.random.default_rng(0).poisson(40, 500)))
    busy = counted([60] * 4, MONDAY + 20 * DAY)
    assert fitted.for_epoch(MONDAY + 20 * DAY + 7200, HALF_HOUR, busy).spread == 0
    assert expected(fitted, MONDAY + 20 * DAY + 7200, recent=busy).mean() == pytest.approx(40, abs=1)


def test_busy_and_quiet_days_are_followed_and_the_forecast_spread_is_honest():
    rng = np.random.default_rng(0)
    rows = counted(rng.poisson(80 * np.repeat(rng.gamma(25, 1 / 25, 60), 48) * rng.gamma(100, 1 / 100, 2880)))
    fitted, errors, variances = fit(rows.take(slice(1920))), [], []
    for row in range(1920, 2880):
        rates = fitted.for_epoch(rows["start"][row], HALF_HOUR, rows.take(slice(row)))
        mean = rates.rates.mean() * HALF_HOUR
        errors.append(rows["count"][row] - mean)
        variances.append(mean + mean**2 * np.expm1(rates.spread**2))
    assert np.mean(np.square(errors)) < 0.6 * rows["count"][1920:].var()
    assert np.mean(np.square(errors) / variances) == pytest.approx(1, abs=3 * np.sqrt(3 / 960))


def test_evidence_from_healthy_counts_is_standard_normal():
    rng = np.random.default_rng(0)
    fitted = fit(counted(rng.poisson(12, 20_000)))
    found = [fitted.evidence(counted([count])) for count in rng.poisson(12, 2000)]
    scores = np.array([each.departure / each.variance**0.5 for each in found])
    assert np.mean(scores**2) == pytest.approx(1, abs=3 * np.sqrt(2 / 2000))
    weighted = np.average([each.departure for each in found], weights=[1 / each.variance for each in found])
    assert weighted == pytest.approx(0, abs=3 / np.sqrt(24_000))


def test_the_rate_as_a_parameter_scales_the_epochs_arrivals():
    fitted = fit(counted(np.tile(np.arange(48) + 20, 3)), profile="daily")
    parametric = fitted.parametric(MONDAY + 900, HALF_HOUR, NONE)
    assert parametric.estimate * HALF_HOUR == pytest.approx([20.5])
    assert parametric.values[:, 0] * HALF_HOUR == pytest.approx(expected(fitted, MONDAY + 900))
    assert parametric.build(np.array([[0.41]])).rates[0] == pytest.approx([0.40, 0.42])


def test_a_row_that_ends_before_it_starts_is_pointed_out():
    rows = Rows.of(start=[0, 100], end=[50, 90], count=[1, 1])
    assert PoissonArrivals(kind="poisson").first_bad_row(rows)[0] == 1
