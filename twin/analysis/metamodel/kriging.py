"""Stochastic kriging (Ankenman, Nelson and Staum, 2010): a Gaussian process through noisy means."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel

from twin.analysis.intervals import configuration_means
from twin.core.arrays import Floats

# These are in units of the variance of the points' means, and of the coordinates' standard deviations.
_VARIANCE_OF_TREND = 100.0
_LEAST_NOISE = 1e-6
_USUAL_LENGTH = 6.0
_LENGTHS_VARY = 1.5
_RIDGES = np.geomspace(0.01, 100, 9)


@dataclass(frozen=True)
class Surface:
    """The expected KPI as a function of the coordinates.

    Its prediction is a constant plus the sum over `points` of `weights` times the Gaussian correlation,
    which has one of `lengths` for each axis.
    """

    points: Floats
    lengths: Floats
    weights: Floats
    _process: GaussianProcessRegressor
    _centre: float
    _scale: float

    def predict(self, at: Floats) -> tuple[Floats, Floats]:
        """Return the predicted mean and its standard deviation."""
        means, deviations = self._process.predict(at, return_std=True)
        return self._centre + self._scale * means, self._scale * deviations


def krige(points: Floats, outputs: Floats) -> Surface:
    """Fit a surface to `outputs` (points, replications). No point may be all NaN, nor all values equal."""
    means = configuration_means(outputs)
    noise = noise_variances(points, outputs)
    centre, scale = float(means.mean()), float(np.sqrt(max(means.var(), noise.mean())))
    # A constant of large variance stands for the unknown mean, and adds its error to each prediction's.
    kernel = ConstantKernel(_VARIANCE_OF_TREND, "fixed") + ConstantKernel(4.0, (1e-4, 1e3)) * RBF(
        np.full(points.shape[1], _USUAL_LENGTH * np.sqrt(points.shape[1])), (0.3, 1e4)
    )
    nugget = noise / scale**2 + _LEAST_NOISE
    process = GaussianProcessRegressor(kernel, alpha=nugget, optimizer=_posterior_mode)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        process.fit(points, (means - centre) / scale)
    variance, correlation = process.kernel_.k2.k1, process.kernel_.k2.k2
    weights = scale * variance.constant_value * process.alpha_
    return Surface(points, np.atleast_1d(correlation.length_scale), weights, process, centre, scale)


def _posterior_mode(
    objective: Callable[[Floats], tuple[float, Floats]], start: Floats, bounds: Floats
) -> tuple[Floats, float]:
    """Find the likeliest logarithms of the process variance and of the lengths, under weak priors.

    Where noise is large the likelihood alone is highest with no variance at all, which would claim that
    the submodels do not matter. A flat prior on the standard deviation keeps it off zero.
    """

    def penalised(logs: Floats) -> tuple[float, Floats]:
        value, gradient = objective(logs)
        away = (logs[1:] - start[1:]) / _LENGTHS_VARY
        return value - logs[0] / 2 + away @ away / 2, gradient + np.append(-0.5, away / _LENGTHS_VARY)

    found = minimize(penalised, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-5})
    return found.x, found.fun


def noise_variances(points: Floats, outputs: Floats) -> Floats:
    """Predict the variance of each point's mean from the other points' sample variances.

    A skewed KPI has a low sample variance just where its mean came out low, so weighing a point by its
    own would pull the whole surface down.
    """
    counts, means = (~np.isnan(outputs)).sum(axis=1), configuration_means(outputs)
    repeated = counts > 1
    if repeated.sum() < 3:
        return np.full(len(means), means.var(ddof=1))
    variances = np.nanvar(outputs[repeated], axis=1, ddof=1)
    pooled = np.average(variances, weights=counts[repeated] - 1)
    relative = np.ones(len(means))
    if pooled > 0:
        smooth = np.exp(_leave_one_out(points[repeated], np.log(variances / pooled + 0.05)))
        relative[repeated] = smooth / smooth.mean()
    return pooled * relative / counts


def _leave_one_out(points: Floats, values: Floats) -> Floats:
    """Predict each value from the others, by the ridge regression that does so best."""
    left, sizes, _ = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    kept = sizes**2 / (sizes**2 + len(points) * _RIDGES[:, None])
    residuals = values - values.mean() - (kept * (values @ left)) @ left.T
    misses = residuals / (1 - 1 / len(points) - kept @ left.T**2)
    return values - misses[(misses**2).sum(axis=1).argmin()]
