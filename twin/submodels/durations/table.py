"""Every duration's instances in one form: the inverse of the cumulative hazard, as a table.

A duration is H^-1(E) for a standard exponential E, and given that it exceeds a, H^-1(H(a) + E). So one
lookup serves every family, fresh or hot-started. Nodes are evenly spaced in the square root of H, which
resolves the body finely and still reaches a survival probability of e^-49.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from twin.core.arrays import Floats
from twin.numerics.compiled import natural, step

CELLS = 512
_TOP = 49.0  # the highest cumulative hazard
_CELLS_A_ROOT = CELLS / math.sqrt(_TOP)
HAZARDS = (np.arange(CELLS + 1) / _CELLS_A_ROOT) ** 2
# The first node stands for the foot of its cell, since a normal has no lowest value.
HAZARDS[0] = HAZARDS[1] / 16
_SURVIVAL = np.exp(-HAZARDS)
_MASS = -np.diff(np.concatenate([[1.0], np.exp(-(((np.arange(CELLS) + 0.5) / _CELLS_A_ROOT) ** 2)), [0.0]]))
_FEATURE_NODES = np.searchsorted(HAZARDS, [0.05, 0.3, 1.0, 2.5])


@dataclass(frozen=True, eq=False)
class Durations:
    """A duration's instances. `tables[b, i]` is when instance b's cumulative hazard reaches `HAZARDS[i]`."""

    tables: Floats

    @cached_property
    def means(self) -> Floats:
        return np.maximum(self.tables, 0) @ _MASS

    @cached_property
    def typical_mean(self) -> float:
        return float(np.median(self.means))

    @cached_property
    def overruns(self) -> Floats:
        """The mean remainder of work that has outlasted its whole table.

        An unbounded family goes on at its last hazard. A bounded one has none, and gets the mean excess
        of its longest quarter. Neither is let fall below a tenth of the mean.
        """
        slopes = (self.tables[:, -1] - self.tables[:, -2]) / (HAZARDS[-1] - HAZARDS[-2])
        top = _SURVIVAL < 0.25
        excess = np.average(self.tables[:, top], axis=1, weights=_MASS[top]) - self.tables[:, top][:, 0]
        return np.maximum(np.where(slopes > 1e-6 * self.means, slopes, excess), self.means / 10)

    @cached_property
    def features(self) -> Floats:
        sizes = np.column_stack([self.means, np.maximum(self.tables[:, _FEATURE_NODES], 0)])
        return np.log(sizes + 1e-4 * self.typical_mean + 1e-12)

    def survival(self, times: Floats) -> Floats:
        """Return the chance of lasting longer than each time, over all instances together."""
        return np.mean([np.interp(times, table, _SURVIVAL, left=1.0) for table in self.tables], axis=0)

    @cached_property
    def equilibrium(self) -> "Durations":
        """The distribution of what remains of work found under way at a random moment, its age unknown."""
        tables = []
        for table in np.maximum(self.tables, 0):
            times, survival = np.append(0.0, table), np.append(1.0, _SURVIVAL)
            areas = np.diff(times) * (survival[1:] + survival[:-1]) / 2
            beyond = np.append(np.cumsum(areas[::-1])[::-1], 0.0)
            tables.append(np.interp(_SURVIVAL * beyond[0], beyond[::-1], times[::-1]))
        return Durations(np.array(tables))


class Packed(NamedTuple):
    """Several submodels' instances for a kernel. Instance b of submodel s is row s * B + b."""

    tables: Floats
    overruns: Floats


def pack(submodels: Sequence[Durations]) -> Packed:
    return Packed(
        # Tables in another memory order would make Numba compile the kernel once more.
        np.ascontiguousarray(np.concatenate([each.tables for each in submodels])),
        np.concatenate([each.overruns for each in submodels]),
    )


@step
def duration(packed: Packed, row: int, hazard: float) -> float:
    """Look up the duration at a cumulative hazard: a fresh draw, if that is a standard exponential one."""
    if hazard >= _TOP:
        return packed.tables[row, CELLS] + (hazard - _TOP) * packed.overruns[row]
    position = math.sqrt(hazard) * _CELLS_A_ROOT
    row, cell = natural(row), natural(min(int(position), CELLS - 1))
    low = packed.tables[row, cell]
    return max(low + (position - cell) * (packed.tables[row, cell + 1] - low), 0.0)


@step
def hazard_at(packed: Packed, row: int, spent: float) -> float:
    """Return the cumulative hazard after `spent` seconds, for a time within the table."""
    if spent <= 0.0 or spent < packed.tables[row, 0]:
        return 0.0
    low, high = 0, CELLS
    while high - low > 1:
        middle = (low + high) >> 1
        if packed.tables[row, middle] <= spent:
            low = middle
        else:
            high = middle
    within = (spent - packed.tables[row, low]) / (packed.tables[row, high] - packed.tables[row, low])
    return ((low + within) / _CELLS_A_ROOT) ** 2


@step
def hazard_outlasted(packed: Packed, row: int, spent: float) -> float:
    """Return the cumulative hazard after `spent` seconds, also beyond the table."""
    if spent >= packed.tables[row, CELLS]:
        return _TOP + (spent - packed.tables[row, CELLS]) / max(packed.overruns[row], 1e-100)
    return hazard_at(packed, row, spent)


@step
def remaining(packed: Packed, row: int, spent: float, hazard: float) -> float:
    """Return what remains after `spent` seconds, given a standard exponential `hazard`."""
    if spent >= packed.tables[row, CELLS]:
        return hazard * packed.overruns[row]
    return max(duration(packed, row, hazard_at(packed, row, spent) + hazard) - spent, 0.0)
