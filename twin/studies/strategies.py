"""Compare ways of collecting data by what each would yield, if the truth were known.

A strategy with a small input variance can still miss the truth, where its fits are biased. So each is
followed many times, from the data to the interval, and judged by its coverage first.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from twin.core.arrays import Floats
from twin.core.errors import InputError, TwinError
from twin.experiments.expected_value import ExpectedValue
from twin.experiments.setup import Setup
from twin.numerics.streams import key_of

# The chance of ruling out some strategy for a KPI, though all of them hold their level.
_WRONGLY_RULED_OUT = 0.05
MEAN = 0  # the column of `estimates` that holds the mean

# Collects one data set, with the seed of the setup that it is given, and returns that setup fitted to it.
Strategy = Callable[[Setup], Setup]


@dataclass(frozen=True)
class Yield:
    """What a strategy gives for one KPI, averaged over the `repeats` in which the KPI was defined.

    `input_variance` is what each data set's bootstrap claims, and `actual_variance` how much the estimates
    differ between data sets. Each `_error` is a standard error.
    """

    repeats: int
    input_variance: float
    input_variance_error: float
    actual_variance: float
    coverage: float
    coverage_error: float
    width: float
    bias: float
    bias_error: float


@dataclass(frozen=True)
class Ranking:
    """The strategies for one KPI. `best` has the least input variance of any that hold their level."""

    truth: float
    strategies: Mapping[str, Yield]
    best: str | None


def reseeded(setup: Setup, *parts: object) -> Setup:
    return setup.with_settings(seed=key_of(setup.settings.seed, *parts))


def estimates(setup: Setup) -> Floats:
    """Run the experiment, and give for each KPI the mean, the input variance and the interval's ends."""
    settings, outputs = setup.settings, setup.run()
    found = np.full((len(settings.kpis), 4), np.nan)
    for index, kpi in enumerate(settings.kpis):
        if not np.isnan(values := outputs.values[:, :, index]).all():
            expected = ExpectedValue.of(setup, outputs, values, kpi)
            assisted = expected.assisted  # The last of its variances is the simulation's own.
            variance = assisted.variances[:-1].sum() if assisted else expected.spread.variance
            found[index] = expected.spread.mean, variance, *expected.interval(settings.level)
    return found


def compare(
    setup: Setup,
    strategies: Mapping[str, Strategy],
    truth: Mapping[str, float],
    repeats: int,
    advance: Callable[[], None] = lambda: None,
) -> dict[str, Ranking]:
    """Rank the strategies for each KPI. `advance` is called after each repeat of each strategy."""
    found: dict[str, list[Floats]] = {name: [] for name in strategies}
    # All strategies take turns, so that one that cannot be followed fails at once.
    for repeat in range(repeats):
        for name, strategy in strategies.items():
            try:
                collected = strategy(reseeded(setup, "strategy", name, repeat)).require_fits()
            except (InputError, ArithmeticError) as error:
                raise InputError(f"the strategy {name!r}: {error}") from None
            found[name].append(estimates(collected))
            advance()
    rankings = {}
    for index, kpi in enumerate(setup.settings.kpis):
        yields = {name: _yield(np.array(found[name])[:, index], truth[kpi], kpi, name) for name in found}
        rankings[kpi] = Ranking(truth[kpi], yields, _best(yields, setup.settings.level))
    return rankings


def _yield(found: Floats, truth: float, kpi: str, strategy: str) -> Yield:
    means, variances, lowers, uppers = found[~np.isnan(found[:, MEAN])].T
    if (repeats := len(means)) < 2:
        raise TwinError(f"{kpi} is undefined under the strategy {strategy!r}; choose another state or KPI")
    slack = 1e-9 * abs(truth)
    coverage = float(np.mean((lowers - slack <= truth) & (truth <= uppers + slack)))
    return Yield(
        repeats=repeats,
        input_variance=float(variances.mean()),
        input_variance_error=float(variances.std(ddof=1)) / repeats**0.5,
        actual_variance=float(means.var(ddof=1)),
        coverage=coverage,
        coverage_error=(coverage * (1 - coverage) / repeats) ** 0.5,
        width=float(np.mean(uppers - lowers)),
        bias=float(means.mean() - truth),
        bias_error=float(means.std(ddof=1)) / repeats**0.5,
    )


def _best(yields: Mapping[str, Yield], level: float) -> str | None:
    holding = [
        name
        for name, each in yields.items()
        if special.bdtr(round(each.coverage * each.repeats), each.repeats, level)
        >= _WRONGLY_RULED_OUT / len(yields)
    ]
    return min(holding, key=lambda name: yields[name].input_variance, default=None)
