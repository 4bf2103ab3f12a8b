"""Tell the two passes of the hour that comes twice, for times that have no offset."""

from dataclasses import dataclass

import numpy as np

from twin.core.arrays import Flags, Floats


@dataclass(frozen=True)
class Readings:
    """The earlier and the later Unix time that each cell can mean; NaN for an empty one."""

    first: Floats
    second: Floats

    @property
    def ambiguous(self) -> Flags:
        return self.first < self.second

    def not_before(self, floor: Floats) -> Floats:
        """Pick the earliest reading that does not run backwards from `floor`."""
        return np.where(self.first < floor, self.second, self.first)

    def by_order(self, previous: float | None = None) -> Floats:
        """Pick the readings that keep each row in step with the one above. `previous` is above them all.

        In a table that is sorted by this column, a step back is the clock's. In one that is roughly
        sorted, either way, the nearer reading is taken. Where the row above is far off, the first is.
        """
        times = self.first.copy()
        known = np.flatnonzero(~np.isnan(times))
        ambiguous = self.ambiguous[known]
        steps = np.diff(times[known])
        is_sorted = previous is None and not (
            (np.diff(times[known[~ambiguous]]) < 0).any()
            or (np.diff(times[known[ambiguous]]) < 0).sum() > _nights(times[known[ambiguous]])
            or (steps < 0).sum() > (steps > 0).sum() + 1
        )
        for position in np.flatnonzero(ambiguous):
            row = known[position]
            above = times[known[position - 1]] if position else previous
            if above is None:
                continue
            first, second = self.first[row], self.second[row]
            nearer = abs(second - above) < min(abs(first - above), second - first)
            if first < above if is_sorted else nearer:
                times[row] = second
        return times


def _nights(times: Floats) -> int:
    return 1 + int((np.diff(np.sort(times)) > 86_400).sum())
