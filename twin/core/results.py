"""The records that a twin gives out: results, events and its present standing.

Times are Unix seconds until `to_json`. A value is None where its KPI was never defined.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from twin.core.clock import iso

Interval = tuple[float, float]
Trigger = Literal["schedule", "drift", "growth", "request"]
Outcome = Literal["promoted", "rejected", "failed"]
EventKind = Literal[
    "drift_began",
    "drift_ended",
    "odd_day",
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

    `change` is observed minus forecast, less the standing error, for a KPI, and relative (0.2 for 20% above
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
    """A KPI's bias: forecast minus observed, averaged over the last `epochs` scored epochs."""

    estimate: float | None
    epochs: int
    quantile_interval: Interval | None
    confidence_interval: Interval | None


@dataclass(frozen=True)
class Importance:
    """The shares of a KPI's uncertainty, by submodel and `simulation_noise`.

    `variance_error` holds each share's standard error. `settled` is true when those errors leave no doubt
    about the order of the submodels that matter.
    """

    tree: Mapping[str, float] | None
    variance: Mapping[str, float] | None
    variance_error: Mapping[str, float] | None
    shapley: Mapping[str, float] | None = None
    settled: bool | None = None


@dataclass(frozen=True)
class Metamodel:
    """A metamodel's results (Xie, Barton, Nelson and Wang, 2023). `ci_zero` omits simulation variance."""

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
    expected: float | None = None


@dataclass(frozen=True)
class Coverage:
    """How many of the last `epochs` scored values fell inside their prediction interval."""

    ratio: float
    epochs: int
    too_low: bool


@dataclass(frozen=True)
class Fit:
    """How well the simulation itself has fitted the last `epochs`, before any recalibration.

    `bias` is its mean minus the observed, and `coverage` that of its own interval. `biased` and `narrow` say
    which of them is off beyond chance. The grade is then "rough", or for a large error "poor".
    """

    grade: Literal["good", "rough", "poor"]
    epochs: int
    bias: float
    coverage: float
    biased: bool
    narrow: bool


@dataclass(frozen=True)
class Usual:
    """A KPI's mean `lately`, which is `since` that time, beside what is `usual` at these times of day.

    `side` is None unless the difference is beyond the system's ordinary ups and downs.
    """

    since: float
    lately: float
    usual: float
    side: Literal["above", "below"] | None


@dataclass(frozen=True, slots=True)
class Lead:
    """A KPI in the epoch that is so many `ahead`, 1 being the coming one. `coverage` is this lead's own.

    `beyond_limit` is the probability of a value outside the KPI's `limits`, where it has any.
    """

    ahead: int
    start: float
    mean: float | None = None
    median: float | None = None
    confidence_interval: Interval | None = None
    prediction_interval: Interval | None = None
    plain_prediction_interval: Interval | None = None
    coverage: Coverage | None = None
    beyond_limit: float | None = None
    expected: float | None = None


@dataclass(frozen=True)
class Day:
    """A KPI over the whole local day: `so_far`, which counts from `since`, and the forecast for its end.

    `coverage` is over past days, of the interval made when about half of the day was left.
    """

    so_far: float | None
    since: float | None
    median: float | None
    prediction_interval: Interval | None
    plain_prediction_interval: Interval | None
    coverage: Coverage | None


@dataclass(frozen=True)
class KpiResult:
    """One KPI's forecast.

    `mean` and `plain_prediction_interval` are the simulation's own. `expected`, `median` and
    `prediction_interval` are after recalibration.
    """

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
    outlook: Sequence[Lead] = ()
    day: Day | None = None
    expected: float | None = None
    fit: Fit | None = None
    usual: Usual | None = None

    @property
    def corrected(self) -> bool:
        """Whether recalibration has changed the forecast."""
        return self.prediction_interval != self.plain_prediction_interval


@dataclass(frozen=True)
class SubmodelResult:
    """A submodel's status. `fit` describes the champion; `accuracy` is a surrogate's, on held-out rows."""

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
class Quantile:
    """A quantile of a KPI over the replications.

    `input_variance` is what the submodels' uncertainty adds to it. `sectioning_variance` is the published
    estimate of the same, which can be negative, and is None unless each configuration has many replications.
    Where the estimate and its interval are `corrected` by recalibration, `simulated` is the estimate before.
    """

    estimate: float | None
    confidence_interval: Interval | None
    input_variance: float | None
    sectioning_variance: float | None
    corrected: bool = False
    simulated: float | None = None


@dataclass(frozen=True)
class Chance:
    """The probability of meeting a target, and the level that is reached with the wanted probability."""

    probability: float
    level: float


@dataclass(frozen=True)
class Attainment:
    """A target and its chances: for the value that the epoch will show, and for that value's expectation.

    A quantile is never observed, so it has only `expected`. `corrected`: the chances follow recalibration.
    """

    at_least: float | None
    at_most: float | None
    probability: float
    observed: Chance | None
    expected: Chance | None
    corrected: bool = False


@dataclass(frozen=True)
class Difference:
    """Scenario minus present, for one KPI. `scenario_interval` is the scenario's own confidence interval.

    Where the figures start from the `corrected` present, `simulated` holds the simulation's own.
    """

    difference: float | None
    confidence_interval: Interval | None
    present: float | None
    scenario: float | None
    scenario_interval: Interval | None
    corrected: bool = False
    simulated: "Difference | None" = None


@dataclass(frozen=True)
class Scenario:
    """A scenario's result, with its chances of meeting `targets`, or the `failure` that stopped it."""

    changes: Sequence[str]
    kpis: Mapping[str, Difference] = field(default_factory=dict)
    targets: Mapping[str, Attainment] = field(default_factory=dict)
    failure: str | None = None


@dataclass(frozen=True)
class RosterUse:
    """Whether a forecast follows a roster. `problem` says what is wrong with the roster, if anything is."""

    followed: bool
    problem: str | None = None


@dataclass(frozen=True)
class StaffNeed:
    """The fewest `agents` or servers, by group, for the epoch from `start`, beside those `planned`.

    Each has its probability of meeting the target. Where no number will do, `reason` says why, and `agents`
    are those that the later epochs count on.
    """

    start: float
    agents: Mapping[str, int]
    probability: float | None
    planned: Mapping[str, int]
    planned_probability: float | None
    reason: str | None = None


@dataclass(frozen=True)
class StaffGap:
    """A stretch in which a group is so many `short` of its need. A negative number is to spare."""

    group: str
    start: float
    end: float
    short: int


@dataclass(frozen=True)
class StaffPlan:
    """The staff that meet a target on `kpi` with `probability` in each epoch of the outlook.

    `planned_by` says where the planned numbers come from. `corrected`: the probabilities follow the twin's
    recalibration, and are not the simulation's own.
    """

    kpi: str
    at_least: float | None
    at_most: float | None
    probability: float
    counted: Literal["agents", "servers"]
    planned_by: Literal["roster", "usual", "present"]
    corrected: bool
    plan: Sequence[StaffNeed]
    gaps: Sequence[StaffGap]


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
    roster: RosterUse | None = None
    unexplained_load: float | None = None  # the standard deviation of the hidden factor, where there is one
    daily_targets: Mapping[str, Attainment] | None = None
    staff: StaffPlan | None = None
    outlook_problem: str | None = None  # why there is no outlook, or no staff plan, beyond the coming epoch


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
    """What one snapshot gave. `result` is None if it was late or skipped; else `Standing` says why."""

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


_TIMES = frozenset({"time", "since", "began", "start", "end"})
# The keys of features that a twin may not use, which are then left out.
_OPTIONAL = frozenset({"roster", "unexplained_load", "daily_targets", "staff", "outlook_problem"})


def _own_fields(record: Any) -> dict[str, Any]:
    """Give a record's own fields as they are published, with its times as text."""
    return {
        name: iso(value) if name in _TIMES and value is not None else value
        for name in record.__dataclass_fields__
        if (value := getattr(record, name)) is not None or name not in _OPTIONAL
    }


def to_json(record: Result | Event) -> str:
    """Write a record as it is published: one line of strict JSON."""
    return json.dumps(record, allow_nan=False, default=_own_fields)


def published(records: Any) -> Any:
    """Turn a record, or a list of them, into the dicts and lists of its JSON."""
    return json.loads(to_json(records))
