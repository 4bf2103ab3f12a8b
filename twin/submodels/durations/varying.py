"""Durations that differ by time of day, depend on features or are part of a copula, for a kernel."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from twin.core.arrays import Floats, Ints
from twin.numerics.compiled import routine, step
from twin.submodels.base import Instances
from twin.submodels.durations.joint import Joint
from twin.submodels.durations.table import Durations, Packed, duration, pack, remaining
from twin.submodels.periods import ByTime
from twin.submodels.surrogates.bank import Bank
from twin.submodels.surrogates.evaluate import PackedFunctions, evaluate
from twin.submodels.surrogates.functions import Functions

# A function may be asked far from its data. The logarithm of a factor on a duration is held within this.
MOST_STRETCH = 25.0


@dataclass(frozen=True, eq=False)
class Conditional:
    """Durations that depend on features: instance b is that of `base` times exp(function b)."""

    base: Durations
    functions: Functions
    features: Floats


@dataclass(frozen=True, eq=False)
class Coupled:
    """One part of a copula, and its correlations with the other."""

    base: Durations
    correlations: Floats

    @property
    def features(self) -> Floats:
        return self.base.features


def part_of(instances: Any, name: str) -> Instances:
    if isinstance(instances, ByTime):
        return ByTime(instances.ends, tuple(part_of(piece, name) for piece in instances.pieces))
    assert isinstance(instances, Joint)
    return Coupled(instances.parts[name], instances.correlations)


def equilibrium(instances: Any) -> Instances:
    """Return the instances of what remains of work that is found under way, its age unknown."""
    if isinstance(instances, ByTime):
        return equilibrium(instances.pieces[0])
    if isinstance(instances, Durations):
        return instances.equilibrium
    return replace(instances, base=instances.base.equilibrium)


def is_plain(submodels: Sequence[Instances]) -> bool:
    return all(isinstance(each, Durations) for each in submodels)


class Varying(NamedTuple):
    """How durations vary by period, copula and features, packed for a kernel.

    Instance b of submodel s is row s * B + b. The last piece goes on beyond its end.
    """

    ends: Floats  # (pieces,)
    tables: Ints  # (rows, pieces): the row of `Packed`
    correlations: Floats  # (rows, pieces): with the other part of its copula, or 0
    stretches: Ints  # (rows,): the row of the functions, or -1


def pack_varying(submodels: Sequence[Any], bank: Bank) -> tuple[Packed, Varying]:
    """Pack durations for a kernel, and add their functions of features to `bank`."""
    timed = [each if isinstance(each, ByTime) else ByTime(np.array([np.inf]), (each,)) for each in submodels]
    ends = np.unique(np.concatenate([each.ends for each in timed]))
    size = len(timed[0].pieces[0].features)
    bases: dict[Durations, int] = {}
    tables = np.empty((len(timed), size, len(ends)), np.int64)
    correlations, stretches = np.zeros(tables.shape), np.full((len(timed), size), -1)
    for index, each in enumerate(timed):
        for place, begins in enumerate(np.append(0.0, ends[:-1])):
            piece = each.at(begins)
            base = piece if isinstance(piece, Durations) else piece.base
            tables[index, :, place] = bases.setdefault(base, len(bases)) * size + np.arange(size)
            correlations[index, :, place] = piece.correlations if isinstance(piece, Coupled) else 0.0
        if isinstance(each.pieces[0], Conditional):
            stretches[index] = bank.add(each.pieces[0].functions) + np.arange(size)
    shape = (-1, len(ends))
    varying = Varying(ends, tables.reshape(shape), correlations.reshape(shape), stretches.ravel())
    return pack(list(bases)), varying


@step
def piece_at(varying: Varying, now: float) -> int:
    piece = 0
    while piece < len(varying.ends) - 1 and varying.ends[piece] <= now:
        piece += 1
    return piece


@step
def reads_situation(varying: Varying, row: int) -> bool:
    return varying.stretches[row] >= 0


@step
def stretch_of(
    varying: Varying, functions: PackedFunctions, row: int, situation: Floats, work: Floats
) -> float:
    if not reads_situation(varying, row):
        return 1.0
    logarithm = work[evaluate(functions, varying.stretches[row], situation, work)]
    return math.exp(min(max(logarithm, -MOST_STRETCH), MOST_STRETCH))


@step
def duration_at(
    durations: Packed,
    varying: Varying,
    functions: PackedFunctions,
    row: int,
    now: float,
    situation: Floats,
    work: Floats,
    hazard: float,
) -> float:
    """Look up a duration that begins `now`, for its period and features."""
    base = duration(durations, varying.tables[row, piece_at(varying, now)], hazard)
    return base * stretch_of(varying, functions, row, situation, work)


@routine
def remaining_at(
    durations: Packed,
    varying: Varying,
    functions: PackedFunctions,
    row: int,
    spent: float,
    situation: Floats,
    work: Floats,
    hazard: float,
) -> float:
    """Return what remains of a duration that is under way at the snapshot, for its features."""
    stretch = stretch_of(varying, functions, row, situation, work)
    return stretch * remaining(durations, varying.tables[row, 0], spent / stretch, hazard)
