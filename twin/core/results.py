"""What a twin says: results, events and its present standing. Times are Unix seconds until `to_json`."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from twin.core.clock import iso
from twin.core.decision_results import Attainment, Quantile, Scenario

Interval = tuple[float, float]
Trigger = Literal["schedule", "drift", "growth", "request"]
Outcome = Literal["promoted", "rejected", "failed"]
EventKind = Literal[
    "drift_began",
    "drift_ended",
    "retraining_requested",
    "retraining_promoted",
    "retraining_rejected",
    "retraining_failed",
    "rolled_back",
]
NOISE = "simulation_noise"


@dataclass(frozen=True)
class Episode:
    """A stretch of drift. `since` is when the change is thought to have come, `began` when it was caught.

    `change` is observed minus forecast in the KPI's units for a KPI, and relative (0.2 for 20% above
    the model) for a submodel. `message` says all of it in one sentence.
    """

    since: float
    began: float
    direction: Literal["up", "down"]
    change: float
    message: str


@dataclass(frozen=True)
class Drift:
    """A monitor's reading. The alarm's threshold is a score of 1; `score` is None before any evidence."""

    score: float | None
    firing: bool
    episode: Episode | None = None


@dataclass(frozen=True)
class Bias:
    """Forecast minus observed, averaged over the last `epochs` scored epochs."""

    estimate: float | None
    epochs: int
    quantile_interval: Interval | None
    confidence_interval: Interval | None


@dataclass(frozen=True)
class Importance:
    """Shares by submodel and `simulation_noise`. `variance_error` holds each share's standard error.

    `settled`: those errors leave no doubt about the order of the submodels that matter.
    """

    tree: Mapping[str, float] | None
    variance: Mapping[str, float] | None
    variance_error: Mapping[str, float] | None
    shapley: Mapping[str, float] | None = None
    settled: bool | None = None


@dataclass(frozen=True)
class Metamodel:
    """As published by Xie, Barton, Nelson and Wang (2023). `ci_zero` leaves out the simulation's variance."""

    ci_zero: Interval
    ci_plus: Interval
    model_variance: float
    simulation_variance: float


@dataclass(frozen=True)
class Observed:
    """A KPI's value in the epoch that just ended, beside the forecast made for it, if it was scored."""

    value: float
    mean: float | None = None
    median: float | None = None
    prediction_interval: Interval | None = None


@dataclass(frozen=True)
class Coverage:
    """How many of the last `epochs` scored values fell inside their prediction interval."""

    ratio: float
    epochs: int
    too_low: bool


@dataclass(frozen=True)
class KpiResult:
    """`plain_prediction_interval` is the simulation's own, before recalibration."""

    mean: float | None
    median: float | None
    quantile_interval: Interval | None
    confidence_interval: Interval | None
    prediction_interval: Interval | None
    plain_prediction_interval: Interval | None
    bias: Bias
    importance: Importance
    drift: Drift
    coverage: Coverage | None
    observed: Observed | None
    metamodel: Metamodel | None = None


@dataclass(frozen=True)
class SubmodelResult:
    """`fit` describes the champion in a few words; `accuracy` is a surrogate's, on held-out rows."""

    version: int
    observations: int
    drift: Drift
    fit: str
    accuracy: float | None = None


@dataclass(frozen=True)
class DesignUsed:
    """The size of one epoch's experiment. A metamodel's design has no `stacks`."""

    instances: int
    stacks: int | None
    configurations: int
    replications: int
    cut_by_time_budget: bool = False


@dataclass(frozen=True)
class Result:
    """The forecast for the epoch that starts at `time`. `excluded`: the calendar excludes that epoch."""

    twin: str
    time: float
    kpis: Mapping[str, KpiResult]
    submodels: Mapping[str, SubmodelResult]
    excluded: bool = False
    quantiles: Mapping[str, Quantile] = field(default_factory=dict)
    targets: Mapping[str, Attainment] = field(default_factory=dict)
    scenarios: Mapping[str, Scenario] = field(default_factory=dict)
    design: DesignUsed | None = None


@dataclass(frozen=True)
class Event:
    """Something that happened to one KPI or one submodel. `id` is the same however often it is sent."""

    id: str
    twin: str
    time: float
    kind: EventKind
    message: str
    kpi: str | None = None
    submodel: str | None = None
    episode: Episode | None = None
    trigger: Trigger | None = None
    version: int | None = None


@dataclass(frozen=True)
class Step:
    """What one snapshot gave. With no `result` it was late or skipped, or see `Standing` for why."""

    time: float
    late: bool = False
    result: Result | None = None
    observed: Mapping[str, Observed] = field(default_factory=dict)
    events: tuple[Event, ...] = ()


@dataclass(frozen=True)
class Standing:
    """A twin as it is now, immutable, for metrics and pages.

    `result` is the forecast made at the newest snapshot, or None. `lacks` says, by submodel, what the twin
    is still waiting for while it warms up. `failure` says why the newest forecast could not be made.
    `submodels` and `kpi_drift` are current, so after a promotion they are ahead of those in `result`.
    `failed_fits` gives the reason for each submodel whose last retraining failed.
    """

    twin: str
    time: float | None
    result: Result | None
    observed: Mapping[str, Observed]
    lacks: Mapping[str, str]
    failure: str | None
    excluded: bool
    submodels: Mapping[str, SubmodelResult]
    kpi_drift: Mapping[str, Drift]
    retrainings: Mapping[tuple[Trigger, Outcome], int]
    failed_fits: Mapping[str, str]


def _with_iso_times(fields: list[tuple[str, Any]]) -> dict[str, Any]:
    return {
        name: iso(value) if name in ("time", "since", "began") and value is not None else value
        for name, value in fields
    }


def to_json(record: Result | Event) -> str:
    """One line of strict JSON, as it is published."""
    return json.dumps(asdict(record, dict_factory=_with_iso_times), allow_nan=False)
