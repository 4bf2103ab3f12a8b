"""Summary statistics of short arrays, equal to NumPy's to the last digit.

An epoch takes dozens of these, and NumPy's general forms spend many times longer on their arguments than
on the arithmetic.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from twin.core.arrays import Floats
from twin.numerics.compiled import kernel, step

# NumPy adds up this many values in eight lanes. More than that it splits in two.
_BLOCK = 128


def mean(values: Floats) -> float:
    return float(np.add.reduce(values, None)) / values.size


def variance(values: Floats) -> float:
    return mean(np.square(values - mean(values)))


def row_moments(table: Floats, ddof: int = 0) -> tuple[Floats, Floats]:
    """Return each row's mean and variance. `ddof` is taken from the variance's divisor."""
    means = np.add.reduce(table, 1) / table.shape[1]
    squares = table - means[:, None]
    squares *= squares
    return means, np.add.reduce(squares, 1) / (table.shape[1] - ddof)


def moments_of_picks(choices: Floats, picks: NDArray[np.uint32]) -> tuple[Floats, Floats]:
    """Return the mean and variance of each sample. Sample s has `choices[r, picks[s, r]]` for each row r."""
    if len(choices) > _BLOCK:
        return row_moments(choices[np.arange(len(choices)), picks])
    means, variances = np.empty((2, len(picks)))
    _moments_of_picks(choices, picks, np.empty(len(choices)), means, variances)
    return means, variances


@kernel
def _moments_of_picks(
    choices: Floats, picks: NDArray[np.uint32], sample: Floats, means: Floats, variances: Floats
) -> None:
    for index in range(len(picks)):
        for row in range(len(sample)):
            sample[row] = choices[row, picks[index, row]]
        centre = means[index] = _block_sum(sample) / len(sample)
        for row in range(len(sample)):
            sample[row] = (sample[row] - centre) * (sample[row] - centre)
        variances[index] = _block_sum(sample) / len(sample)


@step
def _block_sum(values: Floats) -> float:
    a = b = c = d = e = f = g = h = 0.0
    for eighth in range(len(values) // 8):
        at = 8 * eighth
        a, b, c, d = a + values[at], b + values[at + 1], c + values[at + 2], d + values[at + 3]
        e, f, g, h = e + values[at + 4], f + values[at + 5], g + values[at + 6], h + values[at + 7]
    total = ((a + b) + (c + d)) + ((e + f) + (g + h))
    for at in range(len(values) // 8 * 8, len(values)):
        total += values[at]
    return total


def median(values: Floats) -> float:
    """Return the median of values that are all defined."""
    ordered, half = np.sort(values), len(values) // 2
    return float(ordered[half] if len(values) % 2 else (ordered[half - 1] + ordered[half]) / 2)


def quantiles(values: Floats, chances: Iterable[float]) -> Floats:
    """Return quantiles of values that are all defined, by linear interpolation."""
    return at_ranks(np.sort(values), [(len(values) - 1) * chance for chance in chances])


def at_ranks(ordered: Floats, ranks: Iterable[float]) -> Floats:
    """Interpolate sorted values at ranks that count from 0. A rank beyond an end gives that end."""
    last, found = len(ordered) - 1, []
    for rank in ranks:
        whole, part = divmod(min(max(float(rank), 0), last), 1)
        low, high = ordered.item(int(whole)), ordered.item(min(int(whole) + 1, last))
        found.append(low + (high - low) * part if part < 0.5 else high - (high - low) * (1 - part))
    return np.array(found)
