"""Compare ways of collecting data by what each would yield, if the truth were known.

A strategy with a small input variance can still miss the truth, where its fits are biased. So each is
followed many times, from the data to the interval, and judged by its coverage first.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from twin.analysis import spread
from twin.arrays import Floats
from twin.blueprint import Blueprint
from twin.compute import Workers
from twin.errors import InputError, TwinError
from twin.metamodel.bootstrap import Counted, assisted_bootstrap
from twin.pipeline.experiment import design_experiment, simulate
from twin.streams import key_of
from twin.submodels.base import Instances

# The chance of ruling out some strategy for a KPI, though all of them hold their level.
_WRONGLY_RULED_OUT = 0.05


@dataclass(frozen=True)
class Collected:
    """The submodels as fitted to one data set."""

    instances: Mapping[str, Instances]
    fits: Mapping[str, Counted]


# It is given the twin with a seed of that repeat's own.
Strategy = Callable[[Blueprint], Collected]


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
    """`best` has the least input variance among the strategies that hold their level, if any does."""

    truth: float
    strategies: Mapping[str, Yield]
    best: str | None


@dataclass(frozen=True)
class Bench:
    """Where strategies are tried. `state` is as the model has read it."""

    blueprint: Blueprint
    state: Any
    time: float
    workers: Workers

    def reseeded(self, *parts: object) -> Blueprint:
        settings = self.blueprint.settings
        return replace(
            self.blueprint, settings=settings.model_copy(update={"seed": key_of(settings.seed, *parts)})
        )

    def estimates(self, blueprint: Blueprint, collected: Collected) -> Floats:
        """By KPI: the mean, the input variance and the ends of the confidence interval."""
        settings, instances = blueprint.settings, dict(sorted(collected.instances.items()))
        outputs = simulate(
            blueprint, design_experiment(blueprint, self.state, self.time, instances), self.workers
        )
        found = np.full((len(settings.kpis), 4), np.nan)
        for index, kpi in enumerate(settings.kpis):
            values = outputs.values[:, :, index]
            if np.isnan(values).all():
                continue
            separated = spread.separate(values, outputs.design, outputs.features)
            if settings.metamodel and (
                assisted := assisted_bootstrap(settings, outputs, kpi, collected.fits)
            ):
                variance, interval = assisted.published.model_variance, assisted.confidence_interval
            else:
                variance = separated.variance
                interval = spread.confidence_interval(separated, settings.design.instances, settings.level)
            possible = blueprint.model.kpi_range(kpi)
            found[index] = separated.mean, variance, *np.clip(interval, possible.lower, possible.upper)
        return found


def compare(
    bench: Bench,
    strategies: Mapping[str, Strategy],
    truth: Mapping[str, float],
    repeats: int,
    advance: Callable[[], None] = lambda: None,
) -> dict[str, Ranking]:
    """A ranking for each of the twin's KPIs. `advance` is called after each repeat of each strategy."""
    found: dict[str, list[Floats]] = {name: [] for name in strategies}
    # All strategies take turns, so that one that cannot be followed fails at once.
    for repeat in range(repeats):
        for name, strategy in strategies.items():
            blueprint = bench.reseeded("strategy", name, repeat)
            try:
                collected = strategy(blueprint)
            except (InputError, ArithmeticError) as error:
                raise InputError(f"the strategy {name!r}: {error}") from None
            found[name].append(bench.estimates(blueprint, collected))
            advance()
    rankings = {}
    for index, kpi in enumerate(bench.blueprint.settings.kpis):
        yields = {
            name: _yield(np.array(each)[:, index], truth[kpi], kpi, name) for name, each in found.items()
        }
        rankings[kpi] = Ranking(truth[kpi], yields, _best(yields, bench.blueprint.settings.level))
    return rankings


def _yield(found: Floats, truth: float, kpi: str, strategy: str) -> Yield:
    means, variances, lowers, uppers = found[~np.isnan(found[:, 0])].T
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
