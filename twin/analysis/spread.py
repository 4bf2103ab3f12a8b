"""Separate the spread that the submodels' uncertainty causes from simulation noise.

With ample data the noise in a configuration's mean is several times the spread, and subtracting one
variance from the other leaves mostly error. So the means are first regressed on a few features of the
instances (a log mean, a log rate), which costs a degree of freedom or two a submodel where an effect for
every instance costs B. What the features miss is estimated by subtraction, and counts as far as it
stands out from its own error.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from twin.analysis.intervals import configuration_means
from twin.analysis.regressors import Regressors, regressors_of, row_products
from twin.analysis.summaries import mean, quantiles, variance
from twin.core.arrays import Floats, Ints
from twin.core.results import Interval


@dataclass(frozen=True)
class Components:
    """One experiment's variance by submodel. Estimates are unbiased, so they can be negative.

    `explained` is by each submodel's features, `further` by its instances beyond those; each has its
    estimate's variance beside it. `noise` is the simulation's variance in the overall mean. `slopes` is
    the change in the KPI for a unit of each submodel's first feature.
    """

    explained: Floats
    explained_variance: Floats
    further: Floats
    further_variance: Floats
    noise: float
    slopes: Floats


@dataclass(frozen=True)
class Spread:
    """The distribution of the expected KPI over configurations.

    `variance` leaves out simulation noise, and `shape` is the distribution's noise-free outline.
    """

    mean: float
    variance: float
    variance_of_variance: float
    variance_of_mean: float
    shape: Floats
    components: Components


def shrink(estimate: float, doubt: float, errors: float = 1.0) -> float:
    """Shrink an estimate: to zero within `errors` standard errors of zero, and hardly at all far beyond.

    `doubt` is the estimate's variance.
    """
    positive, bar = max(estimate, 1e-150), errors**2 * doubt
    return positive - bar / positive if estimate > 0 and positive * positive > bar else 0.0


def _noise_variance(outputs: Floats, means: Floats) -> tuple[float, float] | None:
    """Estimate the mean noise variance of a configuration's mean, and that estimate's own variance."""
    squares, replications = np.square(outputs - means[:, None]), outputs.shape[1]
    undefined = np.isnan(outputs)
    if replications > 1 and not undefined.any():
        each = np.add.reduce(squares, 1) / (replications - 1) / replications
    else:
        counts, totals = (~undefined).sum(axis=1), np.nansum(squares, axis=1)
        if counts.max() < 2:
            return None
        pooled = totals.sum() / (counts - 1).sum()
        each = np.where(counts > 1, totals / np.maximum(counts - 1, 1), pooled) / counts
    return mean(each), variance(each) / len(each)


def _instance_variances(regressors: Regressors, residuals: Floats, noise: float) -> tuple[Floats, Floats]:
    """Estimate what configurations with the same instance share, from pairwise products, and its variance."""
    shared, doubts = np.zeros((2, len(regressors.pairs)))
    squares = residuals @ residuals
    for index, pairs in enumerate(regressors.pairs.tolist()):
        if pairs:
            totals = np.bincount(regressors.levels[index], residuals)
            shared[index] = (np.add.reduce(totals * totals) - squares) / pairs
            doubts[index] = 2 * noise**2 / pairs
    return shared, doubts


def _slopes(regressors: Regressors, weights: Floats, responses: Floats) -> Floats:
    """Return the responses' slope on each submodel's first feature."""
    # What the other submodels explain would pass for a slope wherever the design correlates by chance.
    by_others = (regressors.columns @ (weights * regressors.untied)[:, :, None])[:, :, 0]
    return row_products(regressors.firsts, responses - by_others) / regressors.first_squares


def separate(outputs: Floats, design: Ints, features: Sequence[Floats]) -> Spread:
    """Split the variance of the configurations' means into the submodels' spread and simulation noise.

    `outputs` is (configurations, replications) and defined somewhere; `features` are (B, any) each.
    Further calls with the same design and features are quicker.
    """
    means = configuration_means(outputs)
    defined = ~np.isnan(means)
    outputs, means = outputs[defined], means[defined]
    regressors = regressors_of(design if len(means) == len(design) else design[defined], features)
    size, overall, freedom, owner = len(means), mean(means), regressors.freedom, regressors.owner
    centred = means - overall

    weights = regressors.solver @ centred
    fitted = regressors.columns @ weights
    residuals = centred - fitted
    unexplained = float(residuals @ residuals) / freedom
    by_regressor = weights * (regressors.covariance @ weights) - unexplained * regressors.leverage
    explained = np.bincount(owner, by_regressor, len(features)).astype(float)
    error = unexplained / size
    explained_variance = 4 * np.maximum(explained, 0) * error + 2 * regressors.terms * error**2

    noise, noise_variance = _noise_variance(outputs, means) or (unexplained if len(owner) else 0.0, 0.0)
    curve = _curvature(fitted, residuals, unexplained)
    residuals = residuals - curve
    rest = float(residuals @ residuals) / freedom - noise
    rest_variance = 2 * (rest + noise) ** 2 / freedom + noise_variance
    # Unless the features carry a good part of the picture, doubt about the rest must widen the interval.
    counted = shrink(rest, rest_variance) if len(owner) and size >= 30 else max(rest, 0.0)

    further, further_variance = _instance_variances(regressors, residuals, unexplained)
    slopes = _slopes(regressors, weights, fitted + residuals)
    share_counted = counted / rest if counted else 0.0
    return Spread(
        mean=overall,
        variance=max(float(explained.sum()), 0.0) + variance(curve) + counted,
        variance_of_variance=float(explained_variance.sum()) + rest_variance * share_counted,
        variance_of_mean=(noise + counted) / size,
        shape=fitted + curve + residuals * np.sqrt(counted / max(rest + noise, 1e-300)),
        components=Components(explained, explained_variance, further, further_variance, noise / size, slopes),
    )


def _curvature(fitted: Floats, residuals: Floats, unexplained: float) -> Floats:
    """Return the part of the residuals that is a parabola in the fit, since a queue is convex in its load."""
    if len(fitted) < 30 or not fitted.any():
        return np.zeros(len(fitted))
    square, fitted_size = fitted**2, fitted @ fitted
    square -= mean(square)
    square -= fitted * (square @ fitted) / fitted_size
    size = float(square @ square)
    if size <= 1e-12 * fitted_size**2:
        return np.zeros(len(fitted))
    weight = float(square @ residuals) / size
    return np.sign(weight) * shrink(abs(weight), unexplained / size) * square


def confidence_interval(spread: Spread, instances: int, level: float) -> Interval:
    """Return the percentile interval for the expected KPI, as noise-free simulation would give it.

    It is widened for the error of the overall mean and, through Student's t with Satterthwaite's degrees
    of freedom, for that of the spread.
    """
    total = spread.variance * (1 + 1 / instances) + spread.variance_of_mean
    if total <= 1e-150:
        return spread.mean, spread.mean
    doubt = spread.variance_of_variance / total**2 + 2 * (spread.variance / total) ** 2 / (instances - 1)
    freedom = float(min(max(2 / max(doubt, 1e-9), 2), max(len(spread.shape) - 1, 2)))
    tails = np.array([1 - level, 1 + level]) / 2
    reach = special.stdtrit(freedom, tails) * np.sqrt(total)
    skew = 1 + (_tail_ratios(spread.shape, tails) - 1) * spread.variance / total
    lower, upper = spread.mean + reach * skew
    return float(lower), float(upper)


def _tail_ratios(shape: Floats, tails: Floats) -> Floats:
    """Return how far each tail reaches, relative to a normal sample of the same size and variance."""
    if len(shape) < 30 or (deviation := math.sqrt(variance(shape))) == 0:
        return np.ones(2)
    return np.maximum(quantiles(shape / deviation, tails) / _normal_tails(len(shape), *tails.tolist()), 0.0)


@lru_cache(maxsize=64)
def _normal_tails(size: int, *tails: float) -> Floats:
    normal = special.ndtri((np.arange(size) + 0.5) / size)
    return quantiles(normal / normal.std(), tails)
