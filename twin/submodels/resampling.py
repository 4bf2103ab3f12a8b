"""Resamples of independent cells, stratified so that a few dozen stand for many."""

from collections.abc import Callable

import numpy as np

from twin.core.arrays import Floats, Ints

CANDIDATES = 8


def stratify(statistic: Floats, rng: np.random.Generator) -> Ints:
    """Choose one candidate at random from every `CANDIDATES` neighbours in `statistic`, in random order.

    Each one chosen is still a fair draw. Together they spread far more evenly than independent draws,
    whose variance would be 18% off at B = 64, and every interval and share with it.
    """
    strata = np.argsort(statistic, kind="stable").reshape(-1, CANDIDATES)
    return rng.permutation(strata[np.arange(len(strata)), rng.integers(CANDIDATES, size=len(strata))])


def bootstrap(
    counts: Floats,
    statistic: Callable[[Floats], Floats],
    instances: int,
    rng: np.random.Generator,
    *,
    bayesian: bool = False,
) -> Floats:
    """Resample rows that are grouped into cells with these `counts`. Returns weights, (instances, cells).

    The weights are whole counts or, if `bayesian`, Dirichlet (Rubin, 1981). They add up to the rows.
    """
    total, size = counts.sum(), instances * CANDIDATES
    if bayesian:
        candidates = rng.dirichlet(counts, size) * total
    else:
        candidates = rng.multinomial(round(total), counts / total, size).astype(float)
    return candidates[stratify(statistic(candidates), rng)]


def poisson_means(count: float, dispersion: float, instances: int, rng: np.random.Generator) -> Floats:
    """Draw plausible means of a count whose variance is `dispersion` times its mean."""
    candidates = rng.gamma(count / dispersion, dispersion, instances * CANDIDATES)
    return candidates[stratify(candidates, rng)]
