"""Importance averaged over states: shares by submodel, with the simulation's noise last."""

from collections.abc import Sequence

import numpy as np

from twin.analysis.spread import Components, shrink
from twin.analysis.tree import TreeScores
from twin.core.arrays import Floats

# Effects beyond the features are estimated B at a time, so an inert submodel's are far noisier.
_FURTHER_ERRORS = 3.0
_EXPLAINED_ERRORS = 1.5
_MATTERS = 0.1  # the least share whose rank has to be settled


def tree_shares(states: Sequence[TreeScores], *, weighted: bool) -> Floats | None:
    """Average the published scores over states, plainly or by total sum of squares, and scale them to 1."""
    weights = np.array([state.total if weighted else 1.0 for state in states])
    scores = weights @ np.array([state.scores for state in states])
    return scores / scores.sum() if scores.sum() > 0 else None


def variance_shares(states: Sequence[Components], instances: int) -> tuple[Floats, Floats] | None:
    """Return each submodel's share of the forecast mean's variance over all states, and standard errors.

    The errors count simulation noise and the finite number of instances, not how the states differ.
    """

    def total(field: str) -> Floats:
        return np.add.reduce(np.array([getattr(state, field) for state in states]))

    explained, explained_variance = total("explained"), total("explained_variance")
    further_variance = total("further_variance")
    further = _shrunk(total("further"), further_variance, _FURTHER_ERRORS)
    estimates = explained + further
    # Clipped at zero alone, the errors of inert submodels would add up to a share. The whole is kept.
    clear = _shrunk(explained, explained_variance, _EXPLAINED_ERRORS) + further
    whole = max(float(estimates.sum()), float(clear.sum()))
    parts = np.append(clear * whole / max(clear.sum(), 1e-300), total("noise"))
    if parts.sum() <= 1e-150:
        return None
    shares = parts / parts.sum()
    noise = explained_variance + further_variance * (further > 0)
    # Stratified instances give their variance about as well as eight times as many independent ones.
    variances = np.append(noise / parts.sum() ** 2 + 2 * shares[:-1] ** 2 / (8 * instances), 0)
    errors = np.sqrt((1 - shares) ** 2 * variances + shares**2 * np.maximum(variances.sum() - variances, 0))
    return shares, errors


def _shrunk(estimates: Floats, variances: Floats, errors: float) -> Floats:
    pairs = zip(estimates.tolist(), variances.tolist(), strict=True)
    return np.array([shrink(estimate, variance, errors) for estimate, variance in pairs])


def has_settled(shares: Floats, errors: Floats) -> bool:
    """Tell whether each submodel that may matter lies clearly above the next. Noise, last, is not ranked."""
    order = np.argsort(-shares[:-1])
    lowest, highest = (shares + 1.645 * side * errors for side in (-1, 1))  # 90% intervals
    return all(
        highest[order[rank]] < _MATTERS or lowest[order[rank]] > highest[order[rank + 1 :]].max()
        for rank in range(len(order) - 1)
    ) and bool(shares[-1] < 0.5)
