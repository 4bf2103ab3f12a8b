"""The records that answer a question: what if, and where to collect data. Times are Unix seconds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from twin.core.results import Attainment, Difference, Interval, Quantile


@dataclass(frozen=True)
class Point:
    """The result at one value of a sweep."""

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
    """The results over a range of values, and the least and greatest value that meet the targets."""

    path: str
    points: Sequence[Point]
    least: Enough
    greatest: Enough


@dataclass(frozen=True)
class WhatIf:
    """A scenario compared with the present.

    `kpis`, `targets` and `quantiles` are those of the scenario, which with no changes is the present.
    """

    changes: Sequence[str]
    kpis: Mapping[str, Difference]
    targets: Mapping[str, Attainment]
    present_targets: Mapping[str, Attainment]
    quantiles: Mapping[str, Quantile]
    sweep: Sweep | None
    notes: Sequence[str]


@dataclass(frozen=True)
class Prediction:
    """The value that will be observed: its median and its prediction interval."""

    median: float
    prediction_interval: Interval


@dataclass(frozen=True)
class Compared:
    """A KPI from `start` to `end`, with and without a change. `difference` is that of the expected values."""

    start: float
    end: float
    present: Prediction | None
    scenario: Prediction | None
    difference: float | None
    confidence_interval: Interval | None
    present_target: Attainment | None
    scenario_target: Attainment | None
    corrected: bool = False


@dataclass(frozen=True)
class SpanWhatIf:
    """A scenario that holds from `start` to `end`, compared with the present.

    By KPI, `kpis` is over that span, `outlook` for each epoch, and `day` over the whole local day.
    """

    changes: Sequence[str]
    start: float
    end: float
    kpis: Mapping[str, Difference]
    outlook: Mapping[str, Sequence[Compared]]
    day: Mapping[str, Compared]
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
    """The first stage of collecting data for a system that has none.

    `reserve` is the budget that is left for the second. `shares` holds the least and the greatest share of
    the budget that is best anywhere in the ranges.
    """

    allocation: Mapping[str, int]
    reserve: float
    shares: Mapping[str, Interval]
    notes: Sequence[str]
