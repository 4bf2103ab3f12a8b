"""Separate the spread that the submodels' uncertainty causes from simulation noise.

With ample data the noise in a configuration's mean is several times the spread, and subtracting one
variance from the other leaves mostly error. So the means are first regressed on a few features of the
instances (a log mean, a log rate), which costs a degree of freedom or two a submodel where an effect for
every instance costs B. What the features miss is estimated by subtraction, and counts as far as it
stands out from its own error.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from twin.analysis.intervals import configuration_means
from twin.core.arrays import Floats, Ints
from twin.core.results import Interval

_MOST_COMPONENTS = 8
_LEAST_COMPONENT = 0.1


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


def shrink(estimate: Floats | float, variance: Floats | float, errors: float = 1.0) -> Floats:
    """Shrink an estimate: to zero within `errors` standard errors of zero, and hardly at all far beyond."""
    positive = np.maximum(estimate, 1e-150)
    shrunk = np.where(positive**2 > errors**2 * variance, positive - errors**2 * variance / positive, 0.0)
    return shrunk * (np.asarray(estimate) > 0)


def _basis(features: Floats, most: int) -> Floats:
    """Return the leading principal components of standardised features, each of unit variance."""
    centred = features - features.mean(axis=0)
    spreads = centred.std(axis=0)
    varying = spreads > 1e-9
    if not varying.any():
        return centred[:, :0]
    left, sizes, _ = np.linalg.svd(centred[:, varying] / spreads[varying], full_matrices=False)
    return left[:, sizes > _LEAST_COMPONENT * sizes[0]][:, :most] * np.sqrt(len(features) - 1)


def _noise_variance(outputs: Floats, means: Floats) -> tuple[float, float] | None:
    """Estimate the mean noise variance of a configuration's mean, and that estimate's own variance."""
    counts = (~np.isnan(outputs)).sum(axis=1)
    if counts.max() < 2:
        return None
    squares = np.nansum((outputs - means[:, None]) ** 2, axis=1)
    pooled = squares.sum() / (counts - 1).sum()
    each = np.where(counts > 1, squares / np.maximum(counts - 1, 1), pooled) / counts
    return float(each.mean()), float(each.var() / len(each))


def _instance_variance(residuals: Floats, levels: Ints, noise: float) -> tuple[float, float]:
    """Estimate the variance that configurations with the same instance share, from pairwise products."""
    counts = np.bincount(levels)
    pairs = float(counts @ (counts - 1))
    if pairs == 0:
        return 0.0, 0.0
    products = (np.bincount(levels, residuals) ** 2).sum() - residuals @ residuals
    return float(products / pairs), 2 * noise**2 / pairs


def separate(outputs: Floats, design: Ints, features: Sequence[Floats]) -> Spread:
    """Split the variance of the configurations' means into the submodels' spread and simulation noise.

    `outputs` is (configurations, replications) and defined somewhere; `features` are (B, any) each.
    """
    means = configuration_means(outputs)
    defined = ~np.isnan(means)
    outputs, design, means = outputs[defined], design[defined], means[defined]
    size, submodels = design.shape
    centred = means - means.mean()

    most = min((size - 1) // (2 * submodels), _MOST_COMPONENTS)
    blocks = [_basis(each, most)[design[:, index]] for index, each in enumerate(features)]
    owner = np.repeat(np.arange(submodels), [block.shape[1] for block in blocks])
    regressors = np.hstack(blocks)
    regressors -= regressors.mean(axis=0)
    gram = regressors.T @ regressors
    inverse = np.linalg.pinv(gram, rcond=1e-8, hermitian=True)
    weights = inverse @ regressors.T @ centred
    fitted = regressors @ weights
    residuals = centred - fitted
    freedom = max(size - 1 - round(float(np.trace(inverse @ gram))), 1)
    unexplained = float(residuals @ residuals) / freedom

    # Chance correlation between columns of the design is left out; that between tied submodels is real.
    tied = (design[:, :, None] == design[:, None, :]).all(axis=0)[np.ix_(owner, owner)]
    covariance = gram * tied / (size * (1 - 1 / len(features[0])))
    explained = np.bincount(
        owner, weights * (covariance @ weights) - unexplained * np.diag(covariance @ inverse), submodels
    ).astype(float)
    error, terms = unexplained / size, np.bincount(owner, minlength=submodels)
    explained_variance = 4 * np.maximum(explained, 0) * error + 2 * terms * error**2

    noise, noise_variance = _noise_variance(outputs, means) or (unexplained if len(owner) else 0.0, 0.0)
    curve = _curvature(fitted, residuals, unexplained)
    residuals = residuals - curve
    rest = float(residuals @ residuals) / freedom - noise
    rest_variance = 2 * (rest + noise) ** 2 / freedom + noise_variance
    # Unless the features carry a good part of the picture, doubt about the rest must widen the interval.
    counted = float(shrink(rest, rest_variance)) if len(owner) and size >= 30 else max(rest, 0.0)

    by_instance = np.array([_instance_variance(residuals, levels, unexplained) for levels in design.T])
    further, further_variance = by_instance.T
    firsts = [each[levels, 0] for each, levels in zip(features, design.T, strict=True)]
    # What the other submodels explain would pass for a slope wherever the design correlates by chance.
    untied = [~(design == design[:, [index]]).all(axis=0)[owner] for index in range(submodels)]
    responses = [fitted + residuals - regressors @ (weights * others) for others in untied]
    slopes = np.array([_slope(first, own) for first, own in zip(firsts, responses, strict=True)])
    share_counted = counted / rest if counted else 0.0
    return Spread(
        mean=float(means.mean()),
        variance=max(float(explained.sum()), 0.0) + float(curve.var()) + counted,
        variance_of_variance=float(explained_variance.sum()) + rest_variance * share_counted,
        variance_of_mean=(noise + counted) / size,
        shape=fitted + curve + residuals * np.sqrt(counted / max(rest + noise, 1e-300)),
        components=Components(explained, explained_variance, further, further_variance, noise / size, slopes),
    )


def _slope(feature: Floats, response: Floats) -> float:
    centred = feature - feature.mean()
    return float(centred @ response / max(centred @ centred, 1e-18))


def _curvature(fitted: Floats, residuals: Floats, variance: float) -> Floats:
    """Return the part of the residuals that is a parabola in the fit, since a queue is convex in its load."""
    if len(fitted) < 30 or not fitted.any():
        return np.zeros(len(fitted))
    square = fitted**2 - np.mean(fitted**2)
    square -= fitted * (square @ fitted) / (fitted @ fitted)
    size = float(square @ square)
    if size <= 1e-12 * (fitted @ fitted) ** 2:
        return np.zeros(len(fitted))
    weight = float(square @ residuals) / size
    return np.sign(weight) * shrink(abs(weight), variance / size) * square


def confidence_interval(spread: Spread, instances: int, level: float) -> Interval:
    """Return the percentile interval for the expected KPI, as noise-free simulation would give it.

    It is widened for the error of the overall mean and, through Student's t with Satterthwaite's degrees
    of freedom, for that of the spread.
    """
    total = spread.variance * (1 + 1 / instances) + spread.variance_of_mean
    if total <= 1e-150:
        return spread.mean, spread.mean
    doubt = spread.variance_of_variance / total**2 + 2 * (spread.variance / total) ** 2 / (instances - 1)
    freedom = float(np.clip(2 / max(doubt, 1e-9), 2, max(len(spread.shape) - 1, 2)))
    tails = np.array([1 - level, 1 + level]) / 2
    reach = special.stdtrit(freedom, tails) * np.sqrt(total)
    skew = 1 + (_tail_ratios(spread.shape, tails) - 1) * spread.variance / total
    lower, upper = spread.mean + reach * skew
    return float(lower), float(upper)


def _tail_ratios(shape: Floats, tails: Floats) -> Floats:
    """Return how far each tail reaches, relative to a normal sample of the same size and variance."""
    if len(shape) < 30 or shape.std() == 0:
        return np.ones(2)
    normal = special.ndtri((np.arange(len(shape)) + 0.5) / len(shape))
    ratios = np.quantile(shape / shape.std(), tails) / np.quantile(normal / normal.std(), tails)
    return np.maximum(ratios, 0.0)
