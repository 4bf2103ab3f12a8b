"""The instances of an arrival process over one epoch, and how a kernel draws from them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from twin.core.arrays import Floats
from twin.numerics.compiled import step


@dataclass(frozen=True)
class Rates:
    """Arrivals a second, shape (instances, pieces), until each of `ends`, in seconds from the snapshot.

    Each replication multiplies them by a lognormal factor of mean 1, whose logarithm has the standard
    deviation `spread`.
    """

    rates: Floats
    ends: Floats
    spread: float = 0.0

    @property
    def features(self) -> Floats:
        arrivals = self.rates * np.diff(self.ends, prepend=0.0)
        parts = np.array_split(arrivals, min(len(self.ends), 4), axis=1)
        totals = np.column_stack([part.sum(axis=1) for part in (arrivals, *parts)])
        return np.log(totals + 1e-3)


class PackedRates(NamedTuple):
    """Several submodels' rates on common `ends`. Instance b of submodel s is row s * B + b."""

    rates: Floats
    ends: Floats
    spreads: Floats


def pack_rates(submodels: Sequence[Rates]) -> PackedRates:
    ends = np.unique(np.concatenate([each.ends for each in submodels]))
    rates = [each.rates[:, np.searchsorted(each.ends, ends)] for each in submodels]
    return PackedRates(
        np.ascontiguousarray(np.concatenate(rates)), ends, np.array([each.spread for each in submodels])
    )


@step
def level_factor(spread: float, standard_normal: float) -> float:
    return math.exp(spread * standard_normal - spread * spread / 2)


@step
def next_arrival(packed: PackedRates, row: int, now: float, piece: int, hazard: float) -> tuple[float, int]:
    """Find when, and in which piece, the cumulative rate from `now` reaches `hazard`; infinity if never."""
    while piece < len(packed.ends):
        rate = packed.rates[row, piece]
        available = rate * (packed.ends[piece] - now)
        if hazard < available:
            return now + hazard / rate, piece
        hazard -= available
        now = packed.ends[piece]
        piece += 1
    return math.inf, piece
