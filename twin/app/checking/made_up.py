"""Made-up observations, so that a twin which will warm up on live ones can be tried out before it has."""

import numpy as np

from twin.core.arrays import Floats
from twin.core.rows import Column, Rows
from twin.submodels.base import Submodel

_ROWS = 200
_EVENTS_AN_EPOCH = 20


def made_up_rows(submodel: Submodel, time: float, epoch: float, rng: np.random.Generator) -> Rows:
    """Make up enough rows for a fit, on a scale that gives an epoch a few dozen events."""
    size = _ROWS
    while True:
        rows = Rows.of(**{each.name: _column(each, size, time, epoch, rng) for each in submodel.columns})
        if size >= submodel.window or not submodel.lacks(rows):
            return rows
        size *= 4


def _column(column: Column, size: int, time: float, epoch: float, rng: np.random.Generator) -> Floats:
    match column.kind:
        case "time":
            return time - epoch * (np.arange(size)[::-1] + (column.name == "start"))
        case "count":
            return rng.poisson(_EVENTS_AN_EPOCH, size).astype(float)
        case "seconds":
            return rng.gamma(4, epoch / _EVENTS_AN_EPOCH / 4, size)
        case "label":
            return rng.integers(len(column.choices) or 20, size=size).astype(float)
        case "flag":
            return np.zeros(size)
    return rng.gamma(2, 1, size)
