"""Find the least level for each epoch that passes its test, where a level also bears on the later epochs.

One run of the simulation tests every epoch at once, so all epochs are searched side by side. An epoch depends
only on those before it, which makes the result that of settling them one by one, in far fewer runs.
"""

from collections.abc import Callable

import numpy as np

from twin.core.arrays import Flags, Ints

Passes = Callable[[Ints], Flags]
_MOST_STEPS = 14
_MOST_REPAIRS = 24
# One level less is tried in every third epoch at once. Little of a queue is left three epochs later.
_STRIDE = 3


def fewest(passes: Passes, start: Ints, least: Ints, most: Ints, rounds: int) -> Ints:
    """Search between `least` and `most` from `start`. Each of the `rounds` tests for one level to spare."""
    levels = _approach(passes, np.clip(start, least, most), least, most)
    for _ in range(rounds):
        passed, spare = passes(levels), _to_spare(passes, levels, least)
        moved = np.minimum(levels + ~passed - (passed & spare), most)
        if np.array_equal(moved, levels):
            break
        levels = moved
    return _repaired(passes, levels, most)


def _approach(passes: Passes, levels: Ints, least: Ints, most: Ints) -> Ints:
    """Come near the answer, by steps that double until the test changes and are halved from then on."""
    steps, turned, last = np.maximum(levels // 8, 1), np.zeros(len(levels), bool), None
    for _ in range(_MOST_STEPS):
        passed = passes(levels)
        if last is not None:
            turned |= passed != last
            steps = np.where(turned, steps // 2, steps * 2)
        moved = np.clip(levels + np.where(passed, -steps, steps), least, most)
        if np.array_equal(moved, levels):
            break
        levels, last = moved, passed
    return np.minimum(levels + ~passes(levels), most)


def _to_spare(passes: Passes, levels: Ints, least: Ints) -> Flags:
    spare = np.zeros(len(levels), bool)
    for turn in range(_STRIDE):
        if (tried := (np.arange(len(levels)) % _STRIDE == turn) & (levels > least)).any():
            spare |= tried & passes(levels - tried)
    return spare


def _repaired(passes: Passes, levels: Ints, most: Ints) -> Ints:
    """Raise the epochs that fail. Where one is at its most, the queue that it is left must be the cause."""
    for repair in range(_MOST_REPAIRS):
        raised = levels.copy()
        for epoch in np.flatnonzero(~passes(levels)):
            if len(with_room := np.flatnonzero(levels[: epoch + 1] < most[: epoch + 1])):
                raised[with_room[-1]] = min(levels[with_room[-1]] + 2 ** (repair // 3), most[with_room[-1]])
        if np.array_equal(raised, levels):
            break
        levels = raised
    return levels
