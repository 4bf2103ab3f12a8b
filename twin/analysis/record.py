"""A KPI's record: the standing error of its forecasts, against which a change is told.

Every real twin is somewhat off. So the level of a KPI's stream is unknown until its rows have shown it, and
drift is a step away from that level, not from zero.
"""

from dataclasses import dataclass, replace

import numpy as np

from twin.analysis import shifts
from twin.analysis.shifts import CARRY, DEPARTURE, EXPECTED, FIT_ERROR, OBSERVED, TIME, VARIANCE
from twin.core.arrays import Floats, Ints

# The standard deviation granted to a standing error before any row, in those of the forecast. Any value
# well above 1 gives the same tests.
_UNKNOWN = 2.0
_FEWEST_ROWS = 24  # with fewer, a level is known no better than to a fifth of a standard deviation
# A twin with a shorter record is also held to its simulation. After that the record is the better guide.
YOUNG = 3 * shifts.LASTING
# An error from the first row on is gross if the typical outcome lies outside the 95% interval.
_GROSS = 2.0
# The log-likelihood ratio of "it was right at first" to "it has always been so". It balances pages for
# standing errors against missed changes in a twin's first day.
_ONCE_RIGHT = 1.5
# The rows that must come before a change. With fewer, one wild first epoch would pass for the record.
FEWEST_BEFORE = 10


@dataclass(frozen=True)
class Record:
    """The present normal began at `start`. `former` is the level before that, if there was another."""

    start: float = -np.inf
    former: float | None = None

    def first_row(self, stream: Floats) -> int:
        return int(stream[:, TIME].searchsorted(self.start))

    def standing(self, stream: Floats, until: int | None = None) -> tuple[float, float]:
        """Return the usual departure, and the usual miss in the KPI's units, from the rows before `until`.

        By default the latest rows are left out, since a change may be under way in them.
        """
        first = self.first_row(stream)
        if until is None:
            until = len(stream) - min(shifts.LASTING, (len(stream) - first) // 2)
        if len(rows := stream[first:until]) < _FEWEST_ROWS:
            return 0.0, 0.0
        return shifts.mean_departure(rows), float((rows[:, OBSERVED] - rows[:, EXPECTED]).mean())

    def centred(self, stream: Floats, until: int | None = None) -> Floats:
        """Copy the stream less its standing error, which becomes one more unknown that all rows share.

        A refit renews only the fit's part of that unknown, and a new normal all of it.
        """
        level, miss = self.standing(stream, until)
        stream = stream.copy()
        fitting = float(stream[-shifts.LASTING :, FIT_ERROR].mean()) ** 2
        # The filter clips a row against the level, which it does not know yet for the first ones.
        if len(early := stream[:FEWEST_BEFORE]) == FEWEST_BEFORE:
            middle, reach = np.median(early[:, DEPARTURE]), shifts.CLIP * np.sqrt(early[:, VARIANCE])
            early[:, DEPARTURE] = early[:, DEPARTURE].clip(middle - reach, middle + reach)
        stream[:, DEPARTURE] -= level
        stream[:, EXPECTED] += miss
        stream[:, CARRY] = 1 - (1 - stream[:, CARRY]) * fitting / (fitting + _UNKNOWN**2)
        stream[:, FIT_ERROR] = (fitting + _UNKNOWN**2) ** 0.5
        stream[self.first_row(stream) :][:1, CARRY] = 0.0
        return stream

    def is_return(self, stream: Floats, onset: int) -> bool:
        """Tell whether a step leads back to the former level, where the simulation was nearer the truth."""
        level, lately = self.standing(stream, onset)[0], shifts.mean_departure(stream[onset:])
        if self.former is None or abs(self.former) >= abs(level):
            return False
        return abs(lately - self.former) < abs(level - self.former) / 2

    def begun_anew(self, stream: Floats, onset: int) -> tuple["Record", Floats]:
        """Take the rows from `onset` for the normal. Earlier ones are moved to it, and tell only of noise."""
        level, first = self.standing(stream, onset)[0], self.first_row(stream)
        stream = stream.copy()
        stream[:onset, DEPARTURE] += shifts.mean_departure(stream[onset:]) - level
        return replace(
            self, start=float(stream[onset, TIME]), former=level if onset > first else None
        ), stream


def news_in_youth(stream: Floats, dispersion: float, onsets: Ints) -> Floats:
    """Return the highest score that a departure from the simulation may get, at each onset.

    It is worth an alarm, a score of 1, if it is gross or if the simulation was right before it.
    """
    weights = 1 / stream[:, VARIANCE] / dispersion
    totals = np.cumsum([np.append(0, weights), np.append(0, weights * stream[:, DEPARTURE])], axis=1)
    weight, departed = totals[:, onsets]
    since = (totals[1, -1] - departed) / (totals[0, -1] - weight)
    always = totals[1, -1] / totals[0, -1]
    if abs(always) >= _GROSS:
        return np.full(len(onsets), np.inf)
    once_right = (since**2 * (totals[0, -1] - weight) - always**2 * totals[0, -1]) / 2
    return np.maximum(once_right / _ONCE_RIGHT, 0) * (onsets >= FEWEST_BEFORE)
