"""`kind = "auto"`: choose a family by the data, or average over the families.

Families are compared on the same bins of the data, which puts the empirical distribution on the same
footing, and keeps ties and outliers from deciding.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from twin.core.arrays import Floats
from twin.submodels.durations.families import EMPIRICAL, PARAMETRIC, FamilyFit, fit_family
from twin.submodels.durations.sample import Sample
from twin.submodels.durations.table import Durations

_MOST_BINS = 50
# A family is given up for the empirical distribution only on a clear misfit, with five ends to a bin.
_SIGNIFICANCE = 1e-3
_EVENTS_TO_TEST = 5 * _MOST_BINS
Fit = Callable[[str, Floats], FamilyFit]


@dataclass(frozen=True)
class FamilyRanking:
    """Families with their Bayesian information criteria, best first. `misfit`: the data reject the best."""

    criteria: dict[str, float]
    misfit: bool

    @classmethod
    def of(cls, sample: Sample, families: Sequence[str]) -> "FamilyRanking":
        events = float(sample.counts @ sample.ended)
        edges = _edges(sample, int(min(events, _MOST_BINS)))
        heights = {name: _log_likelihood(name, sample, edges) for name in families}
        sizes = {name: len(PARAMETRIC[name].parameters) for name in families}
        criteria = {name: sizes[name] * np.log(events) - 2 * heights[name] for name in families}
        ranked = dict(sorted(criteria.items(), key=lambda entry: entry[1]))
        best = next(iter(ranked))
        deviance = 2 * (_log_likelihood(EMPIRICAL, sample, edges) - heights[best])
        chance = special.chdtrc(max(len(edges) - sizes[best], 1), max(deviance, 0.0))
        return cls(ranked, bool(events >= _EVENTS_TO_TEST and chance < _SIGNIFICANCE))

    @property
    def best(self) -> str:
        return next(iter(self.criteria))

    def chances(self) -> dict[str, float]:
        """Return the posterior probability of each family, from equal prior ones."""
        chances = special.softmax(-np.array([*self.criteria.values()]) / 2)
        return dict(zip(self.criteria, chances, strict=True))


def _edges(sample: Sample, bins: int) -> Floats:
    """Put bin edges halfway between observed values, so that rounding does not count against a family."""
    values, counts = sample.values[sample.ended], sample.counts[sample.ended]
    cells = np.unique(np.searchsorted(np.cumsum(counts), counts.sum() * np.arange(1, bins) / bins))
    cells = cells[cells < len(values) - 1]
    return (values[cells] + values[cells + 1]) / 2


def _log_likelihood(family: str, sample: Sample, edges: Floats) -> float:
    tables = fit_family(family, sample, sample.counts[None]).tables
    if not np.isfinite(tables).all():
        return -np.inf
    fitted = Durations(np.maximum.accumulate(tables, axis=1))
    in_bins = -np.diff(np.concatenate([[1.0], fitted.survival(edges), [0.0]]))
    chances = np.where(
        sample.ended, in_bins[np.searchsorted(edges, sample.values)], fitted.survival(sample.values)
    )
    return float(sample.counts @ np.log(chances + 1e-9))


def choose_family(ranking: FamilyRanking, fit: Fit, weights: Floats) -> FamilyFit:
    if ranking.misfit:
        reason = f"the data reject every family, even {ranking.best}, which fits best (p < {_SIGNIFICANCE})"
        return replace(fit(EMPIRICAL, weights), reason=reason)
    (best, lowest), *others = ranking.criteria.items()
    behind = ", ".join(f"{name} +{criterion - lowest:,.1f}" for name, criterion in others)
    return replace(fit(best, weights), reason=f"it has the lowest information criterion (BIC; {behind})")


def average_families(
    ranking: FamilyRanking, fit: Fit, weights: Floats, rng: np.random.Generator
) -> FamilyFit:
    """Give each family a share of the instances that is its posterior probability."""
    if ranking.misfit:
        return choose_family(ranking, fit, weights)
    chances, size = ranking.chances(), len(weights)
    levels = (rng.permutation(size) + rng.random()) / size
    drawn = np.array([*chances])[np.searchsorted(np.cumsum([*chances.values()])[:-1], levels)]
    estimates = {name: fit(name, weights[drawn == name]) for name in chances if name in drawn}
    tables = np.empty((size, next(iter(estimates.values())).tables.shape[1]))
    for name, estimate in estimates.items():
        tables[drawn == name] = estimate.tables
    shares = ", ".join(f"{name} {chance:.0%}" for name, chance in chances.items() if chance >= 0.005)
    parameters = next(iter(estimates.values())).parameters if len(estimates) == 1 else {}
    return FamilyFit(" or ".join(estimates), tables, parameters, f"the posterior probabilities are {shares}")
