"""The instances of an arrival process over one run, and how a kernel draws from them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from twin.core.arrays import Floats, Ints
from twin.numerics.compiled import step


@dataclass(frozen=True)
class Rates:
    """Arrivals a second, shape (instances, pieces), until each of `ends`, in seconds from the snapshot.

    Each replication multiplies them by a lognormal factor of mean 1, whose logarithm has the standard
    deviation `spread`. In a run of several epochs each has its own factor, and `path` is the Cholesky factor
    of their logarithms' covariance. Without one they are independent.
    """

    rates: Floats
    ends: Floats
    spread: float = 0.0
    path: Floats | None = None

    def level_path(self, epochs: int) -> Floats:
        return self.spread * np.eye(epochs) if self.path is None else self.path

    def between(self, begin: float, end: float) -> "Rates":
        """Return the rates of a part of the run, with times from its beginning."""
        inside = slice(np.searchsorted(self.ends, begin, "right"), np.searchsorted(self.ends, end) + 1)
        return Rates(self.rates[:, inside], np.minimum(self.ends[inside], end) - begin, self.spread)

    @property
    def features(self) -> Floats:
        arrivals = self.rates * (self.ends - np.concatenate([[0.0], self.ends[:-1]]))
        parts = np.array_split(arrivals, min(len(self.ends), 4), axis=1) if len(self.ends) > 1 else [arrivals]
        totals = np.empty((len(arrivals), 1 + len(parts)))
        for column, part in enumerate((arrivals, *parts)):
            totals[:, column] = np.add.reduce(part, 1)
        return np.log(totals + 1e-3)


class PackedRates(NamedTuple):
    """Several submodels' rates on common `ends`. Instance b of submodel s is row s * B + b."""

    rates: Floats
    ends: Floats
    paths: Floats  # (submodels, epochs, epochs)
    first_pieces: Ints  # by epoch


def pack_rates(submodels: Sequence[Rates], edges: Floats) -> PackedRates:
    """Pack rates for a run whose epochs lie between these `edges`."""
    ends = np.unique(np.concatenate([each.ends for each in submodels]))
    rates = [each.rates[:, np.searchsorted(each.ends, ends)] for each in submodels]
    return PackedRates(
        np.ascontiguousarray(np.concatenate(rates)),
        ends,
        np.array([each.level_path(len(edges) - 1) for each in submodels]),
        np.searchsorted(ends, edges[:-1], "right"),
    )


@step
def level_factor(spread: float, standard_normal: float) -> float:
    return math.exp(spread * standard_normal - spread * spread / 2)


@step
def level_in(packed: PackedRates, source: int, epoch: int, normals: Floats) -> float:
    """Return an epoch's factor on a submodel's rates. `normals` (submodels, epochs) are the draws so far."""
    logarithm = variance = 0.0
    for earlier in range(epoch + 1):
        weight = packed.paths[source, epoch, earlier]
        logarithm += weight * normals[source, earlier]
        variance += weight * weight
    return math.exp(logarithm - variance / 2)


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
