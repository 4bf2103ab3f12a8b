"""A duration guessed from a few observations, so that one scarce submodel keeps no twin waiting."""

import numpy as np

from twin.core.arrays import Floats
from twin.submodels.durations.families import PARAMETRIC, FamilyFit
from twin.submodels.resampling import CANDIDATES, stratify

FEWEST = 2
# The prior on the logarithms' standard deviation counts for two observations. It lies between a machine's
# 0.1 and a phone call's 1, and no instance goes beyond the 1.3 of an exponential.
_PRIOR_SPREAD, _PRIOR_ROWS, _WIDEST = 0.5, 2, 1.3


def guess_lognormal(values: Floats, instances: int, rng: np.random.Generator) -> FamilyFit:
    """Draw instances from the posterior of a lognormal, given a few positive values."""
    logs, size = np.log(values), instances * CANDIDATES
    squares = len(logs) * logs.var() + _PRIOR_ROWS * _PRIOR_SPREAD**2
    spreads = np.minimum(np.sqrt(squares / rng.chisquare(len(logs) - 1 + _PRIOR_ROWS, size)), _WIDEST)
    # Centred on the values' own mean, which a wide spread would otherwise raise.
    means = rng.normal(np.log(values.mean()), spreads / np.sqrt(len(logs)))
    chosen = stratify(means, rng)
    return PARAMETRIC["lognormal"].at(((means - spreads**2 / 2)[chosen], spreads[chosen]))
