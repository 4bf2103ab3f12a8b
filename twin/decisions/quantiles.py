"""A quantile of a simulation's output, and its input uncertainty.

`values` has shape (configurations, replications), with NaN where the KPI was undefined.

A few dozen replications say little of one configuration's tail, so all are pooled: a quantile regression
on the instances' features, solved by Newton steps that each reduce to the analysis of a mean. It is done on
normal scores, where a change of instance is nearly a shift and ties can be broken. A quantile commutes with
any rising map, so the ends of its interval map back exactly, even where the KPI is a count.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from twin.analysis.spread import Spread, separate
from twin.core.arrays import Floats, Ints

SECTIONS = 10
_LEAST_BEYOND = 10  # replications beyond the quantile
_NEWTON_STEPS = 2


def least_replications(probability: float) -> int:
    """Return how many replications it takes to see a few beyond the quantile."""
    return math.ceil(round(_LEAST_BEYOND / min(probability, 1 - probability), 6))


@dataclass(frozen=True)
class QuantileFit:
    """A fitted quantile. A row of `pseudo_values` estimates its configuration's, as a normal score."""

    ordered: Floats
    pseudo_values: Floats
    spread: Spread

    def value(self, score: float) -> float:
        """Convert a normal score back to the KPI's units."""
        return float(self.ordered[min(int(special.ndtr(score) * len(self.ordered)), len(self.ordered) - 1)])


def fit_quantile(
    values: Floats, probability: float, design: Ints, features: Sequence[Floats], rng: np.random.Generator
) -> QuantileFit:
    defined = ~np.isnan(values)
    seen, kept = values[defined], defined.any(axis=1)
    order = np.lexsort((rng.random(values.shape)[defined], seen))
    scores = np.full(values.shape, np.nan)
    scores[defined] = special.ndtri((np.argsort(order) + 0.5) / len(seen))

    spread, fitted = separate(scores, design, features), np.zeros((len(values), 1))
    band = _bandwidth(probability, len(seen))
    for _ in range(_NEWTON_STEPS):
        fitted[kept, 0] = spread.shape
        below, at, above = np.quantile((scores - fitted)[defined], probability + band * np.array([-1, 0, 1]))
        sparsity = (above - below) / (2 * band)
        influence = (probability - (scores <= fitted + at)) * sparsity
        pseudo_values = np.where(defined, fitted + at + influence, np.nan)
        spread = separate(pseudo_values, design, features)
    return QuantileFit(seen[order], pseudo_values, spread)


def _bandwidth(probability: float, size: int) -> float:
    """Return Hall and Sheather's bandwidth for the slope of the quantile function."""
    score = special.ndtri(probability)
    density = math.exp(-(score**2) / 2) / math.sqrt(2 * math.pi)
    band = (1.96**2 * 1.5 * density**2 / (2 * score**2 + 1) / size) ** (1 / 3)
    return float(min(band, 0.8 * probability, 0.8 * (1 - probability)))


def sectioning_variance(values: Floats, probability: float) -> float | None:
    """Estimate a quantile's input variance by the published bootstrap (Parmar, 2023, section 5.3.2).

    It is the variance of the configurations' own quantiles, less their noise as sections of each show it.
    Returns None where a section would miss the tail.
    """
    rows = [row[~np.isnan(row)] for row in values]
    if min(map(len, rows)) < least_replications(probability):
        return None
    wholes, noises = [], []
    for row in rows:
        sections = row[: len(row) - len(row) % SECTIONS].reshape(SECTIONS, -1)
        wholes.append(np.quantile(row, probability, method="inverted_cdf"))
        departures = np.quantile(sections, probability, axis=1, method="inverted_cdf") - wholes[-1]
        noises.append(departures @ departures / (SECTIONS * (SECTIONS - 1)))
    return float(np.var(wholes, ddof=1) - np.mean(noises))
