import numpy as np
import pytest
from scipy import stats

from tests.pipeline.support import KPI, Rig, messages
from twin.analysis.intervals import prediction_quantiles
from twin.analysis.recalibration import Scale
from twin.analysis.reshaping import expected_value, reshaped

RANKS = (np.arange(4000) + 0.5) / 4000
CHANCES = [0.05, 0.5, 0.95]
WAITS = np.maximum(stats.expon.ppf(RANKS, scale=20) - 10, 0)  # 39% have no wait at all


def test_quantiles_that_stay_leave_every_value_alone():
    kept = reshaped(WAITS, prediction_quantiles(WAITS, 0.9), 0.9, Scale(0, np.inf))
    assert kept == pytest.approx(WAITS)


def test_a_mass_of_equal_values_spreads_out_when_it_is_moved():
    """The simulation has a service level of 1 in 45% of its runs. The real one follows a beta."""
    simulated, truth = np.minimum(0.7 + RANKS * 0.3 / 0.55, 1), stats.beta(12, 8)
    moved = reshaped(simulated, truth.ppf(CHANCES), 0.9, Scale(0, 1))
    assert stats.kstest(moved, truth.cdf).statistic < 0.02


@pytest.mark.parametrize("truth", [stats.gamma(2, scale=30), stats.gamma(8, scale=5), stats.expon(scale=4)])
def test_the_expected_value_is_that_of_the_distribution_with_those_quantiles(truth):
    plain, published = prediction_quantiles(WAITS, 0.9), truth.ppf(CHANCES)
    found = expected_value(WAITS, WAITS.mean(), plain, published, 0.9, Scale(0, np.inf))
    assert found == pytest.approx(truth.mean(), abs=0.1 * truth.std())


def test_a_twin_expects_its_mean_until_its_record_shows_better():
    rig, made = Rig(outlook={"epochs": 2}), messages(75)
    for message in made:
        message["kpis"] = {KPI: message["kpis"].get(KPI, 0) + 300}
    first, *_, before, last = (rig.take(each).result.kpis[KPI] for each in made)
    assert first.expected == first.mean and first.outlook[1].expected == first.outlook[1].mean
    for each in (last, last.outlook[1]):
        assert each.mean < each.prediction_interval[0] < each.expected < each.prediction_interval[1]
    assert last.observed.expected == before.expected
