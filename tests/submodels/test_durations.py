"""Durations and copulas against SciPy, exact posteriors and known truths."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from scipy import special, stats

from benchmarks.fitting import fit_to, rows_of, submodel_of
from twin.core.errors import InputError, TwinError
from twin.submodels.arrivals.rates import Rates
from twin.submodels.durations.families import FAMILIES
from twin.submodels.durations.joint import coupled_hazard
from twin.submodels.sampling import sampler

TRUE = {
    "exponential": stats.expon(scale=100),
    "gamma": stats.gamma(2.5, scale=40),
    "lognormal": stats.lognorm(0.8, scale=70),
    "weibull": stats.weibull_min(2.5, scale=110),
    "normal": stats.norm(100, 15),
    "uniform": stats.uniform(50, 100),
}
COPULA = {"kind": "copula", "parts": {"patience": "gamma", "service": "gamma"}}


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def one(fitted, rng, index=0, start=0.0):
    return sampler(fitted.for_epoch(start, 1800.0, None), index, rng)


def follows(values, distribution):
    return stats.kstest(values, distribution).pvalue > 1e-3


@pytest.mark.parametrize("censored", [False, True])
@pytest.mark.parametrize("kind", ["exponential", "gamma", "lognormal", "weibull", "normal"])
def test_the_estimate_is_scipys_maximum_likelihood(kind, censored, rng):
    values, limits = TRUE[kind].rvs(300, rng), rng.exponential(200 if censored else 1e12, 300)
    columns = {"value": np.minimum(values, limits), "censored": limits < values}
    family, fixed = TRUE[kind].dist, {} if kind == "normal" else {"floc": 0}
    expected = family(*family.fit(stats.CensoredData.right_censored(*columns.values()), **fixed))
    instances, times = (
        fit_to({"kind": kind, "resample": "none"}, columns, 2).instances,
        expected.isf([0.9, 0.5, 0.01]),
    )
    assert instances.survival(times) == pytest.approx([0.9, 0.5, 0.01], rel=0.01)
    assert instances.means == pytest.approx(expected.mean(), rel=2e-3)


def test_the_empirical_is_kaplan_and_meiers(rng):
    values, limits = rng.integers(1, 30, 400), rng.integers(1, 60, 400)
    columns, times = (
        {"value": np.minimum(values, limits), "censored": limits < values},
        np.array([4.5, 12.5, 22.5]),
    )
    expected = stats.ecdf(stats.CensoredData.right_censored(*columns.values())).sf.evaluate(times)
    found = fit_to({"kind": "empirical", "resample": "none"}, columns, 2).instances.survival(times)
    assert found == pytest.approx(expected, abs=0.012)


@pytest.mark.parametrize("more", [{}, {"method": "bayes"}, {"tie": "log"}])
@pytest.mark.parametrize("kind", ["gamma", "empirical"])
def test_instances_spread_by_the_standard_error(kind, more, rng):
    values = TRUE["gamma"].rvs(400, rng)
    means = fit_to({"kind": kind, **more}, {"value": values}, 256).instances.means
    assert means.std() == pytest.approx(stats.sem(values), rel=4 / np.sqrt(2 * 256))
    assert abs(means.mean() - values.mean()) < 4 * stats.sem(means)


def test_blocks_and_groups_allow_for_dependence(rng):
    days = np.arange(100).repeat(20)
    values = rng.gamma(16, 100 / 16, 100)[days] * rng.gamma(50, 1 / 50, 2000)
    error = stats.sem(values.reshape(100, 20).mean(axis=1))

    def spread(**more):
        return fit_to({"kind": "gamma", **more}, {"value": values, "day": days}, 128).instances.means.std()

    assert spread() < error / 3
    assert spread(resample="groups", group_by="day") == pytest.approx(error, rel=0.15)
    assert spread(resample="blocks", block=100) == pytest.approx(error, rel=0.3)


def test_tied_submodels_share_their_resamples(rng):
    first = TRUE["gamma"].rvs(300, rng)
    second = first + rng.gamma(2, 20, 300)

    def correlation(**more):
        fits = (
            fit_to({"kind": "gamma", **more}, {"value": each}, 256) for each in (first, second[::-1], second)
        )
        return np.corrcoef([each.instances.means for each in fits])[0, 1:]

    assert correlation(tie="log") == pytest.approx([0, np.corrcoef(first, second)[0, 1]], abs=0.25)


def test_conjugate_posteriors_are_exact(rng):
    values, censored = TRUE["exponential"].rvs(16, rng), np.arange(16) < 4
    bayes = {"method": "bayes"}
    found = fit_to({"kind": "exponential", **bayes}, {"value": values, "censored": censored}, 1024).parameters
    assert follows(found["mean"], stats.invgamma(12, scale=values.sum()).cdf)
    found = fit_to({"kind": "lognormal", **bayes}, {"value": values}, 1024).parameters
    assert follows(found["log_mean"], stats.t(15, np.log(values).mean(), stats.sem(np.log(values))).cdf)
    assert follows(15 * np.log(values).var(ddof=1) / found["log_deviation"] ** 2, stats.chi2(15).cdf)
    found = fit_to({"kind": "uniform", **bayes}, {"value": values}, 1024).parameters
    assert (found["low"] <= values.min()).all() and (found["high"] >= values.max()).all()
    assert follows(np.ptp(values) / (found["high"] - found["low"]), stats.beta(15, 2).cdf)


@pytest.mark.parametrize("kind", TRUE)
def test_auto_finds_the_family_and_says_why(kind, rng):
    fitted = fit_to({"kind": "auto"}, {"value": TRUE[kind].rvs(5000, rng)}, 4)
    assert fitted.notes()[0].startswith(f"auto chose {kind}: it has the lowest information criterion")


def test_auto_gives_up_on_two_humps_and_averages_where_it_cannot_tell(rng):
    humps = np.append(rng.normal(20, 2, 500), rng.normal(200, 20, 500))
    assert (
        "chose empirical: the data reject every family"
        in fit_to({"kind": "auto"}, {"value": humps}).notes()[0]
    )
    vague = fit_to({"kind": "auto", "method": "bayes"}, {"value": TRUE["gamma"].rvs(30, rng)})
    assert " or " in vague.family and "posterior probabilities" in vague.notes()[0]


DEGENERATE = {
    "all the same": ([30.0] * 12, False),
    "all zero": ([0.0] * 12, False),
    "mostly zero": ([0.0] * 11 + [5.0], False),
    "all censored": (np.arange(1.0, 13), True),
    "all censored at zero": ([0.0] * 12, True),
    "the same, half censored": ([30.0] * 24, [True, False] * 12),
    "zeros ended, the rest censored": ([0.0] * 12 + [9.0] * 5, [False] * 12 + [True] * 5),
    "nine orders apart": (np.geomspace(1e-3, 1e6, 12), False),
}


@pytest.mark.parametrize("name", DEGENERATE)
def test_degenerate_data_give_usable_fits(name, rng):
    values, censored = DEGENERATE[name]
    censored = np.broadcast_to(censored, len(values))
    columns = {"value": values, "censored": censored, "x": np.arange(len(values)) % 3}
    columns |= {"patience": values, "patience_censored": censored, "service": values}
    tables = [{"kind": kind, "method": method} for kind in FAMILIES for method in ("bootstrap", "bayes")]
    for table in (*tables, {"kind": "gamma", "features": ["x"]}, COPULA):
        fitted, rows = fit_to(table, columns, 4), rows_of(submodel_of(table), columns)
        draw = one(fitted, rng).part("patience") if table is COPULA else one(fitted, rng)
        draws = np.append(draw.draw({"x": 1}, size=50), draw.remaining(40.0, {"x": 1}))
        assert np.isfinite([*draws, fitted.loss(rows), *fitted.instances.features.ravel()]).all(), table
        assert (draws >= 0).all(), table
        if name == "all the same" and table["kind"] != "exponential":
            assert draws[:-1] == pytest.approx(30, rel=0.01), table


def test_an_absurd_value_is_left_out_and_reported(rng):
    values = TRUE["exponential"].rvs(40, rng)
    fitted = fit_to({"kind": "exponential"}, {"value": np.append(values, 1.7e9)})
    assert fitted.estimate["mean"] == pytest.approx(values.mean()) and "left out 1" in fitted.notes()[0]
    assert not fit_to({"kind": "lognormal"}, {"value": rng.lognormal(4, 2.5, 1000)}).notes()


@pytest.mark.parametrize("censored", [False, True])
def test_features_stretch_a_duration(censored, rng):
    x, vip = rng.random(3000), rng.integers(2, size=3000)
    values, limits = rng.lognormal(4 + x - vip / 2, 0.5), rng.exponential(150 if censored else 1e12, 3000)
    table = {"kind": "lognormal", "features": ["x"], "categories": {"class": ["usual", "vip"]}}
    fitted = fit_to(
        table, {"x": x, "class": vip, "value": np.minimum(values, limits), "censored": limits < values}, 32
    )
    for features, log_mean in (({"x": 0.9, "class": "usual"}, 4.9), ({"x": 0.1, "class": "vip"}, 3.6)):
        means = np.array([one(fitted, rng, index).mean(features) for index in range(32)])
        assert abs(means.mean() - np.exp(log_mean + 0.125)) < 4 * means.std() < 0.2 * means.mean()
    with pytest.raises(InputError, match="did you mean 'vip'"):
        one(fitted, rng).draw({"x": 0, "class": "vipp"})


def test_periods_follow_the_local_clock(rng):
    def at(hour):
        return datetime(2026, 7, 1, tzinfo=ZoneInfo("Europe/Berlin")).timestamp() + 3600 * hour

    hours = np.linspace(8.1, 16.9, 80)
    table = {"kind": "normal", "periods": ["12:00", "8:00", "17:00"]}
    fitted = fit_to(table, {"time": at(hours), "value": np.where(hours < 12, 10, 50)}, zone="Europe/Berlin")
    noon = one(fitted, rng, start=at(11.75))
    assert [noon.draw(at=899), noon.draw(at=901)] == pytest.approx([10, 50])
    assert fitted.blind_spots() == 1 and fitted.notes()[0].startswith("from 17:00: there are too few")
    assert fitted.parametric(at(11.75), 1800, None).names[::2] == ("08:00.mean", "12:00.mean")


def pairs(rng, size):
    scores = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], size)
    return stats.gamma.ppf(special.ndtr(scores), 2, scale=[100, 150]).T


@pytest.mark.parametrize("as_logged", [False, True])
def test_a_copula_recovers_its_parts(as_logged, rng):
    """In a real log a patience is censored by the answer, and those who gave up have no service."""
    (patience, service), waits = pairs(rng, 3000), rng.exponential(120, 3000)
    columns = {"patience": patience, "service": service}
    if as_logged:
        served = waits < patience
        columns = {"patience": np.minimum(patience, waits), "patience_censored": served}
        columns["service"] = np.where(served, service, -1)
    joint = fit_to(COPULA, columns, 24).instances
    for found, true in (
        (joint.correlations, 0.6),
        (joint.parts["patience"].means, 200),
        (joint.parts["service"].means, 300),
    ):
        assert abs(found.mean() - true) < 4 * found.std() < 0.4 * true


def test_a_pair_is_drawn_given_that_one_part_has_lasted(rng):
    fitted = fit_to(
        {**COPULA, "resample": "none"}, dict(zip(COPULA["parts"], pairs(rng, 20_000), strict=True)), 2
    )
    pair, (patience, service) = one(fitted, rng), pairs(rng, 5000)
    drawn = [pair.draw(outlasted={"patience": 300}) for _ in range(1000)]
    for name, true in (("patience", patience), ("service", service)):
        assert follows([each[name] for each in drawn], true[patience > 300])


def test_the_copulas_tables_are_accurate(rng):
    for hazard, fresh in np.exp(rng.uniform(-12, 2.5, (200, 2))):
        score = -0.6 * special.ndtri_exp(-hazard) - 0.8 * special.ndtri_exp(-fresh)
        assert coupled_hazard(hazard, 0.6, fresh) == pytest.approx(-special.log_ndtr(-score), rel=1e-3)


@pytest.mark.parametrize(
    "table", [*({"kind": kind} for kind in TRUE), {"kind": "normal", "signed": True}, COPULA]
)
def test_parameters_build_the_instances_again(table, rng):
    patience, service = pairs(rng, 200)
    fitted = fit_to(table, {"value": patience, "patience": patience, "service": service}, 32)
    found = fitted.parametric(0, 1800, None)
    np.testing.assert_allclose(found.build(found.values).features, fitted.for_epoch(0, 1800, None).features)
    assert (abs(found.estimate - found.values.mean(axis=0)) < found.values.std(axis=0)).all()
    if table.get("signed"):
        assert sampler(found.build(np.array([[-1e5, 1.0]])), 0, rng).mean() == pytest.approx(-1e5, abs=0.01)


def test_a_python_models_draws(rng):
    draws = one(
        fit_to({"kind": "gamma", "resample": "none"}, {"value": TRUE["gamma"].rvs(50_000, rng)}, 2), rng
    )
    assert follows(draws.draw(size=2000), TRUE["gamma"].cdf)
    left = [draws.remaining(120) for _ in range(2000)]
    assert follows(left, lambda time: 1 - TRUE["gamma"].sf(120 + time) / TRUE["gamma"].sf(120))
    arrivals = sampler(Rates(np.array([[1.0, 0.0, 3.0]]), np.array([600.0, 1200.0, 1800.0])), 0, rng)
    first, second, third = np.histogram(arrivals.times(), [0, 600, 1200, 1800])[0]
    assert abs(first - 600) < 4 * 600**0.5 and second == 0 and abs(third - 1800) < 4 * 1800**0.5
    with pytest.raises(TwinError, match="check the counts"):
        sampler(Rates(np.array([[1e12]]), np.array([1.0])), 0, rng).times()
