"""Recalibrate the forecast of a whole day's KPI by how past days ended.

Each epoch's forecast is corrected by itself first. But a real day's errors go together more than a
simulation's do, which only whole days can show. So each past forecast leaves a score, its error over the
length of its interval's side, and the scores' quantiles take the place of -1, 0 and 1.
"""

from dataclasses import dataclass, field

import numpy as np

from twin.core.arrays import Floats

_DAYS = 60
_SCORES_A_DAY = 8
# The uncorrected forecast counts as much as this many days of record.
_PRIOR_DAYS = 10
_FARTHEST = 4.0
# A forecast with less of the day's weight still to come says little, and one may be missing at its end.
NEARLY_OVER = 0.1
_LEFT, _LOWER, _MEDIAN, _UPPER, _PUBLISHED_LOWER, _PUBLISHED_UPPER = range(_COLUMNS := 6)


@dataclass
class DayRecord:
    """Past days' `scores`, whether each day's halfway interval `covered`, and today's forecasts."""

    scores: Floats = field(default_factory=lambda: np.empty((0, _SCORES_A_DAY)))
    covered: list[bool] = field(default_factory=list)
    open: Floats = field(default_factory=lambda: np.empty((0, _COLUMNS)))

    def corrected(self, quantiles: Floats, level: float) -> Floats:
        """Correct a day's lower, median and upper quantiles."""
        if not (days := len(self.scores)):
            return quantiles
        own = np.quantile(self.scores, [(1 - level) / 2, 0.5, (1 + level) / 2])
        scores = (days * own + _PRIOR_DAYS * np.array([-1, 0, 1])) / (days + _PRIOR_DAYS)
        return quantiles[1] + scores * np.diff(quantiles)[(scores > 0).astype(int)]

    def note(self, left: float, quantiles: Floats, published: Floats) -> None:
        """Keep a forecast, before and after `corrected`, made with the share `left` still to come."""
        self.open = np.vstack([self.open, [left, *quantiles, published[0], published[2]]])

    def forget_today(self) -> None:
        self.open = self.open[:0]

    def close(self, outcome: float, *, seen_to_its_end: bool) -> None:
        """Score today's forecasts against the day's value, unless a good part of the day went unseen."""
        whole = seen_to_its_end or (len(self.open) and self.open[-1, _LEFT] < NEARLY_OVER)
        made = self.open[self.open[:, _LEFT] >= NEARLY_OVER]
        self.forget_today()
        if not whole or not len(made):
            return
        halfway = made[abs(made[:, _LEFT] - 0.5).argmin()]
        held = halfway[_PUBLISHED_LOWER] - 1e-9 <= outcome <= halfway[_PUBLISHED_UPPER] + 1e-9
        self.covered = [*self.covered, bool(held)][-_DAYS:]
        wanted = (np.arange(_SCORES_A_DAY) + 0.5) / _SCORES_A_DAY
        made = made[abs(made[:, _LEFT, None] - wanted).argmin(axis=0)]
        errors = outcome - made[:, _MEDIAN]
        sides = abs(np.where(errors > 0, made[:, _UPPER], made[:, _LOWER]) - made[:, _MEDIAN])
        scores = np.clip(errors / np.maximum(sides, 1e-9), -_FARTHEST, _FARTHEST)
        self.scores = np.vstack([self.scores[-_DAYS + 1 :], scores])
