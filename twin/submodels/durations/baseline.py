"""The hazard of the training data, which new observations are held against.

It assumes no family, so a family that fits imperfectly is not taken for drift, and the test (a log-rank
test) is as valid for censored and heavy-tailed data as for any other.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from twin.core.arrays import Flags, Floats
from twin.submodels.base import Evidence
from twin.submodels.counting import excess

_MOST_PIECES = 32
_LEAST_EVENTS = 8  # in a piece
_TAIL_LEFT_OUT = 0.005


@dataclass(frozen=True)
class Baseline:
    """A cumulative hazard that is linear between `edges`. What outlasts the last counts as censored there.

    `events` are how many ended in each piece.
    """

    edges: Floats
    hazards: Floats
    events: Floats
    time_an_event: float

    @classmethod
    def of(cls, values: Floats, ended: Flags) -> "Baseline":
        if ended.any():
            levels = np.linspace(
                0, 1 - _TAIL_LEFT_OUT, int(np.clip(ended.sum() // _LEAST_EVENTS, 1, _MOST_PIECES)) + 1
            )
            # Heavily censored values, such as patience, see little but the first piece. It is halved while
            # its events allow, since a hazard can be far from even near zero.
            halves = levels[1] / 2.0 ** np.arange(1, 8)
            halves = halves[halves * ended.sum() >= _LEAST_EVENTS]
            first = values[ended].min()
            later = np.quantile(values[ended], np.append(halves, levels[1:]), method="higher")
            edges = np.unique(np.append(first - 1e-3 * max(first, 1e-3), later))
            counts = np.diff(np.searchsorted(np.sort(values[ended]), edges, side="right")).astype(float)
        else:
            edges, counts = np.array([0.0, max(values.max(), 1e-3)]), np.array([0.5])
        exposure = np.diff([np.minimum(values, edge).sum() for edge in edges])
        rises = np.divide(counts * np.diff(edges), exposure, out=np.zeros(len(counts)), where=exposure > 0)
        typical = float(np.minimum(values, _cap(edges)).sum() / max(ended.sum(), 0.5))
        return cls(edges, np.append(0.0, np.cumsum(rises)), counts, typical)

    def evidence(self, values: Floats, ended: Flags) -> Evidence | None:
        first, last, finished = float(self.edges[0]), float(self.edges[-1]), values[ended]
        seen = float(np.count_nonzero(finished <= last))
        # Ranks cannot tell a value just below all the data from one far below. One that is further below
        # than the data are wide counts twice, which is about what one above them all counts for.
        seen += float(np.count_nonzero(finished < first - (last - first)))
        reached = np.interp(values, self.edges, self.hazards)
        until_edges = np.minimum(reached[:, None], self.hazards).sum(axis=0)
        expected = until_edges[1:] - until_edges[:-1]
        total = float(expected.sum())
        if (found := excess(seen, total)) is None:
            return None
        more_events, variance = found
        return Evidence(
            departure=-more_events,
            variance=variance,
            fit_error=self._error(expected / total if total else self.events / self.events.sum()),
            observed=float(np.minimum(values, _cap(self.edges)).sum()),
            expected=len(finished) * self.time_an_event,
        )

    def _error(self, shares: Floats) -> float:
        """Return the hazard's relative error over pieces with these shares. Long waits meet few data."""
        return float(shares**2 @ self._variances) ** 0.5

    @cached_property
    def _variances(self) -> Floats:
        return 1 / np.maximum(self.events, 0.5)


def _cap(edges: Floats) -> float:
    """Return the most that a value counts for, so that one outlier cannot decide the size of a change."""
    return 10 * float(edges[-1]) + 1
