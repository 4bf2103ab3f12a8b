import numpy as np
import pytest
from scipy import stats

import twin
from benchmarks import quantiles as study
from examples.quantiles import input_uncertainty as example
from tests.decisions.support import SMALL, even_exponential, holds, total
from twin.core.errors import InputError


def near(estimates, truth):
    """Within three standard errors, in Student's form, since the error is itself estimated from a few."""
    reach = stats.t.ppf(stats.norm.cdf(3), len(estimates) - 1)
    return abs(np.mean(estimates) - truth) < reach * stats.sem(estimates)


@pytest.mark.parametrize(("observations", "published"), [(250, 0.3390), (1000, 0.08373)])
def test_the_gumbel_variance_by_every_method(observations, published):
    assert example.exact_gumbel_variance(0.95, observations) == pytest.approx(published, rel=1e-3)
    case, seeds = (study.gumbel, example.GUMBEL_RATES, observations, 95), range(12)
    found = [study.estimates(*case, seed, stacks=1, replications=1000) for seed in seeds]
    assert near([each.input_variance for each in found], published)
    assert near([each.sectioning_variance for each in found], published)
    assert near([sum(study.estimates(*case, seed, taylor=True)) for seed in seeds], published)


@pytest.mark.parametrize(
    ("percent", "variance", "shares"),
    [(80, 0.00497, (32.0, 6.4, 23.4, 6.4, 31.8)), (95, 0.01055, (33.8, 4.1, 24.5, 4.1, 33.5))],
)
def test_the_activity_networks_variance_and_shares(percent, variance, shares):
    case = study.activity_network, example.ACTIVITY_RATES, 1000, percent
    parts = np.array([study.estimates(*case, seed, taylor=True, replications=64) for seed in range(16)])
    assert near(parts.sum(axis=1), variance)
    for own, published in zip(parts.T, shares, strict=True):
        assert near(100 * own / parts.sum(axis=1), published)


def test_the_examples_run(capsys):
    example.show("Gumbel", example.gumbel, example.observe(example.GUMBEL_RATES, 250, 1), "output.p80", 8, 80)
    network = example.observe(example.ACTIVITY_RATES, 250, 1)
    example.show("Network", example.activity_network, network, "output.p80", 8, 80)
    assert capsys.readouterr().out.count("by Taylor series") == 2


def counts(rng, shape, mean):
    return stats.poisson.ppf(rng.random(shape), 1 / mean) * 1.0


@pytest.mark.parametrize(
    ("outputs", "rates", "observations", "truth"),
    [
        (study.gumbel, example.GUMBEL_RATES, 250, stats.gumbel_r.ppf(0.95, 2, 3)),
        (counts, {"gap": 20.0}, 250, stats.poisson.ppf(0.95, 20)),
    ],
)
def test_the_interval_covers_with_few_replications_a_configuration(outputs, rates, observations, truth):
    seeds = range(50)
    found = [study.estimates(outputs, rates, observations, 95, seed) for seed in seeds]
    assert sum(holds(each.confidence_interval, truth) for each in found) >= stats.binom.ppf(
        0.005, len(seeds), 0.9
    )
    # No wider than the estimates' own scatter calls for, give or take that of their deviation.
    needed = 2 * 1.645 * np.std([each.estimate for each in found])
    assert np.mean([np.ptp(each.confidence_interval) for each in found]) < 1.3 * needed
    assert found[0].sectioning_variance is None


def test_a_quantile_inside_an_atom_is_exact():
    def model(state, submodels, horizon, rng):
        return {"late": max(submodels["job"].draw() - 20, 0)}

    job = {"job": even_exponential(10, 400)}
    found = twin.whatif(model, job, quantiles="late.p50", **SMALL).quantiles["late.p50"]
    assert (found.estimate, found.confidence_interval, found.input_variance) == (0, (0, 0), 0)
    with pytest.raises(InputError, match="no gradient; use the method bootstrap"):
        twin.advise(model, job, kpi="late.p50", budget=10, method="taylor", **SMALL)


def test_the_difference_in_a_quantile():
    found = twin.whatif(
        total, {"job": even_exponential(10, 400)}, "state.job=2", quantiles="total.p90", stacks=1
    )
    assert holds(found.kpis["total.p90"].confidence_interval, 10 * np.log(10))


def test_a_quantile_too_far_out_for_the_design_is_refused():
    with pytest.raises(InputError, match="needs 10,000 replications in all, and the design has 256"):
        twin.whatif(total, {"job": even_exponential(10, 40)}, quantiles="total.p99.9", **SMALL)
