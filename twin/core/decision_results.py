"""What a twin says of scenarios, targets and quantiles. A value is None where its KPI was never defined."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

Interval = tuple[float, float]


@dataclass(frozen=True)
class Quantile:
    """A quantile of a KPI over the replications.

    `input_variance` is what the submodels' uncertainty adds to it. `sectioning_variance` is the published
    estimate of the same, which can be negative, and is None unless each configuration has many replications.
    """

    estimate: float | None
    confidence_interval: Interval | None
    input_variance: float | None
    sectioning_variance: float | None


@dataclass(frozen=True)
class Chance:
    """The probability of meeting a target, and the level that is reached with the wanted probability."""

    probability: float
    level: float


@dataclass(frozen=True)
class Attainment:
    """A target and its chances: for the value that the epoch will show, and for that value's expectation.

    A quantile is never observed, so it has only `expected`.
    """

    at_least: float | None
    at_most: float | None
    probability: float
    observed: Chance | None
    expected: Chance | None


@dataclass(frozen=True)
class Difference:
    """Scenario minus present. `scenario_interval` is the confidence interval of the scenario's own value."""

    difference: float | None
    confidence_interval: Interval | None
    present: float | None
    scenario: float | None
    scenario_interval: Interval | None


@dataclass(frozen=True)
class Scenario:
    """`targets` are the chances in the scenario. `failure` says why it could not be run."""

    changes: Sequence[str]
    kpis: Mapping[str, Difference] = field(default_factory=dict)
    targets: Mapping[str, Attainment] = field(default_factory=dict)
    failure: str | None = None


@dataclass(frozen=True)
class Point:
    value: float
    kpis: Mapping[str, Difference]
    targets: Mapping[str, Attainment]


@dataclass(frozen=True)
class Enough:
    """A swept value at which every target is met with its probability, in each sense; None if none is."""

    observed: float | None
    expected: float | None


@dataclass(frozen=True)
class Sweep:
    path: str
    points: Sequence[Point]
    least: Enough
    greatest: Enough


@dataclass(frozen=True)
class WhatIf:
    """`kpis`, `targets` and `quantiles` are those of the scenario, which with no changes is the present."""

    changes: Sequence[str]
    kpis: Mapping[str, Difference]
    targets: Mapping[str, Attainment]
    present_targets: Mapping[str, Attainment]
    quantiles: Mapping[str, Quantile]
    sweep: Sweep | None
    notes: Sequence[str]


@dataclass(frozen=True)
class Advice:
    """How many more observations to collect of each submodel.

    Widths are those of the KPI's confidence interval; `width_equal` is for a budget that is split evenly.
    `contributions` add up to `input_variance`.
    """

    allocation: Mapping[str, int]
    width_now: float
    width_after: float
    width_equal: float
    observations: Mapping[str, int]
    input_variance: float
    input_variance_after: float
    contributions: Mapping[str, float]
    notes: Sequence[str]


@dataclass(frozen=True)
class Plan:
    """The first stage for a system with no data. `reserve` is the budget that is left for the second.

    `shares` holds the least and the greatest share of the budget that is best anywhere in the ranges.
    """

    allocation: Mapping[str, int]
    reserve: float
    shares: Mapping[str, Interval]
    notes: Sequence[str]
