"""Find a plain step in a few single observations, such as a machine's last parts.

Ranks and epoch means need dozens of observations, whatever the size of a change. A step that stands far
clear of the scatter shows in five. Two things must hold: the size, which no smooth distribution gives by
chance, and an order that shuffling seldom gives, which keeps two mixed kinds of work from passing for a step.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from twin.core.arrays import Flags, Floats

REMEMBERED = 200  # observations
LONGEST = 40  # observations since a step. With more, the monitors have the evidence that they need.
_FEWEST = 5  # on each side of a step
_COMPARED = 12  # the observations before a step that give its starting level
_CLEAR = 4.0  # standard deviations between the two levels
_HABIT = 3  # so many earlier spells at the new level make it part of the usual


@dataclass(frozen=True)
class Jump:
    """A step into the last `length` values. `chance` is that of so orderly a sequence under shuffling."""

    length: int
    upward: bool
    chance: float


def latest_jump(values: Floats, since_fit: int = REMEMBERED, since_change: int = REMEMBERED) -> Jump | None:
    """Return the likeliest step with which these positive values end, oldest first, if there is one.

    It is looked for in the last `since_fit` values; earlier ones only show what is a habit. The last
    `since_change` came after an earlier change, so their order may be judged by itself.
    """
    logs = np.log(np.maximum(values[-REMEMBERED:], 1e-9))
    first = max(len(logs) - since_fit, 0)
    found = [
        Jump(length, sign > 0, chance)
        for sign in (1, -1)
        for length in _clear_runs(sign * logs[first:])
        if (chance := _chance_of_rise(sign * logs, first, length, since_change)) is not None
    ]
    return min(found, key=lambda jump: jump.chance, default=None)


def _clear_runs(values: Floats) -> list[int]:
    """List the lengths of the final runs that lie wholly above the value before them."""
    backwards = values[::-1][: min(LONGEST, len(values) - _FEWEST) + 1]
    lengths = np.flatnonzero(np.minimum.accumulate(backwards)[:-1] > backwards[1:]) + 1
    return lengths[lengths >= _FEWEST].tolist() if len(values) >= 2 * _FEWEST else []


def _chance_of_rise(remembered: Floats, first: int, length: int, since_change: int) -> float | None:
    """Judge a rise into the last `length` values. None if it is not clear of the scatter, or is a habit."""
    values = remembered[first:]
    before, after = values[:-length][-_COMPARED:], values[-length:]
    low, high = np.median(before), np.median(after)
    middle = (low + high) / 2
    if not before[-1] < middle < after.min():
        return None
    scatter = 1.4826 * np.median(np.abs(np.append(before - low, after - high)))
    above = values > middle
    if high - low < _CLEAR * scatter or _spells(remembered[:-length], low, high) >= _HABIT:
        return None
    if since_change >= length + _FEWEST and not above[-since_change:].all():
        return min(_chance_of_so_few_runs(above), _chance_of_so_few_runs(above[-since_change:]))
    return _chance_of_so_few_runs(above)


def _spells(values: Floats, low: float, high: float) -> int:
    """Count the spells near `high` or beyond. A stray value makes none, and breaks none."""
    way = (ndimage.median_filter(values, _FEWEST) - low) / (high - low)
    is_high = way[(way < 0.5) | (way > 0.75)] > 0.5
    return int((np.diff(is_high, prepend=False) & is_high).sum())


def _chance_of_so_few_runs(flags: Flags) -> float:
    """Return the exact lower tail of the runs test (Wald and Wolfowitz, 1940)."""
    ones, zeros = int(flags.sum()), int((~flags).sum())
    runs = np.arange(2, np.count_nonzero(np.diff(flags)) + 2)
    more, fewer = (runs + 1) // 2 - 1, runs // 2 - 1
    orders = special.comb(ones - 1, more) * special.comb(zeros - 1, fewer)
    orders += special.comb(ones - 1, fewer) * special.comb(zeros - 1, more)
    return float(orders.sum() / special.comb(len(flags), ones))
