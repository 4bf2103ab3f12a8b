"""Importance from bagged regression trees, as published (Ghasemloo, Eckman and Li, section 5.1).

Submodels are categorical features whose levels are their instances. A tree is grown until each
configuration is a leaf. A submodel scores the sum of squares that its splits remove, over their number;
the noise scores RSS / (nB' - B' + 1).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from twin.core.arrays import Flags, Floats, Ints
from twin.numerics.compiled import kernel, step
from twin.numerics.streams import Streams, seed_streams, uniform

TREES = 40
_TIE = 1e-9


class _Part(Protocol):
    def __call__(self, first: int, last: int) -> Floats: ...


# Calls a part on spans that make up a count, perhaps in threads, and joins the results.
Run = Callable[[_Part, int], Floats]


@dataclass(frozen=True)
class TreeScores:
    """Unscaled scores by submodel with the noise last, and the trees' mean total sum of squares."""

    scores: Floats
    total: float


class _Bench(NamedTuple):
    """Working arrays for one tree. A node is a slice of `members`."""

    counts: Floats  # by configuration
    sums: Floats
    members: Ints
    level_counts: Floats  # by instance
    level_sums: Floats
    level_means: Floats  # by rank
    ranked: Ints
    chosen: Ints
    goes_left: Flags
    pending: Ints
    removed: Floats  # by submodel
    splits: Floats
    stream: Streams


@step
def _rank_levels(bench: _Bench, design: Ints, feature: int, first: int, last: int) -> int:
    """Order the node's levels of a feature by mean response; the best split is then a cut of that order."""
    levels = 0
    for place in range(first, last):
        member = bench.members[place]
        level = design[member, feature]
        bench.ranked[levels] = level
        levels += bench.level_counts[level] == 0
        bench.level_counts[level] += bench.counts[member]
        bench.level_sums[level] += bench.sums[member]
    # Members are kept in order of their means, so the levels come nearly sorted.
    for rank in range(levels):
        level = bench.ranked[rank]
        mean = bench.level_sums[level] / bench.level_counts[level]
        while rank > 0 and bench.level_means[rank - 1] > mean:
            bench.level_means[rank], bench.ranked[rank] = bench.level_means[rank - 1], bench.ranked[rank - 1]
            rank -= 1
        bench.level_means[rank], bench.ranked[rank] = mean, level
    return levels


@step
def _best_cut(bench: _Bench, levels: int, count: float, total: float) -> tuple[float, int]:
    """The sum of squares that the best cut removes (-1 with one level), and how many levels go left."""
    best, cut, left_count, left_sum = -1.0, 0, 0.0, 0.0
    for rank in range(levels):
        level = bench.ranked[rank]
        left_count += bench.level_counts[level]
        left_sum += bench.level_sums[level]
        bench.level_counts[level] = bench.level_sums[level] = 0.0
        if rank < levels - 1:
            gain = (left_sum * count - total * left_count) ** 2 / (count * left_count * (count - left_count))
            if gain > best:
                best, cut = gain, rank + 1
    return best, cut


@step
def _choose_split(bench: _Bench, design: Ints, first: int, last: int) -> tuple[int, float, int]:
    """The feature (-1 if none can split), its gain, and how many of `bench.chosen` go left."""
    count = total = 0.0
    for place in range(first, last):
        count += bench.counts[bench.members[place]]
        total += bench.sums[bench.members[place]]
    winner, best, left, tied = -1, 0.0, 0, 0
    for feature in range(design.shape[1]):
        gain, cut = _best_cut(bench, _rank_levels(bench, design, feature, first, last), count, total)
        if gain < best * (1 - _TIE):
            continue
        tied = 1 if gain > best * (1 + _TIE) else tied + 1
        if tied == 1 or uniform(bench.stream, 0) * tied < 1:
            winner, best, left = feature, gain, cut
            for rank in range(cut):
                bench.chosen[rank] = bench.ranked[rank]
    return winner, best, left


@step
def _partition(bench: _Bench, design: Ints, feature: int, left: int, first: int, last: int) -> int:
    """Move the members of the chosen levels to the front, in order. Returns where the others start."""
    for rank in range(left):
        bench.goes_left[bench.chosen[rank]] = True
    middle, others = first, 0
    for place in range(first, last):
        member = bench.members[place]
        goes_left = bench.goes_left[design[member, feature]]
        bench.members[middle] = bench.ranked[others] = member
        middle += goes_left
        others += not goes_left
    for other in range(others):
        bench.members[middle + other] = bench.ranked[other]
    for rank in range(left):
        bench.goes_left[bench.chosen[rank]] = False
    return middle


@step
def _grow(bench: _Bench, design: Ints, members: int) -> None:
    bench.pending[0], bench.pending[1], top = 0, members, 2
    while top > 0:
        first, last, top = bench.pending[top - 2], bench.pending[top - 1], top - 2
        while last - first > 1:
            feature, gain, left = _choose_split(bench, design, first, last)
            if feature < 0:
                break
            bench.removed[feature] += gain
            bench.splits[feature] += 1
            middle = _partition(bench, design, feature, left, first, last)
            bench.pending[top], bench.pending[top + 1], top = middle, last, top + 2
            last = middle


@step
def _fill(bench: _Bench, values: Floats, owners: Ints, resample: bool) -> float:
    """Tally one bag of replications by configuration. Returns its total sum of squares."""
    total = squares = 0.0
    for draw in range(len(values)):
        taken = int(uniform(bench.stream, 0) * len(values)) if resample else draw
        bench.counts[owners[taken]] += 1
        bench.sums[owners[taken]] += values[taken]
        total += values[taken]
        squares += values[taken] ** 2
    return squares - total**2 / len(values)


@kernel
def _one_tree(
    values: Floats, owners: Ints, design: Ints, freedom: int, key: int, tree: int, resample: bool
) -> Floats:
    """Scores by submodel, then the noise's score, then the total sum of squares."""
    size, features = design.shape
    room = max(size, design.max() + 1) + 1
    bench = _Bench(
        np.zeros(size),
        np.zeros(size),
        np.empty(size, np.int64),
        np.zeros(room),
        np.zeros(room),
        np.empty(room),
        np.empty(room, np.int64),
        np.empty(room, np.int64),
        np.zeros(room, np.bool_),
        np.empty(2 * room, np.int64),
        np.zeros(features),
        np.zeros(features),
        np.empty(1, np.uint64),
    )
    seed_streams(bench.stream, key, tree, 0)
    total = _fill(bench, values, owners, resample)
    members = 0
    for member in np.argsort(bench.sums / np.maximum(bench.counts, 1.0)):
        bench.members[members] = member
        members += bench.counts[member] > 0
    _grow(bench, design, members)
    scores = np.empty(features + 2)
    for feature in range(features):
        scores[feature] = bench.removed[feature] / max(bench.splits[feature], 1.0)
    scores[features], scores[features + 1] = max(total - bench.removed.sum(), 0.0) / freedom, total
    return scores


def in_turn(part: _Part, count: int) -> Floats:
    return part(0, count)


def tree_scores(
    outputs: Floats, design: Ints, key: int, *, bagged: bool = True, trees: int = TREES, run: Run = in_turn
) -> TreeScores:
    """`outputs` is (configurations, replications), NaN where undefined, and defined somewhere."""
    defined = ~np.isnan(outputs)
    owners = np.ascontiguousarray(np.nonzero(defined)[0])
    values = outputs[defined] - np.median(outputs[defined])
    freedom = len(values) - int(defined.any(axis=1).sum()) + 1
    design = np.ascontiguousarray(design)

    def grow(first: int, last: int) -> Floats:
        return np.array(
            [_one_tree(values, owners, design, freedom, key, tree, bagged) for tree in range(first, last)]
        )

    mean = run(grow, trees if bagged else 1).mean(axis=0)
    return TreeScores(mean[:-1], float(mean[-1]))
