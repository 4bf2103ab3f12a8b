import numpy as np
import pytest
from scipy import stats

from twin.analysis.recalibration import Recalibration, Scale
from twin.backtests.scores import Score
from twin.core import serial

CHANCES = [0.05, 0.5, 0.95]
EPOCHS, LEARNING = 1200, 300
ANY, POSITIVE = Scale(-np.inf, np.inf), Scale(0, np.inf)
NINETY_PERCENT = pytest.approx(0.9, abs=3 * np.sqrt(0.09 / (EPOCHS - LEARNING)))


def published(plain, observed, scale, recalibration=None):
    recalibration, quantiles = recalibration or Recalibration(), []
    for epoch, (own, value) in enumerate(zip(plain, observed, strict=True)):
        proposal = recalibration.propose(own, own[1], epoch, epoch % 48, scale)
        recalibration.learn(proposal, value, 0.9, scale)
        quantiles.append(proposal.quantiles)
    return np.array(quantiles)


def score(quantiles, observed):
    return Score.of(quantiles[LEARNING:], observed[LEARNING:], 0.9)


def normal_case(seed, shift=0.0, spread=1.0):
    rng = np.random.default_rng(seed)
    means = 1000 + 3 * rng.normal(size=EPOCHS)
    return means[:, None] + stats.norm.ppf(CHANCES), means + shift + spread * rng.normal(size=EPOCHS)


@pytest.mark.parametrize("seed", range(3))
def test_a_twin_that_is_right_is_no_worse_for_it(seed):
    plain, observed = normal_case(seed)
    mended = score(published(plain, observed, ANY), observed)
    assert mended.interval_score <= 1.01 * score(plain, observed).interval_score


def test_a_right_forecast_that_is_often_exactly_zero_is_left_alone():
    observed = np.maximum(np.random.default_rng(0).normal(size=EPOCHS), 0)
    plain = np.tile([0, 0, stats.norm.ppf(0.95)], (EPOCHS, 1))
    assert (published(plain, observed, POSITIVE) == plain).all()


@pytest.mark.parametrize(("shift", "spread"), [(2, 1), (0, 2), (0, 0.5), (-5, 3)])
def test_a_wrong_twin_comes_to_cover_and_to_score_nearly_as_the_truth_does(shift, spread):
    plain, observed = normal_case(1, shift, spread)
    mended = score(published(plain, observed, ANY), observed)
    best = score(plain[:, 1:2] + shift + spread * stats.norm.ppf(CHANCES), observed)
    assert mended.coverage == NINETY_PERCENT
    assert mended.interval_score < 1.1 * best.interval_score


def test_it_learns_a_rhythm_that_the_simulation_lacks():
    rhythm = np.where(np.arange(EPOCHS) % 48 % 7 == 0, 6.0, 0.0)
    plain, observed = normal_case(2, rhythm)
    assert score(published(plain, observed, ANY), observed).median_error < 1.25 * np.sqrt(2 / np.pi)


@pytest.mark.parametrize("scale", [Scale(0, 1), Scale(0, np.inf), Scale(-np.inf, 1)])
def test_quantiles_stay_in_order_and_within_the_possible_range(scale):
    observed = np.random.default_rng(0).beta(0.3, 0.3, EPOCHS)
    quantiles = published(np.tile([0.4, 0.5, 0.6], (EPOCHS, 1)), observed, scale)
    assert (np.diff(quantiles) >= 0).all()
    assert scale.lower <= quantiles.min() <= quantiles.max() <= scale.upper
    assert score(quantiles, observed).coverage == NINETY_PERCENT


@pytest.mark.parametrize("when", [0, 10, 400])
def test_one_absurd_outcome_does_not_poison_later_epochs(when):
    plain, observed = normal_case(3, 2.0)
    clean = score(published(plain, observed, ANY), observed)
    spoiled = published(plain, np.where(np.arange(EPOCHS) == when, 1e12, observed), ANY)
    assert score(spoiled, observed).interval_score < 1.05 * clean.interval_score


def test_a_constant_outcome_is_learned():
    quantiles = published(np.tile([5.0, 5.0, 5.0], (200, 1)), np.full(200, 7.0), POSITIVE)
    assert quantiles[-1] == pytest.approx([7, 7, 7], abs=0.1)


def test_it_goes_on_from_its_stored_form_as_if_never_stored():
    plain, observed = (each[:200] for each in normal_case(4, 2.0))
    published(plain, observed, ANY, learned := Recalibration())
    restored = serial.load(Recalibration, serial.dump(learned))
    assert (published(plain, observed, ANY, restored) == published(plain, observed, ANY, learned)).all()
