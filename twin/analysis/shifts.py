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
# No epoch counts for more standard deviations than this, so no single one can raise an alarm.
CLIP = 3.0
# False alarms are best spent on middling windows: a shift that shows in fewer epochs is caught an epoch
# later at most, and one that needs more is small.
_FAVOURED_WINDOWS = range(10, 61)
_HANDICAPS = np.array([1.0 if each in _FAVOURED_WINDOWS else 1.07 for each in range(62)])  # by window
_RATE_CONSTANT = 0.36  # from simulated Gaussian streams: see `threshold`
# Real bursts (an outage, a rush) are far larger than a Gaussian wander allows, and pass by themselves. So
# on a restless stream a shift gets its full weight only once it has lasted this many epochs.
LASTING = 48
# The part of the threshold that a window's own mean must reach against a wander.
_SHARE_OF_PROOF = 0.5
LEAST_SWING = 0.13
# A swing beyond so many times the least need not last as long, unless the stream has shown bursts.
_URGENT = 2.0
_DISPERSIONS = (1.0, 1.25, 1.6, 2.0, 2.7, 4.0, 6.0, 10.0)
_WANDERS = (0.25, 0.5, 1.0, 2.0)
_MEMORIES = (2.0, 8.0, 32.0)
# The noise models that are tried. A wander is in units of the typical row's standard error.
_MODELS = np.array([*product(_DISPERSIONS, [0], [0]), *product(_DISPERSIONS, _WANDERS, _MEMORIES)])
# What a richer noise model must gain in log-likelihood before it is believed.
_PRICE_OF_DISPERSION = 2.0
_PRICE_OF_WANDER = 4.0
_INDISTINCT = 1.0  # in log-likelihood
_ROWS_TOGETHER = 8


@dataclass(frozen=True)
class Noise:
    """The noise model learned from a stream's history: a factor on the sampling variance, and a wander."""

    dispersion: float = 1.0
    wander: float = 0.0
    memory: float = 0.0


# The filter's state: the means of the fit's error and of the wander, their variances, and their covariance.
_State = tuple[float, float, float, float, float]
_FIRST_STATE = (0.0, 0.0, 1.0, 1.0, 0.0)


@step
def _gap(stream: Floats, row: int) -> float:
    return stream[row, TIME] - stream[max(row - 1, 0), TIME]


@step
def _wanders_anew(stream: Floats, row: int) -> bool:
    """Tell whether `_wander_at` may differ from the row before. It seldom does, and is dear."""
    return (
        row == 0
        or _gap(stream, row) != _gap(stream, row - 1)
        or stream[row, WANDER] != stream[row - 1, WANDER]
        or stream[row, MEMORY] != stream[row - 1, MEMORY]
    )


@step
def _wander_at(stream: Floats, row: int, wander: float, memory: float) -> tuple[float, float]:
    """Return the wander's loading, and how much of the wander is kept from the row before."""
    loading = math.sqrt(wander**2 + stream[row, WANDER] ** 2)
    kept = math.exp(-_gap(stream, row) / max(memory, stream[row, MEMORY], 1e-9)) if loading > 0 else 0.0
    return loading, kept


@kernel
def _fit_errors(stream: Floats) -> Floats:
    """Give the rows of each fit their mean fit's error. Rows with none keep none.

    A row's own figure varies with the cases that happened to come, but the error stays what it is. A filter
    that believed those variations would come to see a step in a steady error.
    """
    errors, first, total, weight = np.zeros(len(stream)), 0, 0.0, 0.0
    for row in range(len(stream)):
        if stream[row, FIT_ERROR] > 0:
            total += stream[row, FIT_ERROR] / stream[row, VARIANCE]
            weight += 1 / stream[row, VARIANCE]
        if row + 1 == len(stream) or stream[row + 1, CARRY] < 1:
            for each in range(first, row + 1):
                errors[each] = total / weight if stream[each, FIT_ERROR] > 0 else 0.0
            first, total, weight = row + 1, 0.0, 0.0
    return errors


@step
def _advance(
    state: _State,
    departure: float,
    sampling: float,
    fit_error: float,
    carry: float,
    loading: float,
    kept: float,
) -> tuple[_State, float, float, float, float]:
    """Take the Kalman filter one row on. Both states are standardised.

    Returns the new state, the innovation and its variance, and the gains of the error and of the wander.
    """
    error, level, error_variance, level_variance, covariance = state
    error, level, covariance = error * carry, level * kept, covariance * carry * kept
    error_variance = 1 + carry**2 * (error_variance - 1)
    level_variance = 1 + kept**2 * (level_variance - 1)

    with_error = fit_error * error_variance + loading * covariance
    with_level = fit_error * covariance + loading * level_variance
    variance = fit_error * with_error + loading * with_level + sampling
    innovation = departure - fit_error * error - loading * level
    held, error_gain, level_gain = (
        _clipped(innovation, variance),
        with_error / variance,
        with_level / variance,
    )
    state = (
        error + error_gain * held,
        level + level_gain * held,
        error_variance - with_error * error_gain,
        level_variance - with_level * level_gain,
        covariance - with_error * level_gain,
    )
    return state, innovation, variance, error_gain, level_gain


@step
def _clipped(innovation: float, variance: float) -> float:
    limit = CLIP * math.sqrt(variance)
    return min(max(innovation, -limit), limit)


@kernel
def _scan(stream: Floats, dispersion: float, wander: float, memory: float, onsets: Ints) -> Floats:
    """Filter the stream, and beside it a step from each of the rising `onsets`. Return their statistics."""
    errors, levels, matches, informations = (
        np.zeros(len(onsets)),
        np.zeros(len(onsets)),
        np.zeros(len(onsets)),
        np.zeros(len(onsets)),
    )
    state, loading, kept, begun = _FIRST_STATE, 0.0, 0.0, 0
    fit_errors = _fit_errors(stream)
    for row in range(len(stream)):
        if _wanders_anew(stream, row):
            loading, kept = _wander_at(stream, row, wander, memory)
        sampling, fit_error, carry = (
            dispersion * stream[row, VARIANCE],
            fit_errors[row],
            stream[row, CARRY],
        )
        state, innovation, variance, error_gain, level_gain = _advance(
            state, stream[row, DEPARTURE], sampling, fit_error, carry, loading, kept
        )
        held = _clipped(innovation, variance)
        while begun < len(onsets) and onsets[begun] <= row:
            begun += 1
        for index in range(begun):
            error, level = errors[index] * carry, levels[index] * kept
            signature = 1 - fit_error * error - loading * level
            matches[index] += signature * held / variance
            informations[index] += signature**2 / variance
            errors[index], levels[index] = error + error_gain * signature, level + level_gain * signature
    for index in range(len(onsets)):
        matches[index] /= math.sqrt(informations[index])
    return matches


@kernel
def _likelihoods(
    stream: Floats, dispersions: Floats, wanders: Floats, memories: Floats, together: int
) -> Floats:
    """Return the stream's log-likelihood under each model. The filters run abreast, in vector registers.

    Logarithms take most of the time, so one is taken of the variances of so many rows `together`.
    """
    models = len(wanders)
    errors, levels, covariances = np.zeros(models), np.zeros(models), np.zeros(models)
    error_variances, level_variances = np.ones(models), np.ones(models)
    loadings, kept = np.zeros(models), np.zeros(models)
    variances, surprises, likelihoods = np.ones(models), np.zeros(models), np.zeros(models)
    fit_errors = _fit_errors(stream)
    for row in range(len(stream)):
        if _wanders_anew(stream, row):
            for at in range(models):
                loadings[at], kept[at] = _wander_at(stream, row, wanders[at], memories[at])
        departure, sampling = stream[row, DEPARTURE], stream[row, VARIANCE]
        fit_error, carry = fit_errors[row], stream[row, CARRY]
        for at in range(models):
            state = errors[at], levels[at], error_variances[at], level_variances[at], covariances[at]
            state, innovation, variance, _, _ = _advance(
                state, departure, dispersions[at] * sampling, fit_error, carry, loadings[at], kept[at]
            )
            errors[at], levels[at], error_variances[at], level_variances[at], covariances[at] = state
            variances[at] *= variance
            surprises[at] += min(innovation**2 / variance, 2 * CLIP**2)
        if (len(stream) - 1 - row) % together == 0:
            for at in range(models):
                likelihoods[at] -= (math.log(variances[at]) + surprises[at]) / 2
                variances[at], surprises[at] = 1.0, 0.0
    return likelihoods


def is_restless(stream: Floats, noise: Noise) -> bool:
    """Tell whether the stream is known to move by more than sampling explains."""
    return noise.wander > 0 or noise.dispersion > _DISPERSIONS[1] or bool(stream[-1, WANDER] > 0)


def step_statistics(stream: Floats, noise: Noise, onsets: Ints) -> Floats:
    """Return the evidence, in standard deviations, of a shift from each row in `onsets` to the end."""
    windows = len(stream) - onsets
    statistics = _scan(stream, noise.dispersion, noise.wander, noise.memory, onsets)
    if is_restless(stream, noise):
        # The filter also sees a step where a wander merely returns to the model. That is no drift.
        means, sampling, wander = window_means(stream, noise, onsets)
        apart = np.maximum(means * np.sign(statistics), 0) / np.sqrt(sampling + wander) / _SHARE_OF_PROOF
        statistics = np.clip(statistics * np.sqrt(np.minimum(windows / LASTING, 1)), -apart, apart)
    return statistics / _HANDICAPS.take(windows, mode="clip")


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
    sizes = np.abs(means) / max(large, LEAST_SWING)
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
    limits = CLIP * np.sqrt(noise.dispersion / weights + noise.wander**2 + stream[:, WANDER] ** 2)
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
    models = _MODELS * [1, typical, 1]
    dispersions, wanders, memories = models.T.copy()
    prices = _PRICE_OF_DISPERSION * (dispersions > 1) + _PRICE_OF_WANDER * (wanders > 0)
    level = levelled(stream, suspect)
    merits = _likelihoods(level, dispersions, wanders, memories, _ROWS_TOGETHER) - prices
    if _is_close_call(merits):
        merits = _likelihoods(level, dispersions, wanders, memories, 1) - prices
    if merits.argmax() == 0:
        return Noise()
    # Of the models that the history cannot tell apart, the one under which a shift is hardest to prove.
    plausible, window = merits >= merits.max() - _INDISTINCT, len(stream) - suspect
    spreads = dispersions * typical**2 / window + wanders**2 * np.minimum(2 * memories / window, 1)
    return Noise(*map(float, models[plausible][spreads[plausible].argmax()]))


def _is_close_call(merits: Floats) -> bool:
    """Tell whether rounding, or a product out of range, could decide the choice between noise models."""
    if not np.isfinite(merits).all():
        return True
    margins = np.append(merits - (merits.max() - _INDISTINCT), merits[0] - merits[1:].max())
    return bool(np.abs(margins).min() < 1e-6)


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
