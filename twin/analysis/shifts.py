"""The test for a lasting shift in a stream of departures from a fitted model.

With nothing wrong, a departure is the sum of three things: sampling noise, perhaps overdispersed; the
fit's own error, which all epochs share; and perhaps a slow, mean-reverting wander. A Kalman filter
whitens the stream under that model. Passing a step through the same filter gives, for each possible
onset, a statistic that is standard normal whatever the fit's error (Willsky and Jones, 1976).
"""

import math
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from scipy import optimize

from twin.core.arrays import Floats, Ints
from twin.numerics.compiled import kernel, step

# The columns of a stream, one row an epoch. Times and memories are in epochs. CARRY is the correlation of
# the fit's error with that of the row before: 1, or less after a refit.
TIME, DEPARTURE, VARIANCE, FIT_ERROR, CARRY, WANDER, MEMORY, OBSERVED, EXPECTED = range(COLUMNS := 9)
# The columns of the filter's `gains`: the clipped innovation and its variance, the gains of the fit's error
# and of the wander, the wander's loading, and how much of the wander is kept from the row before.
_INNOVATION, _INNOVATION_VARIANCE, _ERROR_GAIN, _LEVEL_GAIN, _LOADING, _KEPT = range(_GAINS := 6)
# No epoch counts for more standard deviations than this, so no single one can raise an alarm.
_CLIP = 3.0
# False alarms are best spent on middling windows: a shift that shows in fewer epochs is caught an epoch
# later at most, and one that needs more is small.
_FAVOURED_WINDOWS = (10, 60)
_HANDICAP = 1.07
_RATE_CONSTANT = 0.36  # from simulated Gaussian streams: see `threshold`
# Real bursts (an outage, a rush) are far larger than a Gaussian wander allows, and pass by themselves. So
# on a restless stream a shift gets its full weight only once it has lasted this many epochs.
LASTING = 48
# The part of the threshold that a window's own mean must reach against a wander.
_SHARE_OF_PROOF = 0.5
_LEAST_SWING = 0.13
# A swing beyond so many times the least need not last as long, unless the stream has shown bursts.
_URGENT = 2.0
_DISPERSIONS = (1.0, 1.25, 1.6, 2.0, 2.7, 4.0, 6.0, 10.0)
_WANDERS = (0.25, 0.5, 1.0, 2.0)
_MEMORIES = (2.0, 8.0, 32.0)
# What a richer noise model must gain in log-likelihood before it is believed.
_PRICE_OF_DISPERSION = 2.0
_PRICE_OF_WANDER = 4.0


@dataclass(frozen=True)
class Noise:
    """The noise model learned from a stream's history: a factor on the sampling variance, and a wander."""

    dispersion: float = 1.0
    wander: float = 0.0
    memory: float = 0.0


@step
def _filter(stream: Floats, dispersion: float, wander: float, memory: float, gains: Floats) -> float:
    """Run the Kalman filter, fill in `gains` and return the log-likelihood. Both states are standardised."""
    error = level = covariance = likelihood = 0.0
    error_variance = level_variance = 1.0
    for row in range(len(stream)):
        carry, fit_error = stream[row, CARRY], stream[row, FIT_ERROR]
        loading = math.sqrt(wander**2 + stream[row, WANDER] ** 2)
        gap = stream[row, TIME] - stream[max(row - 1, 0), TIME]
        kept = math.exp(-gap / max(memory, stream[row, MEMORY], 1e-9)) if loading > 0 else 0.0
        error, level, covariance = error * carry, level * kept, covariance * carry * kept
        error_variance = 1 + carry**2 * (error_variance - 1)
        level_variance = 1 + kept**2 * (level_variance - 1)

        with_error = fit_error * error_variance + loading * covariance
        with_level = fit_error * covariance + loading * level_variance
        variance = fit_error * with_error + loading * with_level + dispersion * stream[row, VARIANCE]
        innovation = stream[row, DEPARTURE] - fit_error * error - loading * level
        limit = _CLIP * math.sqrt(variance)
        held = min(max(innovation, -limit), limit)
        likelihood -= (math.log(variance) + min(innovation**2 / variance, 2 * _CLIP**2)) / 2

        error_gain, level_gain = with_error / variance, with_level / variance
        gains[row, _INNOVATION], gains[row, _INNOVATION_VARIANCE] = held, variance
        gains[row, _ERROR_GAIN], gains[row, _LEVEL_GAIN] = error_gain, level_gain
        gains[row, _LOADING], gains[row, _KEPT] = loading, kept
        error, level = error + error_gain * held, level + level_gain * held
        error_variance -= with_error * error_gain
        covariance -= with_error * level_gain
        level_variance -= with_level * level_gain
    return likelihood


@step
def _step_statistic(stream: Floats, gains: Floats, onset: int) -> float:
    error = level = match = information = 0.0
    for row in range(onset, len(stream)):
        error, level = error * stream[row, CARRY], level * gains[row, _KEPT]
        signature = 1 - stream[row, FIT_ERROR] * error - gains[row, _LOADING] * level
        match += signature * gains[row, _INNOVATION] / gains[row, _INNOVATION_VARIANCE]
        information += signature**2 / gains[row, _INNOVATION_VARIANCE]
        error, level = (
            error + gains[row, _ERROR_GAIN] * signature,
            level + gains[row, _LEVEL_GAIN] * signature,
        )
    return match / math.sqrt(information)


@kernel
def _scan(stream: Floats, dispersion: float, wander: float, memory: float, onsets: Ints) -> Floats:
    gains = np.empty((len(stream), _GAINS))
    _filter(stream, dispersion, wander, memory, gains)
    statistics = np.empty(len(onsets))
    for index in range(len(onsets)):
        statistics[index] = _step_statistic(stream, gains, onsets[index])
    return statistics


@kernel
def _likelihoods(stream: Floats, dispersions: Floats, wanders: Floats, memories: Floats) -> Floats:
    gains = np.empty((len(stream), _GAINS))
    likelihoods = np.empty(len(wanders))
    for index in range(len(wanders)):
        likelihoods[index] = _filter(stream, dispersions[index], wanders[index], memories[index], gains)
    return likelihoods


def is_restless(stream: Floats, noise: Noise) -> bool:
    """Tell whether the stream is known to move by more than sampling explains."""
    return noise.wander > 0 or noise.dispersion > _DISPERSIONS[1] or bool(stream[-1, WANDER] > 0)


def step_statistics(stream: Floats, noise: Noise, onsets: Ints) -> Floats:
    """Return the evidence, in standard deviations, of a shift from each row in `onsets` to the end."""
    windows = len(stream) - onsets
    favoured = (windows >= _FAVOURED_WINDOWS[0]) & (windows <= _FAVOURED_WINDOWS[1])
    statistics = _scan(stream, noise.dispersion, noise.wander, noise.memory, onsets)
    if is_restless(stream, noise):
        # The filter also sees a step where a wander merely returns to the model. That is no drift.
        means, sampling, wander = window_means(stream, noise, onsets)
        apart = np.maximum(means * np.sign(statistics), 0) / np.sqrt(sampling + wander) / _SHARE_OF_PROOF
        statistics = np.clip(statistics * np.sqrt(np.minimum(windows / LASTING, 1)), -apart, apart)
    return np.where(favoured, statistics, statistics / _HANDICAP)


def likeliest_onset(stream: Floats, noise: Noise, onsets: Ints) -> int:
    return int(onsets[np.abs(_scan(stream, noise.dispersion, noise.wander, noise.memory, onsets)).argmax()])


def swing_statistics(
    stream: Floats, noise: Noise, onsets: Ints, threshold: float, large: float, *, bursty: bool
) -> Floats:
    """Return the evidence of a swing: a relative departure by a wander that the model knows nothing of.

    Forecasts are wrong for as long as such a wander is out, so it excuses only what is brief, usual for
    it or less than `large`. Sampling and the fit's error are still held to the whole `threshold`.
    """
    means, sampling, wander = window_means(stream, noise, onsets)
    fitting = stream[-1, FIT_ERROR] ** 2
    real = np.abs(means) / np.sqrt(sampling + fitting)
    # The training data wandered too, and by as much more than their sampling error.
    with_fit = (sampling + wander) * (1 + fitting * noise.dispersion / sampling)
    spans = (len(stream) - onsets) / LASTING
    usual = np.maximum(with_fit, _past_swings(stream) / np.maximum(spans, 1))
    unusual = np.abs(means) / np.sqrt(usual) / _SHARE_OF_PROOF
    sizes = np.abs(means) / max(large, _LEAST_SWING)
    lasting = np.minimum(spans if bursty else np.sqrt(spans) * np.maximum(sizes / _URGENT, 1), 1)
    return np.sign(means) * np.minimum.reduce([real, unusual, sizes * threshold]) * lasting


def _past_swings(stream: Floats) -> float:
    """Return the variance of past long windows' means, which a one-memory wander tends to understate."""
    earlier = stream[: -2 * LASTING]
    if len(earlier) < 3 * LASTING:
        return 0.0
    weights = 1 / earlier[:, VARIANCE]
    totals = np.cumsum([weights, weights * np.clip(earlier[:, DEPARTURE], -1, 1)], axis=1)
    weight, departed = totals[:, LASTING:] - totals[:, :-LASTING]
    return float(np.var(departed / weight))


def window_means(stream: Floats, noise: Noise, onsets: Ints) -> tuple[Floats, Floats, Floats]:
    """Return the mean departure from each onset on, with its variance from sampling and from wander."""
    weights = 1 / stream[:, VARIANCE]
    limits = _CLIP * np.sqrt(noise.dispersion / weights + noise.wander**2 + stream[:, WANDER] ** 2)
    departures = np.clip(stream[:, DEPARTURE], -limits, limits)
    columns = np.array([weights, weights**2, weights * departures, weights * stream[:, WANDER] ** 2])
    total, squares, departed, declared = np.cumsum(columns[:, ::-1], axis=1)[:, ::-1][:, onsets]
    # The mean of a mean-reverting process over so many of its memories; quiet hours count for little.
    span = total**2 / squares / max(noise.memory, float(stream[-1, MEMORY]), 1e-3)
    remaining = 2 * (span + np.expm1(-span)) / span**2
    return departed / total, noise.dispersion / total, (noise.wander**2 + declared / total) * remaining


def mean_departure(stream: Floats) -> float:
    return float(np.average(stream[:, DEPARTURE], weights=1 / stream[:, VARIANCE]))


def levelled(stream: Floats, onset: int) -> Floats:
    """Return the stream less a shift from `onset`. Those rows then tell of the noise, not of the fit."""
    stream = stream.copy()
    stream[onset:, DEPARTURE] -= mean_departure(stream[onset:])
    stream[onset:, FIT_ERROR] = 0
    return stream


def fit_noise(stream: Floats, suspect: int) -> Noise:
    """Choose the noise model that best explains the stream, apart from a possible shift at `suspect`."""
    typical = float(np.mean(1 / stream[:, VARIANCE])) ** -0.5
    models = np.array(
        [(dispersion, 0, 0) for dispersion in _DISPERSIONS]
        + list(product(_DISPERSIONS, [typical * each for each in _WANDERS], _MEMORIES))
    )
    dispersions, wanders, memories = models.T
    prices = _PRICE_OF_DISPERSION * (dispersions > 1) + _PRICE_OF_WANDER * (wanders > 0)
    merits = _likelihoods(levelled(stream, suspect), dispersions, wanders, memories) - prices
    if merits.argmax() == 0:
        return Noise()
    # Of the models that the history cannot tell apart, the one under which a shift is hardest to prove.
    plausible, window = merits >= merits.max() - 1.0, len(stream) - suspect
    spreads = dispersions * typical**2 / window + wanders**2 * np.minimum(2 * memories / window, 1)
    return Noise(*map(float, models[plausible][spreads[plausible].argmax()]))


def variance_of_mean(stream: Floats, noise: Noise) -> float:
    """Return the variance of `mean_departure`, leaving out the fit's error."""
    _, sampling, wander = window_means(stream, noise, np.zeros(1, np.int64))
    return float(sampling[0] + wander[0])


@cache
def threshold(rate: float) -> float:
    """Return the statistic that a healthy stream exceeds at this rate an epoch, in either direction.

    The rate of a scan over onsets is c * phi(c) times a constant (Siegmund and Venkatraman, 1995), which
    depends on the windows scanned. Ours is set from simulated Gaussian streams, with a margin.
    """

    def surplus(c: float) -> float:
        return _RATE_CONSTANT * c * math.exp(-c * c / 2) / math.sqrt(2 * math.pi) - rate

    return float(optimize.brentq(surplus, 1, 12))
