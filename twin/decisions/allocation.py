"""Split a budget of observations so that the input variance is least (Parmar, 2023, section 3.4).

A submodel with m observations contributes `weight / m`. Arrays have one entry for each submodel.
"""

import numpy as np

from twin.core.arrays import Floats, Ints

_BISECTIONS = 200


def best_shares(weights: Floats, costs: Floats) -> Floats:
    """Return each submodel's best share of the budget, where nothing has been collected yet."""
    merits = np.sqrt(weights * costs)
    return merits / merits.sum()


def allocate(weights: Floats, have: Floats, room: Floats, costs: Floats, budget: float) -> Ints:
    """Choose how many more of each to collect, at most `room`. What would bring nothing is left unspent."""
    merits = np.sqrt(weights / costs)
    if not merits.any():
        return np.zeros(len(have), np.int64)
    merits /= merits.max()

    def more(scale: float) -> Floats:
        return np.clip(scale * merits - have, 0, room)

    low, high = 0.0, float(((have + budget / costs)[merits > 0] / merits[merits > 0]).max())
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if more(middle) @ costs <= budget else (low, middle)
    chosen = np.floor(more(low))
    while True:
        left, held = budget * (1 + 1e-12) - chosen @ costs, have + chosen
        gains = np.where((costs <= left) & (chosen + 1 <= room), weights / (held * (held + 1) * costs), 0.0)
        if not gains.any():
            return chosen.astype(np.int64)
        best = gains.argmax()
        # What rounding leaves of a dear observation can buy very many cheap ones.
        chosen[best] += max(min(left / costs[best], room[best] - chosen[best]) // len(have), 1)


def with_floor(shares: Floats, floors: Floats) -> Floats:
    """Raise each share to its floor. If that overspends, what lies above the floors shrinks in proportion."""
    above = np.maximum(shares - floors, 0)
    return floors + above * min(1.0, (1 - floors.sum()) / max(above.sum(), 1e-300))
