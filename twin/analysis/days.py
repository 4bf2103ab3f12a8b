"""Recalibrate the forecast of a whole day's KPI.

Each epoch's replications are first moved to that epoch's corrected quantiles. But a real day's errors go
together more than a simulation's do, which only whole days can show. So each past forecast leaves a score,
its error over the length of its interval's side, and the interval is stretched to hold its share of those.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import special

from twin.core.arrays import Floats

_DAYS = 60
_SCORES_A_DAY = 8
# These three were chosen on January and February of two real centres. The first days' errors are those of
# a twin that is still learning, and the unstretched forecast at first counts as so many days.
_SETTLING_DAYS, _PRIOR_DAYS = 10, 20
_COMMON = 0.15  # of a corrected epoch's variance, which it shares with the others beyond what is simulated
_FARTHEST = 4.0
# A forecast with less of the day's weight still to come says little, and one may be missing at its end.
_NEARLY_OVER = 0.1
_LEFT, _LOWER, _MEDIAN, _UPPER, _PUBLISHED_LOWER, _PUBLISHED_UPPER = range(_COLUMNS := 6)


def moved_to(quantiles: Floats, values: Floats, level: float, rng: np.random.Generator) -> Floats:
    """Give each epoch's replications a two-piece normal distribution with that epoch's three `quantiles`.

    `values` is (replications, epochs), with NaN where undefined. Each keeps its rank but for a part that is
    common to all epochs, so the paths stay. Equal values are ranked by the rest of their paths.
    """
    defined, size = ~np.isnan(values), len(values)
    by_path = np.argsort(np.nansum(values, axis=1), kind="stable")
    ranks = np.empty(values.shape)
    ranks[by_path] = values[by_path].argsort(axis=0, kind="stable").argsort(axis=0)
    own = special.ndtri(np.where(defined, (ranks + 0.5) / np.maximum(defined.sum(axis=0), 1), np.nan))
    common = rng.permutation(special.ndtri((np.arange(size) + 0.5) / size))[:, None]
    scores = ((1 - _COMMON) ** 0.5 * own + _COMMON**0.5 * common) / special.ndtri((1 + level) / 2)
    lower, median, upper = quantiles.T
    return median + scores * np.where(scores > 0, upper - median, median - lower)


@dataclass
class DayRecord:
    """Past days' `scores`, whether each day's halfway interval `covered`, and today's forecasts."""

    scores: Floats = field(default_factory=lambda: np.empty((0, _SCORES_A_DAY)))
    covered: list[bool] = field(default_factory=list)
    open: Floats = field(default_factory=lambda: np.empty((0, _COLUMNS)))

    def corrected(self, quantiles: Floats, level: float) -> Floats:
        """Stretch a day's lower, median and upper quantiles about the median."""
        if not (days := len(self.scores)):
            return quantiles
        prior = _PRIOR_DAYS * (1 - days / _DAYS)  # A full record speaks for itself.
        stretch = (days * float(np.quantile(self.scores, level)) + prior) / (days + prior)
        return quantiles[1] + stretch * (quantiles - quantiles[1])

    def note(self, left: float, quantiles: Floats, published: Floats) -> None:
        """Keep a forecast, before and after `corrected`, made with the share `left` still to come."""
        self.open = np.vstack([self.open, [left, *quantiles, published[0], published[2]]])

    def forget_today(self) -> None:
        self.open = self.open[:0]

    def close(self, outcome: float, *, seen_to_its_end: bool) -> None:
        """Score today's forecasts against the day's value, unless a good part of the day went unseen."""
        whole = seen_to_its_end or (len(self.open) and self.open[-1, _LEFT] < _NEARLY_OVER)
        made = self.open[self.open[:, _LEFT] >= _NEARLY_OVER]
        self.forget_today()
        if not whole or not len(made):
            return
        halfway = made[abs(made[:, _LEFT] - 0.5).argmin()]
        held = halfway[_PUBLISHED_LOWER] - 1e-9 <= outcome <= halfway[_PUBLISHED_UPPER] + 1e-9
        self.covered = [*self.covered, bool(held)][-_DAYS:]
        if len(self.covered) <= _SETTLING_DAYS:
            return
        wanted = (np.arange(_SCORES_A_DAY) + 0.5) / _SCORES_A_DAY
        made = made[abs(made[:, _LEFT, None] - wanted).argmin(axis=0)]
        errors = outcome - made[:, _MEDIAN]
        sides = abs(np.where(errors > 0, made[:, _UPPER], made[:, _LOWER]) - made[:, _MEDIAN])
        scores = np.minimum(abs(errors) / np.maximum(sides, 1e-9), _FARTHEST)
        self.scores = np.vstack([self.scores[-_DAYS + 1 :], scores])
