"""Importance from bagged regression trees, as published (Ghasemloo, Eckman and Li, section 5.1).

Submodels are categorical features whose levels are their instances. A tree is grown until each
configuration is a leaf. A submodel scores the sum of squares that its splits remove, over their number;
the noise scores RSS / (nB' - B' + 1).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from twin.analysis.summaries import median
from twin.core.arrays import Flags, Floats, Ints
from twin.numerics.compiled import kernel, natural, step
from twin.numerics.streams import Streams, seed_streams, uniform

TREES = 40
_TIE = 1e-9


class _Part(Protocol):
    def __call__(self, first: int, last: int) -> Floats: ...


# Begins to call a part on spans that make up a count, perhaps in threads. What it returns joins the results.
Begin = Callable[[_Part, int], Callable[[], Floats]]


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
    goes_left: Flags  # by instance
    visits: Ints  # by instance: the number of the last visit that met it; and last, the visits so far
    pending: Ints
    removed: Floats  # by submodel
    splits: Floats
    stream: Streams


@step
def _rank_levels(space: _Workspace, design: Ints, feature: int, first: int, last: int) -> int:
    """Order the node's levels of a feature by mean response; the best split is then a cut of that order."""
    levels = 0
    for place in range(first, last):
        member = natural(space.members[place])
        level = natural(design[member, feature])
        space.ranked[levels] = level
        levels += space.level_counts[level] == 0
        space.level_counts[level] += space.counts[member]
        space.level_sums[level] += space.sums[member]
    # Members are kept in order of their means, so the levels come nearly sorted.
    for rank in range(levels):
        level = natural(space.ranked[rank])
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
        level = natural(space.ranked[rank])
        left_count += space.level_counts[level]
        left_sum += space.level_sums[level]
        space.level_counts[level] = space.level_sums[level] = 0.0
        if rank < levels - 1:
            gain = (left_sum * count - total * left_count) ** 2 / (count * left_count * (count - left_count))
            if gain > best:
                best, cut = gain, rank + 1
    return best, cut


@step
def _levels_differ(space: _Workspace, design: Ints, feature: int, first: int, last: int) -> bool:
    """Tell whether each of the node's members has a level of this feature to itself."""
    visit = space.visits[-1] = space.visits[-1] + 1
    for place in range(first, last):
        level = natural(design[natural(space.members[place]), feature])
        if space.visits[level] == visit:
            return False
        space.visits[level] = visit
    return True


@step
def _choose_split(space: _Workspace, design: Ints, first: int, last: int) -> tuple[int, float, int]:
    """Return the best feature (-1 if none can split), its gain, and how many of `space.chosen` go left."""
    count = total = 0.0
    for place in range(first, last):
        count += space.counts[space.members[place]]
        total += space.sums[space.members[place]]
    winner, best, left, tied = -1, 0.0, 0, 0
    # All features whose levels differ rank the members as they stand, and so have the same best cut.
    common_gain, common_cut = 0.0, 0
    for feature in range(design.shape[1]):
        differ = _levels_differ(space, design, feature, first, last)
        gain, cut = common_gain, common_cut
        if not (differ and common_cut):
            gain, cut = _best_cut(space, _rank_levels(space, design, feature, first, last), count, total)
        if differ:
            common_gain, common_cut = gain, cut
        if gain < best * (1 - _TIE):
            continue
        tied = 1 if gain > best * (1 + _TIE) else tied + 1
        if tied == 1 or uniform(space.stream, 0) * tied < 1:
            winner, best, left = feature, gain, cut
            for rank in range(cut):
                space.chosen[rank] = (
                    design[space.members[first + rank], feature] if differ else space.ranked[rank]
                )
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
        taken = natural(int(uniform(space.stream, 0) * len(values)) if resample else draw)
        owner, value = natural(owners[taken]), values[taken]
        space.counts[owner] += 1
        space.sums[owner] += value
        total += value
        squares += value**2
    return squares - total**2 / len(values)


@step
def _clear(space: _Workspace) -> None:
    for member in range(len(space.counts)):
        space.counts[member] = space.sums[member] = 0.0
    for feature in range(len(space.removed)):
        space.removed[feature] = space.splits[feature] = 0.0


@step
def _score(space: _Workspace, total: float, freedom: int, scores: Floats) -> None:
    removed = 0.0
    for feature in range(len(space.removed)):
        scores[feature] = space.removed[feature] / max(space.splits[feature], 1.0)
        removed += space.removed[feature]
    scores[-2], scores[-1] = max(total - removed, 0.0) / freedom, total


@kernel
def _trees(
    values: Floats, owners: Ints, design: Ints, freedom: int, key: int, resample: bool, first: int, last: int
) -> Floats:
    """Grow these trees. Each gets a row: the scores by submodel, the noise's, the total sum of squares."""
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
        np.zeros(room, np.int64),
        np.empty(2 * room, np.int64),
        np.zeros(features),
        np.zeros(features),
        np.empty(1, np.uint64),
    )
    scores = np.empty((last - first, features + 2))
    for tree in range(first, last):
        _clear(space)
        seed_streams(space.stream, key, tree, 0)
        total = _fill(space, values, owners, resample)
        members = 0
        for member in np.argsort(space.sums / np.maximum(space.counts, 1.0)):
            space.members[members] = member
            members += space.counts[member] > 0
        _grow(space, design, members)
        _score(space, total, freedom, scores[tree - first])
    return scores


def _when_asked(part: _Part, count: int) -> Callable[[], Floats]:
    return partial(part, 0, count)


def tree_scores(
    outputs: Floats, design: Ints, key: int, *, bagged: bool = True, trees: int = TREES
) -> TreeScores:
    """Score each submodel's importance by regression trees.

    `outputs` is (configurations, replications), NaN where undefined, and defined somewhere.
    """
    return begin_tree_scores(outputs, design, key, _when_asked, bagged=bagged, trees=trees)()


def begin_tree_scores(
    outputs: Floats, design: Ints, key: int, begin: Begin, *, bagged: bool = True, trees: int = TREES
) -> Callable[[], TreeScores]:
    """Set the trees of `tree_scores` growing, and return a function that waits for their scores."""
    defined = ~np.isnan(outputs)
    counts, values = defined.sum(axis=1), outputs[defined]
    owners, freedom = np.arange(len(outputs)).repeat(counts), len(values) - int(np.count_nonzero(counts)) + 1
    grow = partial(
        _trees, values - median(values), owners, np.ascontiguousarray(design), freedom, key, bagged
    )
    grown = begin(grow, trees if bagged else 1)

    def scores() -> TreeScores:
        mean = grown().mean(axis=0)
        return TreeScores(mean[:-1], float(mean[-1]))

    return scores
