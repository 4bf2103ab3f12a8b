"""The published estimators, against sums done by hand and a tree grown by brute force."""

from itertools import combinations

import numpy as np
import pytest

from twin.analysis import bias, importance, intervals
from twin.analysis.design import latin_hypercubes
from twin.analysis.tree import TreeScores, tree_scores


def test_each_stack_uses_each_instance_once_and_tied_submodels_go_together():
    design = latin_hypercubes(16, 3, ["a", "pair", "b", "pair"], np.random.default_rng(0))
    stacks = design.reshape(3, 16, 4)
    assert (np.sort(stacks, axis=1) == np.arange(16)[:, None]).all()
    assert (design[:, 1] == design[:, 3]).all()
    assert len({tuple(stacks[stack, :, column]) for stack in range(3) for column in range(3)}) == 9


def test_the_quantile_interval_is_of_the_configurations_means_where_they_are_defined():
    outputs = np.array([[0, 2], [2, np.nan], [np.nan, np.nan], [2, 4], [4, 4], [1, 9]])
    assert intervals.quantile_interval(outputs, 0.5) == (2, 4)


def test_the_prediction_interval_holds_its_level_with_few_replications():
    draws = np.random.default_rng(0).exponential(size=(4000, 40))
    ends = np.array([intervals.prediction_quantiles(each[1:], 0.9) for each in draws])
    covered = (ends[:, 0] <= draws[:, 0]) & (draws[:, 0] <= ends[:, 2])
    assert covered.mean() == pytest.approx(0.9, abs=3 * np.sqrt(0.09 / 4000))


def test_the_bias_averages_over_states_for_each_configuration_before_it_takes_quantiles():
    states = [[1, 2, 3, 4, 5], [5, 4, 3, 4, np.nan]]
    misses = [bias.Miss(np.nanmean(each), np.array(each, float), np.zeros(100)) for each in states]
    assert bias.quantile_interval(misses, 0.5) == (3, 4)
    assert bias.estimate(misses) == 3.5


def squares(values):
    return ((values - values.mean()) ** 2).sum()


def brute_force(outputs, design):
    """Tries every division of every submodel's levels. Returns the squares removed and the splits."""
    removed, splits = np.zeros((2, design.shape[1]))
    best = (-1,)
    for column, levels in enumerate(design.T):
        for size in range(1, len(set(levels))):
            for chosen in combinations(set(levels), size):
                left = np.isin(levels, chosen)
                gain = squares(outputs) - squares(outputs[left]) - squares(outputs[~left])
                best = max(best, (gain, column, left), key=lambda each: each[0])
    if len(best) > 1:
        gain, column, left = best
        removed[column], splits[column] = gain, 1
        for side in (left, ~left):
            more = brute_force(outputs[side], design[side])
            removed, splits = removed + more[0], splits + more[1]
    return removed, splits


@pytest.mark.parametrize("seed", range(4))
def test_one_tree_scores_as_one_grown_by_trying_every_split(seed):
    # In a full factorial no two submodels divide a node alike, so there are no ties to break.
    rng, design = np.random.default_rng(seed), np.indices((4, 3, 2)).reshape(3, -1).T
    outputs = rng.normal(size=(24, 5)) + rng.normal(0, 2, 4)[design[:, :1]]
    removed, splits = brute_force(outputs, design)
    noise = sum(map(squares, outputs)) / (5 * 24 - 24 + 1)
    found = tree_scores(outputs, design, 1, bagged=False)
    assert found.scores == pytest.approx([*(removed / np.maximum(splits, 1)), noise])
    assert found.total == pytest.approx(squares(outputs))


def test_the_order_of_the_submodels_does_not_decide_ties():
    rng = np.random.default_rng(0)
    design = np.tile(rng.permutation(32)[:, None], 2)
    first, second, _ = tree_scores(rng.normal(size=(32, 8)), design, 1, trees=1000).scores
    assert first == pytest.approx(second, rel=0.15)


def test_scores_are_averaged_over_states_before_they_are_scaled():
    states = [TreeScores(np.array([9.0, 1.0]), 3), TreeScores(np.array([0.0, 30.0]), 1)]
    assert importance.tree_shares(states, weighted=False) == pytest.approx([9 / 40, 31 / 40])
    assert importance.tree_shares(states, weighted=True) == pytest.approx([27 / 60, 33 / 60])
