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


class _Workspace(NamedTuple):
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
def _rank_levels(space: _Workspace, design: Ints, feature: int, first: int, last: int) -> int:
    """Order the node's levels of a feature by mean response; the best split is then a cut of that order."""
    levels = 0
    for place in range(first, last):
        member = space.members[place]
        level = design[member, feature]
        space.ranked[levels] = level
        levels += space.level_counts[level] == 0
        space.level_counts[level] += space.counts[member]
        space.level_sums[level] += space.sums[member]
    # Members are kept in order of their means, so the levels come nearly sorted.
    for rank in range(levels):
        level = space.ranked[rank]
        mean = space.level_sums[level] / space.level_counts[level]
        while rank > 0 and space.level_means[rank - 1] > mean:
            space.level_means[rank], space.ranked[rank] = space.level_means[rank - 1], space.ranked[rank - 1]
            rank -= 1
        space.level_means[rank], space.ranked[rank] = mean, level
    return levels


@step
def _best_cut(space: _Workspace, levels: int, count: float, total: float) -> tuple[float, int]:
    """Return the sum of squares that the best cut removes (-1 with one level), and how many go left."""
    best, cut, left_count, left_sum = -1.0, 0, 0.0, 0.0
    for rank in range(levels):
        level = space.ranked[rank]
        left_count += space.level_counts[level]
        left_sum += space.level_sums[level]
        space.level_counts[level] = space.level_sums[level] = 0.0
        if rank < levels - 1:
            gain = (left_sum * count - total * left_count) ** 2 / (count * left_count * (count - left_count))
            if gain > best:
                best, cut = gain, rank + 1
    return best, cut


@step
def _choose_split(space: _Workspace, design: Ints, first: int, last: int) -> tuple[int, float, int]:
    """Return the best feature (-1 if none can split), its gain, and how many of `space.chosen` go left."""
    count = total = 0.0
    for place in range(first, last):
        count += space.counts[space.members[place]]
        total += space.sums[space.members[place]]
    winner, best, left, tied = -1, 0.0, 0, 0
    for feature in range(design.shape[1]):
        gain, cut = _best_cut(space, _rank_levels(space, design, feature, first, last), count, total)
        if gain < best * (1 - _TIE):
            continue
        tied = 1 if gain > best * (1 + _TIE) else tied + 1
        if tied == 1 or uniform(space.stream, 0) * tied < 1:
            winner, best, left = feature, gain, cut
            for rank in range(cut):
                space.chosen[rank] = space.ranked[rank]
    return winner, best, left


@step
def _partition(space: _Workspace, design: Ints, feature: int, left: int, first: int, last: int) -> int:
    """Move the members of the chosen levels to the front, in order. Returns where the others start."""
    for rank in range(left):
        space.goes_left[space.chosen[rank]] = True
    middle, others = first, 0
    for place in range(first, last):
        member = space.members[place]
        goes_left = space.goes_left[design[member, feature]]
        space.members[middle] = space.ranked[others] = member
        middle += goes_left
        others += not goes_left
    for other in range(others):
        space.members[middle + other] = space.ranked[other]
    for rank in range(left):
        space.goes_left[space.chosen[rank]] = False
    return middle


@step
def _grow(space: _Workspace, design: Ints, members: int) -> None:
    space.pending[0], space.pending[1], top = 0, members, 2
    while top > 0:
        first, last, top = space.pending[top - 2], space.pending[top - 1], top - 2
        while last - first > 1:
            feature, gain, left = _choose_split(space, design, first, last)
            if feature < 0:
                break
            space.removed[feature] += gain
            space.splits[feature] += 1
            middle = _partition(space, design, feature, left, first, last)
            space.pending[top], space.pending[top + 1], top = middle, last, top + 2
            last = middle


@step
def _fill(space: _Workspace, values: Floats, owners: Ints, resample: bool) -> float:
    """Tally one bag of replications by configuration. Returns its total sum of squares."""
    total = squares = 0.0
    for draw in range(len(values)):
        taken = int(uniform(space.stream, 0) * len(values)) if resample else draw
        space.counts[owners[taken]] += 1
        space.sums[owners[taken]] += values[taken]
        total += values[taken]
        squares += values[taken] ** 2
    return squares - total**2 / len(values)


@kernel
def _one_tree(
    values: Floats, owners: Ints, design: Ints, freedom: int, key: int, tree: int, resample: bool
) -> Floats:
    """Grow one tree. Return the scores by submodel, the noise's score and the total sum of squares."""
    size, features = design.shape
    room = max(size, design.max() + 1) + 1
    space = _Workspace(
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
    seed_streams(space.stream, key, tree, 0)
    total = _fill(space, values, owners, resample)
    members = 0
    for member in np.argsort(space.sums / np.maximum(space.counts, 1.0)):
        space.members[members] = member
        members += space.counts[member] > 0
    _grow(space, design, members)
    scores = np.empty(features + 2)
    for feature in range(features):
        scores[feature] = space.removed[feature] / max(space.splits[feature], 1.0)
    scores[features], scores[features + 1] = max(total - space.removed.sum(), 0.0) / freedom, total
    return scores


def in_turn(part: _Part, count: int) -> Floats:
    return part(0, count)


def tree_scores(
    outputs: Floats, design: Ints, key: int, *, bagged: bool = True, trees: int = TREES, run: Run = in_turn
) -> TreeScores:
    """Score each submodel's importance by regression trees.

    `outputs` is (configurations, replications), NaN where undefined, and defined somewhere.
    """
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
