"""Every metric. Label values come from the settings and this file, never from a message."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Literal, get_args
from weakref import WeakKeyDictionary

from connectors.prometheus import Family, Rendered, Sample
from twin.core.results import (
    Attainment,
    DesignUsed,
    Drift,
    Interval,
    KpiResult,
    Observed,
    Outcome,
    Result,
    StaffPlan,
    Trigger,
)
from twin.core.wording import Clock
from twin.report.ahead import crossing, shortages
from twin.report.status import Progress, Status
from twin.report.system import is_worse
from twin.settings.twins import TwinSettings

FAMILIES: list[Family] = []
_Kind = Literal["gauge", "counter", "histogram"]


def _family(name: str, labels: str, text: str, kind: _Kind = "gauge") -> Family:
    FAMILIES.append(Family(f"twin_{name}", text, ("twin", *labels.split()), kind))
    return FAMILIES[-1]


def _ends(name: str, labels: str, text: str) -> tuple[Family, Family]:
    return (
        _family(f"{name}_lower", labels, f"Lower end of {text}."),
        _family(f"{name}_upper", labels, f"Upper end of {text}."),
    )


FORECAST = _family("kpi_forecast", "kpi", "The simulation's expected value for the coming epoch.")
EXPECTED = _family("kpi_forecast_expected", "kpi", "The expected value after recalibration.")
MEDIAN = _family("kpi_forecast_median", "kpi", "Recalibrated median of the value that will be observed.")
CORRECTED = _family(
    "kpi_corrected", "kpi", "1 while recalibration corrects the forecast, targets and scenarios."
)
INTERVAL = _ends("kpi_interval", "kpi interval", "the quantile, confidence or prediction interval")
PLAIN_INTERVAL = _ends("kpi_plain_prediction", "kpi", "the prediction interval before recalibration")
FORECAST_TIME = _family(
    "forecast_timestamp_seconds", "", "Snapshot time at which the forecast's epoch starts."
)
OBSERVED = _family("kpi_observed", "kpi", "The value observed in the epoch that just ended.")
EARLIER_FORECAST = _family("kpi_observed_forecast", "kpi", "The mean that was forecast for that value.")
EARLIER_EXPECTED = _family("kpi_observed_forecast_expected", "kpi", "The same after recalibration.")
EARLIER_MEDIAN = _family("kpi_observed_forecast_median", "kpi", "The median forecast for that value.")
EARLIER_INTERVAL = _ends("kpi_observed_interval", "kpi", "the prediction interval for that value")
WORSE = _family("kpi_worse_than_usual", "kpi", "1 if the latest values are clearly worse than is usual.")
BIAS = _family("bias_estimate", "kpi", "Forecast minus observed, averaged over recent scored epochs.")
BIAS_INTERVAL = _ends("bias_interval", "kpi interval", "the bias's quantile or confidence interval")
BIAS_EPOCHS = _family("bias_epochs", "kpi", "How many epochs the bias is averaged over.")
COVERAGE = _family(
    "prediction_coverage_ratio", "kpi", "Share of recent values inside their prediction interval."
)
COVERAGE_EPOCHS = _family(
    "prediction_coverage_epochs", "kpi", "How many epochs the coverage is counted over."
)
COVERAGE_LOW = _family("prediction_coverage_too_low", "kpi", "1 if coverage is lower than chance explains.")
FIT_GRADE = _family("simulation_fit_grade", "kpi", "The simulation's own fit: 0 good, 1 rough, 2 poor.")
FIT_BIAS = _family("simulation_bias", "kpi", "Simulated minus observed, over the epochs of that grade.")
FIT_COVERAGE = _family(
    "simulation_coverage_ratio", "kpi", "Share of them inside the simulation's own interval."
)
IMPORTANCE = _family(
    "submodel_importance_ratio",
    "kpi submodel method",
    "Share of the uncertainty, by method tree, variance or shapley.",
)
IMPORTANCE_ERROR = _family(
    "submodel_importance_error_ratio", "kpi submodel method", "Standard error of a variance share."
)
SETTLED = _family("importance_settled", "kpi", "1 once the submodels' ranking is beyond the shares' errors.")
DESIGN = _family("design_size", "part", "The instances, stacks, configurations and replications used.")
DESIGN_CUT = _family("design_cut_by_time_budget", "", "1 if the time budget made the design smaller.")
ROSTER = _family(
    "roster_followed", "", "1 if the forecast follows the roster, 0 if there is one that it cannot."
)
UNEXPLAINED = _family("unexplained_load_ratio", "", "Standard deviation of the hidden factor on the load.")
QUANTILE = _family("quantile_estimate", "kpi", "A quantile KPI, such as mean_wait_seconds.p95.")
QUANTILE_INTERVAL = _ends("quantile_interval", "kpi", "the quantile's confidence interval")
QUANTILE_VARIANCE = _family("quantile_input_variance", "kpi", "The quantile's variance from the submodels.")
TARGET = _family("target_bound", "kpi side", "The target; side is at_least or at_most.")
TARGET_WANTED = _family("target_wanted_probability_ratio", "kpi", "How sure to be of meeting the target.")
TARGET_CHANCE = (
    _family("target_probability_ratio", "kpi of", "Probability of meeting the target."),
    _family("target_level", "kpi of", "The level that is reached with the wanted probability."),
)
SCENARIO = _family("scenario_forecast", "scenario kpi", "The KPI's expected value in the scenario.")
DIFFERENCE = _family("scenario_difference", "scenario kpi", "Scenario minus present.")
DIFFERENCE_INTERVAL = _ends("scenario_difference", "scenario kpi", "the difference's confidence interval")
SCENARIO_CHANCE = (
    _family(
        "scenario_target_probability_ratio",
        "scenario kpi of",
        "Probability of meeting the target in the scenario.",
    ),
    _family("scenario_target_level", "scenario kpi of", "The scenario's level at the wanted probability."),
)
SCENARIO_FAILED = _family("scenario_failed", "scenario", "1 if the scenario could not be run on this state.")
OUTLOOK = _family(
    "kpi_outlook", "kpi ahead", "Median of the value that will be observed so many epochs ahead."
)
OUTLOOK_EXPECTED = _family("kpi_outlook_expected", "kpi ahead", "Its expected value after recalibration.")
OUTLOOK_INTERVAL = _ends("kpi_outlook", "kpi ahead", "that value's prediction interval")
OUTLOOK_COVERAGE = _family(
    "kpi_outlook_coverage_ratio", "kpi ahead", "Share of recent values inside the interval made so far ahead."
)
BEYOND_LIMIT = _family(
    "kpi_outlook_beyond_limit_ratio", "kpi ahead", "Probability that the value is beyond the KPI's limit."
)
OUTLOOK_FAILED = _family("outlook_failed", "", "1 if the outlook or its staff plan could not be made.")
CROSSING = _family(
    "limit_crossing_timestamp_seconds", "kpi", "Start of the first later epoch likely to cross the limit."
)
CROSSING_CHANCE = _family(
    "limit_crossing_probability_ratio", "kpi", "Probability that this epoch is beyond the limit."
)
CROSSING_OFFSET = _family(
    "limit_crossing_utc_offset_seconds", "kpi timezone", "How far the twin's clock is ahead of UTC then."
)
DAY_SO_FAR = _family("kpi_day_so_far", "kpi", "The KPI over the local day so far.")
DAY = _family("kpi_day", "kpi", "Median of the value that the whole day will show.")
DAY_INTERVAL = _ends("kpi_day", "kpi", "the whole day's prediction interval")
DAY_COVERAGE = _family(
    "kpi_day_coverage_ratio", "kpi", "Share of recent days inside the interval made halfway through them."
)
DAILY_TARGET = _family("daily_target_bound", "kpi side", "The daily target; side is at_least or at_most.")
DAILY_WANTED = _family(
    "daily_target_wanted_probability_ratio", "kpi", "How sure to be of meeting the daily target."
)
DAILY_CHANCE = _family("daily_target_probability_ratio", "kpi", "Probability of meeting it today.")
STAFF_PLANNED = _family("staff_planned", "group ahead", "The agents or servers planned for that epoch.")
STAFF_NEEDED = _family("staff_needed", "group ahead", "The fewest that meet the target, if any number does.")
SHORTAGE = _family("staff_shortage", "group", "The most that the group lacks in its first shortage.")
SHORTAGE_START = _family("staff_shortage_start_timestamp_seconds", "group", "When that shortage begins.")
SHORTAGE_END = _family("staff_shortage_end_timestamp_seconds", "group", "When that shortage ends.")
KPI_DRIFT = (
    _family("kpi_drift_score", "kpi", "The KPI's drift score; the alarm's threshold is 1."),
    _family("kpi_drift_firing", "kpi", "1 during an episode of drift."),
    _family(
        "kpi_drift_change",
        "kpi",
        "In an episode: the size of the change, in the KPI's units.",
    ),
    _family("kpi_drift_since_timestamp_seconds", "kpi", "In an episode: snapshot time of the change."),
)
SUBMODEL_DRIFT = (
    _family("submodel_drift_score", "submodel", "The submodel's drift score; the alarm's threshold is 1."),
    _family("submodel_drift_firing", "submodel", "1 during an episode of drift."),
    _family("submodel_drift_change_ratio", "submodel", "In an episode: 0.2 for data 20% above the model."),
    _family(
        "submodel_drift_since_timestamp_seconds", "submodel", "In an episode: snapshot time of the change."
    ),
)
READY = _family("submodel_ready", "submodel", "0 while the submodel lacks the data for a first fit.")
VERSION = _family("submodel_version", "submodel", "The version in use.")
OBSERVATIONS = _family(
    "submodel_observations", "submodel", "How many observations that version was fitted on."
)
ACCURACY = _family("submodel_accuracy_ratio", "submodel", "A surrogate's accuracy on held-out rows.")
FIT_FAILED = _family("submodel_fit_failed", "submodel", "1 if the submodel's last retraining failed.")
RETRAININGS = _family("retrainings_total", "trigger outcome", "Retrainings that were carried out.", "counter")
LEVEL = _family("interval_level_ratio", "", "The intervals' nominal level, from the settings.")
TOLERANCE = _family("kpi_tolerance", "kpi", "The error that does not matter, where the settings give one.")
LIMIT_LOWER, LIMIT_UPPER = _ends("kpi_limit", "kpi", "the range that the settings allow")
SNAPSHOTS = _family(
    "snapshots_total", "outcome", "Messages: accepted, duplicate, late or rejected.", "counter"
)
LOG_ROWS = _family(
    "log_rows_total", "outcome", "Log rows: accepted, duplicate, late, rejected or ignored.", "counter"
)
VALUES = _family("values_total", "outcome", "Single values: accepted, unknown or rejected.", "counter")
VALUE_CURRENT = _family(
    "value_current", "place", "1 if the place had a usable value at the last epoch's end."
)
PACE_MISFIT = _family("publisher_pace_misfit", "", "1 while the snapshots' pace does not fit the epoch.")
SET_ASIDE = _family("snapshots_set_aside_total", "", "Stored snapshots that could not be used.", "counter")
SKIPPED = _family("forecasts_skipped_total", "", "Forecasts left out to clear a backlog.", "counter")
STORED = _family("stored_snapshots", "", "How many snapshots the store holds.")
BACKLOG = _family("backlog_snapshots", "", "Stored snapshots that wait for their turn.")
RECEIVED = _family("last_snapshot_timestamp_seconds", "", "When the newest snapshot was received.")
DURATION = _family(
    "epoch_duration_seconds", "", "Wall-clock time of an epoch that gave a forecast.", "histogram"
)
INPUT_STALE = _family("input_stale", "", "1 if no new snapshot has come within stale_after.")
STALE_AFTER = _family("stale_after_seconds", "", "The setting stale_after.")
EXCLUDED = _family("excluded", "", "1 during an excluded epoch, when alerts on the twin are silent.")
FORECAST_FAILED = _family("forecast_failed", "", "1 if the model failed on the newest snapshot.")
STALLED = _family("stalled", "", "1 while snapshots cannot be stored or worked on.")
CONNECTED = _family("broker_connected", "", "1 while connected to the broker and subscribed.")
WEBHOOK_FAILING = _family("webhook_failing", "", "1 if the last delivery failed, where a webhook is set.")
CLUSTER = _family("cluster_reachable", "", "0 while work meant for the Dask cluster is done locally.")
BROKER_RESTARTS = _family(
    "embedded_broker_restarts_total", "", "How often the embedded broker failed and was restarted.", "counter"
)
BROKER_LOSSES = _family(
    "embedded_broker_lost_messages_total", "", "Messages that the embedded broker dropped.", "counter"
)


@dataclass(frozen=True)
class Links:
    """The state of what all twins share. None stands for a part that the settings leave out."""

    connected: bool
    intake_blocked: bool
    webhook_failing: bool | None
    cluster_reachable: bool | None
    broker_restarts: int | None = None
    broker_losses: int | None = None


# An outlook has hundreds of series, which change only with the twin's progress.
_RENDERED: WeakKeyDictionary[Progress, Rendered] = WeakKeyDictionary()


def samples(statuses: Iterable[Status], links: Links) -> Iterator[Sample | Rendered]:
    for status in statuses:
        yield from _of_twin(status, _settings(status), _submodels(status), _health(status, links))
        if not status.stale:
            if status.progress not in _RENDERED:
                _RENDERED[status.progress] = Rendered(_of_twin(status, _present(status)))
            yield _RENDERED[status.progress]


def _of_twin(status: Status, *parts: Iterable[Sample]) -> Iterator[Sample]:
    name = status.blueprint.name
    return ((family, (name, *labels), value) for part in parts for family, labels, value in part)


def _present(status: Status) -> Iterator[Sample]:
    """Yield the forecasts, observations and drift: all that would mislead once it is stale."""
    standing = status.standing
    if standing.result:
        yield FORECAST_TIME, (), standing.result.time
        yield ROSTER, (), standing.result.roster.followed if standing.result.roster else None
        yield UNEXPLAINED, (), standing.result.unexplained_load
        yield from _design(standing.result.design)
        yield from _decisions(standing.result)
        for kpi, result in standing.result.kpis.items():
            yield from _forecast(kpi, result)
            yield from _bias_and_coverage(kpi, result)
            yield from _importance(kpi, result)
            if result.usual:
                yield WORSE, (kpi,), is_worse(kpi, result.usual, status.blueprint.settings)
        yield from _looking_ahead(standing.result, status.blueprint.settings)
    for kpi, observed in standing.observed.items():
        yield from _observed(kpi, observed)
    for kpi, drift in standing.kpi_drift.items():
        yield from _drift(KPI_DRIFT, kpi, drift)
    for name, submodel in standing.submodels.items():
        yield from _drift(SUBMODEL_DRIFT, name, submodel.drift)


def _interval(ends: Sequence[Family], labels: tuple[str, ...], interval: Interval | None) -> Iterator[Sample]:
    for family, end in zip(ends, interval or (), strict=False):
        yield family, labels, end


def _forecast(kpi: str, result: KpiResult) -> Iterator[Sample]:
    yield FORECAST, (kpi,), result.mean
    yield EXPECTED, (kpi,), result.expected
    yield CORRECTED, (kpi,), result.corrected
    yield MEDIAN, (kpi,), result.median
    yield from _interval(INTERVAL, (kpi, "quantile"), result.quantile_interval)
    yield from _interval(INTERVAL, (kpi, "confidence"), result.confidence_interval)
    yield from _interval(INTERVAL, (kpi, "prediction"), result.prediction_interval)
    yield from _interval(PLAIN_INTERVAL, (kpi,), result.plain_prediction_interval)


def _bias_and_coverage(kpi: str, result: KpiResult) -> Iterator[Sample]:
    yield BIAS, (kpi,), result.bias.estimate
    yield BIAS_EPOCHS, (kpi,), result.bias.epochs
    yield from _interval(BIAS_INTERVAL, (kpi, "quantile"), result.bias.quantile_interval)
    yield from _interval(BIAS_INTERVAL, (kpi, "confidence"), result.bias.confidence_interval)
    if coverage := result.coverage:
        yield COVERAGE, (kpi,), coverage.ratio
        yield COVERAGE_EPOCHS, (kpi,), coverage.epochs
        yield COVERAGE_LOW, (kpi,), coverage.too_low
    if fit := result.fit:
        yield FIT_GRADE, (kpi,), ("good", "rough", "poor").index(fit.grade)
        yield FIT_BIAS, (kpi,), fit.bias
        yield FIT_COVERAGE, (kpi,), fit.coverage


def _importance(kpi: str, result: KpiResult) -> Iterator[Sample]:
    yield SETTLED, (kpi,), result.importance.settled
    for family, method, shares in (
        (IMPORTANCE, "tree", result.importance.tree),
        (IMPORTANCE, "variance", result.importance.variance),
        (IMPORTANCE, "shapley", result.importance.shapley),
        (IMPORTANCE_ERROR, "variance", result.importance.variance_error),
    ):
        for submodel, share in (shares or {}).items():
            yield family, (kpi, submodel, method), share


def _design(design: DesignUsed | None) -> Iterator[Sample]:
    if design:
        for part in ("instances", "stacks", "configurations", "replications"):
            yield DESIGN, (part,), getattr(design, part)
        yield DESIGN_CUT, (), design.cut_by_time_budget


def _decisions(result: Result) -> Iterator[Sample]:
    for kpi, quantile in result.quantiles.items():
        yield QUANTILE, (kpi,), quantile.estimate
        yield QUANTILE_VARIANCE, (kpi,), quantile.input_variance
        yield from _interval(QUANTILE_INTERVAL, (kpi,), quantile.confidence_interval)
    for kpi, target in result.targets.items():
        yield TARGET, (kpi, "at_least"), target.at_least
        yield TARGET, (kpi, "at_most"), target.at_most
        yield TARGET_WANTED, (kpi,), target.probability
        yield from _chances(TARGET_CHANCE, (kpi,), target)
    for name, scenario in result.scenarios.items():
        yield SCENARIO_FAILED, (name,), scenario.failure is not None
        for kpi, each in scenario.kpis.items():
            yield SCENARIO, (name, kpi), each.scenario
            yield DIFFERENCE, (name, kpi), each.difference
            yield from _interval(DIFFERENCE_INTERVAL, (name, kpi), each.confidence_interval)
        for kpi, target in scenario.targets.items():
            yield from _chances(SCENARIO_CHANCE, (name, kpi), target)


def _chances(families: Sequence[Family], labels: tuple[str, ...], target: Attainment) -> Iterator[Sample]:
    probability, level = families
    for sense, chance in (("observed", target.observed), ("expected", target.expected)):
        if chance:
            yield probability, (*labels, sense), chance.probability
            yield level, (*labels, sense), chance.level


def _looking_ahead(result: Result, settings: TwinSettings) -> Iterator[Sample]:
    if settings.outlook.is_on:
        yield OUTLOOK_FAILED, (), result.outlook_problem is not None
    for kpi, each in result.kpis.items():
        yield from _outlook(kpi, each, settings)
        if day := each.day:
            yield DAY_SO_FAR, (kpi,), day.so_far
            yield DAY, (kpi,), day.median
            yield from _interval(DAY_INTERVAL, (kpi,), day.prediction_interval)
            yield DAY_COVERAGE, (kpi,), day.coverage.ratio if day.coverage else None
    for kpi, target in (result.daily_targets or {}).items():
        yield DAILY_TARGET, (kpi, "at_least"), target.at_least
        yield DAILY_TARGET, (kpi, "at_most"), target.at_most
        yield DAILY_WANTED, (kpi,), target.probability
        yield DAILY_CHANCE, (kpi,), target.observed.probability if target.observed else None
    if result.staff:
        yield from _staff(result.staff)


def _outlook(kpi: str, result: KpiResult, settings: TwinSettings) -> Iterator[Sample]:
    for lead in result.outlook:
        labels = kpi, str(lead.ahead)
        yield OUTLOOK, labels, lead.median
        yield OUTLOOK_EXPECTED, labels, lead.expected
        yield from _interval(OUTLOOK_INTERVAL, labels, lead.prediction_interval)
        if lead.coverage:
            yield OUTLOOK_COVERAGE, labels, lead.coverage.ratio
        if lead.beyond_limit is not None:
            yield BEYOND_LIMIT, labels, lead.beyond_limit
    if first := crossing(result.outlook):
        yield CROSSING, (kpi,), first.start
        yield CROSSING_CHANCE, (kpi,), first.beyond_limit
        # An alert's template knows no time zones, but can add this to the timestamp.
        offset = Clock(settings.zone, settings.epoch).wall(first.start) - first.start
        yield CROSSING_OFFSET, (kpi, settings.timezone), round(offset)


def _staff(plan: StaffPlan) -> Iterator[Sample]:
    for ahead, need in enumerate(plan.plan, 1):
        for group, planned in need.planned.items():
            yield STAFF_PLANNED, (group, str(ahead)), planned
            yield STAFF_NEEDED, (group, str(ahead)), None if need.reason else need.agents[group]
    for group, first in {each.group: each for each in reversed(shortages(plan))}.items():
        yield SHORTAGE, (group,), first.short
        yield SHORTAGE_START, (group,), first.start
        yield SHORTAGE_END, (group,), first.end


def _observed(kpi: str, observed: Observed) -> Iterator[Sample]:
    yield OBSERVED, (kpi,), observed.value
    yield EARLIER_FORECAST, (kpi,), observed.mean
    yield EARLIER_EXPECTED, (kpi,), observed.expected
    yield EARLIER_MEDIAN, (kpi,), observed.median
    yield from _interval(EARLIER_INTERVAL, (kpi,), observed.prediction_interval)


def _drift(families: Sequence[Family], name: str, drift: Drift) -> Iterator[Sample]:
    score, firing, change, since = families
    yield score, (name,), drift.score
    yield firing, (name,), drift.firing
    if drift.episode:
        yield change, (name,), drift.episode.change
        yield since, (name,), drift.episode.since


def _submodels(status: Status) -> Iterator[Sample]:
    standing = status.standing
    for name in status.blueprint.settings.submodels:
        yield READY, (name,), name not in standing.lacks
        yield FIT_FAILED, (name,), name in standing.failed_fits
    for name, submodel in standing.submodels.items():
        yield VERSION, (name,), submodel.version
        yield OBSERVATIONS, (name,), submodel.observations
        yield ACCURACY, (name,), submodel.accuracy
    for labels in product(get_args(Trigger), get_args(Outcome)):
        yield RETRAININGS, labels, standing.retrainings.get(labels, 0)


def _settings(status: Status) -> Iterator[Sample]:
    settings = status.blueprint.settings
    yield LEVEL, (), settings.level
    yield STALE_AFTER, (), settings.stale_seconds
    for kpi, tolerance in settings.drift.tolerance.items():
        yield TOLERANCE, (kpi,), tolerance
    for kpi, limit in settings.limits.items():
        yield LIMIT_LOWER, (kpi,), limit.lower
        yield LIMIT_UPPER, (kpi,), limit.upper


def _health(status: Status, links: Links) -> Iterator[Sample]:
    tally = status.tally
    for outcome in ("accepted", "duplicate", "late", "rejected"):
        yield SNAPSHOTS, (outcome,), getattr(tally, outcome)
    sources = status.sources
    for family, by_label in (
        (LOG_ROWS, sources.rows),
        (VALUES, sources.values),
        (VALUE_CURRENT, sources.current),
    ):
        yield from ((family, (label,), value) for label, value in by_label.items())
    yield PACE_MISFIT, (), status.pace_problem is not None
    yield SET_ASIDE, (), tally.set_aside
    yield SKIPPED, (), tally.skipped
    yield STORED, (), tally.stored
    yield BACKLOG, (), status.backlog
    yield RECEIVED, (), tally.received
    yield DURATION, (), status.progress.durations
    yield INPUT_STALE, (), status.input_stale
    yield EXCLUDED, (), status.excluded
    yield FORECAST_FAILED, (), status.standing.failure is not None
    yield STALLED, (), status.problem is not None or links.intake_blocked
    yield CONNECTED, (), links.connected
    yield WEBHOOK_FAILING, (), links.webhook_failing
    yield CLUSTER, (), links.cluster_reachable
    yield BROKER_RESTARTS, (), links.broker_restarts
    yield BROKER_LOSSES, (), links.broker_losses
