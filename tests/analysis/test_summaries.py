"""The quick statistics and the prepared regressors change no digit."""

import numpy as np
import pytest

from twin.analysis import summaries
from twin.analysis.design import latin_hypercubes
from twin.analysis.intervals import prediction_quantiles
from twin.analysis.regressors import regressors_of

SIZES = (1, 2, 7, 8, 9, 48, 127, 128, 129, 1000)


@pytest.mark.parametrize("size", SIZES)
def test_statistics_equal_numpys(size):
    values, chances = np.random.default_rng(size).lognormal(size=size), [0, 0.05, 1 / 3, 0.5, 0.95, 1]
    assert summaries.mean(values) == values.mean()
    assert summaries.variance(values) == values.var()
    assert summaries.median(values) == np.median(values)
    assert summaries.quantiles(values, chances).tolist() == np.quantile(values, chances).tolist()
    weibull = np.quantile(values, [0.125, 0.5, 0.875], method="weibull")
    assert prediction_quantiles(values, 0.75).tolist() == weibull.tolist()


@pytest.mark.parametrize("size", SIZES)
def test_moments_of_picks_equal_numpys(size):
    rng = np.random.default_rng(size)
    choices, picks = rng.normal(size=(size, 10)), rng.integers(10, size=(50, size), dtype=np.uint32)
    samples = choices[np.arange(size), picks]
    means, variances = summaries.moments_of_picks(choices, picks)
    assert means.tolist() == samples.mean(axis=1).tolist()
    assert variances.tolist() == samples.var(axis=1).tolist()


def test_regressors_are_reused_for_equal_contents_only():
    rng = np.random.default_rng(1)
    design, features = latin_hypercubes(16, 2, "ab", rng), list(rng.normal(size=(2, 16, 3)))
    first = regressors_of(design, features)
    assert regressors_of(design.copy(), [each.copy() for each in features]) is first
    features[1][0] += 1
    second = regressors_of(design, features)
    assert not np.array_equal(second.columns, first.columns)
    design[[0, 1]] = design[[1, 0]]
    assert regressors_of(design, features).levels.tolist() == design.T.tolist() != second.levels.tolist()
