"""The design, the kriging and the Shapley effects, on functions whose answers are known."""

import itertools
import math

import numpy as np
import pytest
from scipy import special

from twin.analysis.metamodel.bootstrap import propagate
from twin.analysis.metamodel.design import Factor, coordinates, factors, locate, space_filling, strata
from twin.analysis.metamodel.kriging import krige, noise_variances
from twin.analysis.metamodel.shapley import shapley_effects

NORMAL = special.ndtri((np.arange(256) + 0.5) / 256)[:, None]


def normal_space(count):
    return [Factor([index], NORMAL) for index in range(count)]


def assisted(function, count, points, noise, rng, replications=10, size=np.inf):
    space = normal_space(count)
    design = space_filling(space, points, rng)
    outputs = function(*locate(design, space).T)[:, None] + noise * rng.standard_normal(
        (points, replications)
    )
    return propagate(outputs, design, space, np.full(count, size), rng)


def test_the_design_takes_one_instance_from_each_stratum_and_decorrelates_them():
    rng = np.random.default_rng(0)
    features = [rng.normal(size=(64, 1)) for _ in range(4)]
    space = factors(features, ["a", "tied", "b", "tied"])
    designs = [space_filling(space, 32, rng) for _ in range(20)]
    for design in designs:
        assert (design[:, 1] == design[:, 3]).all()
        ranks = np.argsort(np.argsort(features[2][:, 0]))[design[:, 2]]
        assert sorted(ranks // 2) == list(range(32))
        assert (strata(design, features)[:, 2] == ranks * 5 // 64).all()
    correlations = [
        np.corrcoef(features[0][each[:, 0], 0], features[2][each[:, 2], 0])[0, 1] for each in designs
    ]
    assert np.mean(np.square(correlations)) < 1 / 31 / 2  # Random pairing gives 1 / 31.


def test_coordinates_keep_the_first_feature_and_drop_what_repeats():
    level, shape = np.random.default_rng(0).normal(size=(2, 100))
    found = coordinates(np.column_stack([level, np.ones(100), 2 * level, level + shape, level - shape]))
    assert np.cov(found.T, ddof=0) == pytest.approx(np.eye(2))
    assert found[:, 0] == pytest.approx((level - level.mean()) / level.std())


def test_kriging_states_its_own_error_where_the_noise_varies():
    rng, scores = np.random.default_rng(0), []
    for _ in range(40):
        points, at = rng.normal(size=(2, 40, 2))
        noise = np.exp(0.7 * points[:, 1:]) * rng.standard_normal((40, 10))
        means, deviations = krige(points, np.exp(points[:, :1] / 2) + noise).predict(at)
        scores.append(np.mean(abs(means - np.exp(at[:, 0] / 2)) < special.ndtri(0.95) * deviations))
    assert np.mean(scores) > 0.9 - 3 * np.std(scores) / 40**0.5
    assert np.mean(scores) < 0.99


def test_each_point_has_its_own_noise_and_a_skewed_kpi_is_not_pulled_down():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(40, 2))
    found = noise_variances(points, np.exp(points[:, :1] / 2) * rng.standard_normal((40, 100)))
    assert np.polyfit(points[:, 0], np.log(found), 1)[0] == pytest.approx(1, abs=0.2)
    weighted = []
    for outputs in rng.exponential(size=(400, 40, 10)):
        weighted.append(np.average(outputs.mean(axis=1), weights=1 / noise_variances(points, outputs)))
    assert np.mean(weighted) == pytest.approx(1, abs=3 * np.std(weighted) / 20)


def test_shapley_effects_are_those_of_the_definition():
    rng = np.random.default_rng(0)
    parts = [rng.normal(size=(5, axes)) for axes in (1, 2, 1, 1)]
    grid = np.array([np.concatenate(each) for each in itertools.product(*parts)])
    points = grid[rng.choice(len(grid), 50, replace=False)]
    outputs = points[:, :1] * points[:, 1:2] * points[:, 3:4] + points[:, 4:] + rng.normal(0, 0.1, (50, 4))
    surface = krige(points, outputs)
    table = surface.predict(grid)[0].reshape(5, 5, 5, 5)
    expected = np.zeros(4)
    for order in itertools.permutations(range(4)):
        expected[list(order)] += np.diff([table.var(axis=order[:size]).mean() for size in range(5)]) / 24
    assert shapley_effects(surface, parts) == pytest.approx(expected, rel=1e-6)


def test_shapley_effects_of_an_analytic_case():
    """Each of two factors gets half of their interaction's variance: 1 + 1/2, 4, 1/2 and 0 of 6."""
    found = assisted(lambda a, b, c, _: a + 2 * b + a * c, 4, 60, 0.01, np.random.default_rng(0))
    assert found.variances[:-1] / found.published(0.9).model_variance == pytest.approx(
        [0.25, 2 / 3, 1 / 12, 0], abs=0.005
    )


def test_shapley_effects_of_thirty_submodels():
    slopes = np.linspace(0, 1, 30)
    found = assisted(lambda *each: slopes @ each, 30, 80, 0.01, np.random.default_rng(0))
    assert found.variances[:-1] == pytest.approx(slopes**2, abs=0.02)


def test_without_noise_the_intervals_are_the_bootstraps_and_a_small_sample_gets_students():
    found = assisted(lambda a, _: np.exp(a / 2), 2, 30, 0.0, np.random.default_rng(0))
    exact = np.exp(special.ndtri([0.05, 0.95]) / 2)
    for interval in (
        found.published(0.9).ci_zero,
        found.published(0.9).ci_plus,
        found.confidence_interval(0.9),
    ):
        assert interval == pytest.approx(exact, rel=0.01)
    found = assisted(lambda a, _: a, 2, 30, 0.0, np.random.default_rng(0), size=5)
    student = special.stdtrit(4, 0.95) * math.sqrt(5 / 4)
    assert found.confidence_interval(0.9) == pytest.approx((-student, student), rel=0.01)


def test_where_noise_dominates_ci_zero_fails_and_ci_plus_holds():
    rng, covered = np.random.default_rng(0), []
    for _ in range(80):
        found = assisted(lambda a: 0.01 * a, 1, 20, 1.0, rng).published(0.9)
        truth = 0.01 * rng.standard_normal()
        covered.append([lower <= truth <= upper for lower, upper in (found.ci_zero, found.ci_plus)])
    zero, plus = np.mean(covered, axis=0)
    assert zero < 0.9 - 3 * (0.09 / 80) ** 0.5 < plus


def test_undefined_and_constant_outputs():
    rng, space = np.random.default_rng(0), normal_space(1)
    design = space_filling(space, 20, rng)

    def run(outputs, space=space):
        return propagate(outputs, design, space, np.array([np.inf]), rng)

    outputs = locate(design, space) + rng.normal(0, 0.05, (20, 4))
    assert run(np.where(np.arange(20)[:, None] < 4, outputs, np.nan)) is None
    assert run(np.zeros((20, 4))).confidence_interval(0.9) == (0, 0)
    holes = np.where(rng.random((20, 4)) < 0.5, np.nan, outputs)
    assert run(holes).confidence_interval(0.9) == pytest.approx((-1.645, 1.645), abs=0.15)
    certain = run(rng.normal(size=(20, 4)), factors([np.ones((256, 3))], ["a"])).published(0.9)
    assert (certain.model_variance, certain.simulation_variance) == pytest.approx((0, 1 / 80), rel=0.5)
