"""Fit a user's kind to each resample. This runs in a worker process, so it imports little."""

import random
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twin.plugins.errors import CodeError
from twin.plugins.method import method_of
from twin.plugins.reference import Reference

_Floats = NDArray[np.float64]


def fit_quantiles(
    kind: Reference,
    options: Mapping[str, Any],
    values: _Floats,
    censored: NDArray[np.bool_],
    counts: NDArray[np.int64],
    probabilities: _Floats,
    seeds: list[int],
) -> _Floats:
    """Return quantiles (resamples, probabilities). `counts` is how often each resample has each value."""
    fit = method_of(kind, "fit", ("values", "censored"), options)
    quantiles = []
    for repeats, seed in zip(counts, seeds, strict=True):
        random.seed(seed)
        np.random.seed(seed)
        rows = np.random.permutation(np.repeat(np.arange(len(values)), repeats))
        quantiles.append(_quantiles(fit(values[rows], censored[rows]), probabilities))
    return np.array(quantiles)


def _quantiles(fitted: Any, probabilities: _Floats) -> _Floats:
    if not callable(getattr(fitted, "ppf", None)):
        raise CodeError(
            f"returned {fitted!r:.60} from fit; return a frozen SciPy distribution, or any object with ppf"
        )
    returned = fitted.ppf(probabilities.copy())
    try:
        quantiles = np.asarray(returned, float).reshape(probabilities.shape)
    except (TypeError, ValueError):
        raise CodeError(
            f"returned {returned!r:.60} from ppf; return one number for each probability"
        ) from None
    falls = quantiles < np.maximum.accumulate(quantiles) - 1e-6 * np.abs(quantiles)
    if (wrong := ~np.isfinite(quantiles) | falls).any():
        place = wrong.argmax()
        raise CodeError(
            f"returned {quantiles[place]:g} from ppf({probabilities[place]:.10g}); "
            "quantiles must be finite, and must not fall as the probability rises"
        )
    if quantiles[-1] < 0:
        raise CodeError("returned only negative quantiles from ppf; a duration is zero or more seconds")
    return quantiles
