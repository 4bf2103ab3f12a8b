"""A centre's run through several epochs, against a Markov chain and against runs of one epoch."""

import numpy as np
import pytest
from scipy import stats

from tests.models.contact_center.reference import HORIZON
from tests.models.contact_center.test_kernel import SIMPLE, assert_mean, markov, table
from tests.models.contact_center.test_staff import START, exact_queue
from twin.models.base import VALUE, WEIGHT, Experiment
from twin.models.contact_center.model import ContactCenter
from twin.submodels.arrivals.rates import Rates
from twin.submodels.periods import ByTime
from twin.submodels.sampling import sampler

EPOCHS = 4
BUSY = {"agents": 6, "in_service": [100] * 6, "waiting": [30] * 3}
KPIS = ["mean_queue_length", "abandon_ratio", "mean_wait_seconds", "service_level_ratio"]


def run(state, replications, epochs=EPOCHS, **changed):
    """Gives shape (KPIs, epochs, value and weight, replications), or else (KPIs, replications)."""
    horizon, model = HORIZON * (epochs or 1), ContactCenter(SIMPLE)
    instances = markov() | {"calls": Rates(np.array([[1 / 45]]), np.array([horizon]))} | changed
    design = np.zeros((1, len(instances)), int)
    planned = Experiment(
        model.read_state(state), START, horizon, KPIS, instances, design, replications, 7, epochs
    )
    values = model.prepare(planned)(0, 1)[0]
    return values.transpose(2, 1, 3, 0) if epochs else values.T


@pytest.mark.parametrize("numbers", [{0: 6}, {0: 6, 1800: 4, 4500: 8}, {0: 6, 3600: 0, 5400: 7}], ids=str)
def test_four_epochs_with_a_roster_match_the_markov_chain(numbers):
    roster = [{"time": START + time, "agents": agents} for time, agents in numbers.items() if time]
    queues, abandoned, *_ = run(BUSY | {"roster": roster}, 30_000)
    exact = np.diff([0, *(exact_queue(numbers, 6, 3, until=HORIZON * (each + 1)) for each in range(EPOCHS))])
    for epoch in range(EPOCHS):
        assert_mean(queues[epoch, VALUE], exact[epoch])
        # With exponential patience, callers give up at a rate that is the queue's length over its mean.
        assert_mean(
            np.nan_to_num(abandoned[epoch, VALUE]) * abandoned[epoch, WEIGHT], exact[epoch] * HORIZON / 600
        )


def test_the_first_epoch_is_the_run_of_one_epoch():
    assert run(BUSY, 200)[:, 0, VALUE] == pytest.approx(run(BUSY, 200, None), abs=1e-5)


def test_an_epoch_in_which_nobody_waits_has_exactly_no_wait_after_one_in_which_many_did():
    state = BUSY | {"waiting": [30] * 20, "roster": [{"time": START + HORIZON, "agents": 60}]}
    queues, _, waits, levels = run(state, 200)[:, :, VALUE]
    assert (waits[0] > 0).all() and not queues[2:].any() and not waits[2:].any() and (levels[2:] == 1).all()


def test_each_epochs_level_follows_the_path_in_the_kernel_and_in_a_sampler():
    covariance = 0.04 * 0.7 ** abs(np.subtract.outer(range(EPOCHS), range(EPOCHS)))
    means = np.array([200.0, 100.0, 150.0, 50.0])
    rates = Rates(means[None] / HORIZON, HORIZON * np.arange(1.0, 5), 0.2, np.linalg.cholesky(covariance))
    arrivals, size = sampler(rates, 0, np.random.default_rng(1)), 6000
    by_sampler = np.transpose(
        [np.histogram(arrivals.times(), HORIZON * np.arange(5))[0] for _ in range(size)]
    )
    exact = np.outer(means, means) * np.expm1(covariance) + np.diag(means)
    for counts in (run({"agents": 500}, size, calls=rates)[1, :, WEIGHT], by_sampler):
        for first in range(EPOCHS):
            assert_mean(counts[first], means[first])
            for second in range(first + 1):
                products = (counts[first] - means[first]) * (counts[second] - means[second])
                assert_mean(products, exact[first, second])


def test_a_duration_that_changes_between_epochs_holds_for_the_calls_of_its_own():
    means = np.array([60.0, 600.0, 60.0, 200.0])
    patience = ByTime(HORIZON * np.arange(1.0, 5), tuple(table(stats.expon(scale=each)) for each in means))
    queues = run({"agents": 0}, 4000, patience=patience)[0, :, VALUE]
    # With nobody to answer, the calls of each epoch are an infinite-server queue of their own.
    kept = np.exp(-HORIZON / means)
    for epoch in range(EPOCHS):
        own = means[epoch] * (HORIZON - means[epoch] * (1 - kept[epoch]))
        left = sum((means[k] * (1 - kept[k])) ** 2 * kept[k] ** (epoch - k - 1) for k in range(epoch))
        assert_mean(queues[epoch], (own + left) / 45 / HORIZON)


@pytest.mark.parametrize("roster", [[], [{"time": START + 2000, "agents": 2}]], ids=["steady", "cut"])
def test_the_number_present_is_that_of_the_m_m_infinity_queue_where_patience_equals_service(roster):
    """Each contact then leaves at one rate, whether waiting or served. Wrap-up must not count."""
    system = SIMPLE | {"classes": {"a": SIMPLE["classes"]["a"] | {"wrap_up": "patience"}}}
    model, mean, horizon = ContactCenter(system), 900.0, HORIZON * EPOCHS
    instances = dict.fromkeys(("service", "patience"), table(stats.expon(scale=mean)))
    instances["calls"] = Rates(np.array([[1 / 45]]), np.array([horizon]))
    state, kpis = model.read_state(BUSY | {"roster": roster}), ["mean_work_in_progress"]
    planned = Experiment(state, START, horizon, kpis, instances, np.zeros((1, 3), int), 5000, 7, EPOCHS)
    values = model.prepare(planned)(0, 1)[0, :, :, 0, VALUE]
    fading = -np.diff(np.exp(-planned.edges / mean)) * mean / HORIZON
    for found, exact in zip(values.T, mean / 45 + (9 - mean / 45) * fading, strict=True):
        assert_mean(found, exact)
