"""Maximum likelihood under censoring, for all resamples at once."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from twin.core.arrays import Floats

_STEP = 1e-3
LogLikelihood = Callable[[Floats], Floats]


def maximise(log_likelihood: LogLikelihood, start: Floats) -> Floats:
    """Maximise by damped Newton steps. Parameters are (instances, parameters), each of a scale near one."""
    best = start.copy()
    with np.errstate(all="ignore"):
        height = log_likelihood(best)
        for _ in range(60):
            move = _newton_move(log_likelihood, best, height)
            if np.abs(move).max() < 1e-4:
                break
            before = height
            for _ in range(12):
                tried = log_likelihood(best + move)
                better = tried >= height
                best[better] += move[better]
                height = np.where(better, tried, height)
                move = np.where(better[:, None], 0.0, move / 2)
                if np.abs(move).max() < 1e-5:
                    break
            if not (height - before > 1e-6).any():
                break
    return best


def _newton_move(log_likelihood: LogLikelihood, at: Floats, height: Floats) -> Floats:
    each_one = np.arange(at.shape[1])
    steps = np.eye(len(each_one)) * _STEP
    ahead = np.column_stack([log_likelihood(at + each) for each in steps])
    behind = np.column_stack([log_likelihood(at - each) for each in steps])
    slope = np.nan_to_num((ahead - behind) / (2 * _STEP), posinf=0, neginf=0)
    hessian = np.empty((len(at), *steps.shape))
    hessian[:, each_one, each_one] = ahead + behind - 2 * height[:, None]
    for one, other in combinations(each_one, 2):
        both = log_likelihood(at + steps[one] + steps[other])
        hessian[:, one, other] = hessian[:, other, one] = both - ahead[:, one] - ahead[:, other] + height
    curvatures, axes = np.linalg.eigh(np.nan_to_num(hessian / _STEP**2, posinf=0, neginf=0))
    # Taking each curvature's size alone turns the step uphill where the surface is not concave.
    along = np.einsum("bij,bi->bj", axes, slope) / np.maximum(np.abs(curvatures), 1e-6)
    move = np.einsum("bij,bj->bi", axes, along)
    return move / np.maximum(np.abs(move).max(axis=1, keepdims=True), 1.0)
