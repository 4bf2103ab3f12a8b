"""What is usual for a KPI at each time of day, from its last five weeks."""

from dataclasses import dataclass, field

import numpy as np

from twin.core.arrays import Floats, Ints

_DAYS = 35
_WEEK = 7
# A slot counts twice, and each of its neighbours once.
_AROUND = np.array([-1, 0, 0, 1])
# A weekday's own mean is shrunk to that of all days by so many values.
_PRIOR_VALUES = 6


@dataclass(frozen=True)
class Samples:
    """A summary of samples, one to a row. All but `count` are NaN for an empty one."""

    count: Ints
    mean: Floats
    deviation: Floats
    quantiles: Floats  # (rows, 3): lower, median and upper

    @classmethod
    def of(cls, table: Floats, level: float) -> "Samples":
        """Sum up rows with NaN for what is missing. Weibull's positions hold the level with few values."""
        count, mean = (~np.isnan(table)).sum(axis=1), _means(table)
        last = np.maximum(count - 1, 0)[:, None]
        places = np.clip(np.outer(count + 1, [(1 - level) / 2, 0.5, (1 + level) / 2]) - 1, 0, last)
        ordered, below = np.sort(table, axis=1), places.astype(int)
        low, high = (np.take_along_axis(ordered, each, 1) for each in (below, np.minimum(below + 1, last)))
        return cls(
            count, mean, np.sqrt(_means((table - mean[:, None]) ** 2)), low + (places - below) * (high - low)
        )


def _means(table: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.nansum(table, axis=1) / (~np.isnan(table)).sum(axis=1)


@dataclass(frozen=True)
class Usual:
    """The history of some epochs' slots, with their neighbours.

    `own` is how far the slot alone lies above that mean, and `weekday` how far the same weekday does.
    `mean` and `deviation` are those of all slots together, or zero while there is no history.
    """

    around: Samples
    own: Floats
    weekday: Floats
    mean: float
    deviation: float


@dataclass
class SlotHistory:
    """One value for each slot and day. Days are ordinals, and day d has the column d modulo five weeks."""

    values: Floats = field(default_factory=lambda: np.empty((0, _DAYS)))
    newest: int = 0

    def add(self, slot: int, day: int, value: float) -> None:
        self.values = self._padded(slot + 1)
        for passed in range(max(self.newest, day - _DAYS) + 1, day + 1):
            self.values[:, passed % _DAYS] = np.nan
        self.values[slot, day % _DAYS], self.newest = value, max(day, self.newest)

    def _padded(self, slots: int) -> Floats:
        return np.vstack([self.values, np.full((max(slots - len(self.values), 0), _DAYS), np.nan)])

    def usual(self, slots: Ints, days: Ints, level: float) -> Usual:
        # The last row is empty, and serves as the neighbour before the first slot too.
        values = self._padded(max(int(slots.max()) + 2, len(self.values)) + 1)
        near = values[slots[:, None] + _AROUND]
        around = Samples.of(near.reshape(len(slots), -1), level)
        departures = near - around.mean[:, None, None]
        same = np.where((np.arange(_DAYS) - days[:, None, None]) % _WEEK == 0, departures, np.nan)
        weekday = np.nansum(same, axis=(1, 2)) / ((~np.isnan(same)).sum(axis=(1, 2)) + _PRIOR_VALUES)
        own, known = np.nan_to_num(_means(values[slots]) - around.mean), values[~np.isnan(values)]
        overall = (float(known.mean()), float(known.std())) if len(known) else (0.0, 0.0)
        return Usual(around, own, weekday, *overall)
