"""Analyse one KPI's forecasts, and score them against what was observed."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from twin.analysis import bias, importance, intervals, lately, spread
from twin.analysis.fit import judged_fit
from twin.analysis.metamodel.design import strata
from twin.analysis.monitor import Allowance, Monitor
from twin.analysis.predictive import Predictive
from twin.analysis.recalibration import Proposal, Recalibration, Scale
from twin.analysis.reshaping import expected_value
from twin.analysis.summaries import row_moments, variance
from twin.analysis.tree import TreeScores, begin_tree_scores
from twin.core.arrays import Floats
from twin.core.clock import time_of_day
from twin.core.results import NOISE, Bias, Coverage, Fit, Importance, Interval, KpiResult, Observed
from twin.experiments.expected_value import ExpectedValue
from twin.experiments.setup import Outputs, Setup
from twin.models.blueprint import Blueprint
from twin.numerics.streams import generator, key_of
from twin.pipeline.watch import Watch
from twin.settings.twins import SLACK, TwinSettings
from twin.submodels.base import Evidence

_MOST_OPEN = 64  # forecasts that await their outcome
_NOTICEABLE = 0.4  # of a KPI's standard deviation
SHORTEST_SLOT = 1800.0  # seconds, for recalibration by time of day
COVERAGE_EPOCHS = 200
_FIT_EPOCHS = 500  # enough to prove a bias of 0.3 standard deviations


def is_due(made: float, time: float, epoch: float) -> bool:
    """Tell whether what is observed at `time` is the outcome of a forecast that was `made` then."""
    return abs(time - made - epoch) <= SLACK * epoch


def covers_too_seldom(hits: int, epochs: int, settings: TwinSettings) -> bool:
    """Tell whether a correct interval gives so few hits less than once within the false-alarm budget."""
    return bool(special.bdtr(hits, epochs, settings.level) < 0.5 / settings.drift.epochs_between_false_alarms)


@dataclass(frozen=True)
class OpenForecast:
    """A forecast that awaits its outcome. `fit_share` is the submodels' part of its standard deviation."""

    time: float
    mean: float
    median: float
    interval: Interval
    configuration_means: Floats
    predictive: Predictive
    fit_share: float
    proposal: Proposal
    expected: float | None = None  # None in a store of format 1


@dataclass
class LedgerMemory:
    """What a ledger stores between snapshots. `open` holds the forecasts that await their outcome."""

    open: list[OpenForecast] = field(default_factory=list)
    misses: list[bias.Miss] = field(default_factory=list)
    covered: list[bool] = field(default_factory=list)
    trees: list[TreeScores] = field(default_factory=list)
    components: list[spread.Components] = field(default_factory=list)
    deviations: list[float] = field(default_factory=list)
    shapley: list[Floats] = field(default_factory=list)
    recalibration: Recalibration = field(default_factory=Recalibration)
    monitors: dict[str, Monitor] = field(default_factory=dict)
    values: Floats = field(default_factory=lambda: np.empty((0, lately.COLUMNS)))


class Ledger:
    """One KPI of a twin: its past forecasts, and their bias, coverage, importance and drift."""

    def __init__(self, kpi: str, blueprint: Blueprint, memory: LedgerMemory) -> None:
        self.kpi, self.memory = kpi, memory
        self._settings, self._range = blueprint.settings, blueprint.model.kpi_range(kpi)
        self._scale = Scale(self._range.lower, self._range.upper)
        self.watch = Watch(kpi, memory.monitors, self._settings, of_submodel=False)
        self._steepest: dict[str, float] = {}  # by submodel, for as long as `memory.components` stay

    def score(self, time: float, value: float, *, young: bool) -> Observed:
        """Score `value` against the forecast made one epoch before `time`, if there is one."""
        memory, epoch = self.memory, self._settings.epoch
        memory.values = np.vstack([memory.values[1 - lately.ROWS :], [time, self._slot(time), value]])
        forecast = min(memory.open, key=lambda each: abs(time - each.time - epoch), default=None)
        if forecast is None or not is_due(forecast.time, time, epoch):
            return Observed(value)
        memory.open = [each for each in memory.open if each.time > forecast.time]
        errors = forecast.configuration_means - value
        miss = bias.Miss(forecast.mean - value, errors, forecast.predictive.deviations())
        memory.misses = [*memory.misses, miss][-self._settings.analysis.bias_epochs :]
        lower, upper = forecast.interval
        memory.covered = [*memory.covered, lower <= value <= upper][-COVERAGE_EPOCHS:]
        memory.recalibration.learn(forecast.proposal, value, self._settings.level, self._scale)
        # The monitor reads the simulation's own distribution, so recalibration cannot hide a shift from it.
        score, information = forecast.predictive.normal_score(value)
        if information > 1e-3:
            score += forecast.predictive.overshoot(value, self.watch.usual_miss())
            evidence = Evidence(
                score / information, 1 / information, forecast.fit_share, value, forecast.mean
            )
            tolerance = self._settings.drift.tolerance.get(self.kpi, 0.0)
            self.watch.add(time, evidence, Allowance(tolerance, wary=young))
        return Observed(value, forecast.mean, forecast.median, forecast.interval, forecast.expected)

    def analyse(
        self, setup: Setup, outputs: Outputs, observed: Observed | None, *, excluded: bool
    ) -> KpiResult:
        """Turn an epoch's outputs into this KPI's result, and keep the forecast for scoring."""
        settings = self._settings
        values = outputs.values[:, :, settings.kpis.index(self.kpi)]
        ordered = np.sort(values[~np.isnan(values)])
        forecast = quantile = confidence = plain = assisted = None
        # The other threads grow the trees while this one does all the rest.
        trees = self._begin_trees(setup, outputs, values) if len(ordered) and not excluded else None
        recent_bias = self._bias(outputs.key)
        if len(ordered):
            expected = ExpectedValue.of(setup, outputs, values, self.kpi)
            forecast = self._open_forecast(setup, values, ordered, expected.spread)
            quantile = intervals.quantile_interval(values, settings.level)
            assisted, confidence = expected.assisted, expected.interval(settings.level)
            lower, _median, upper = map(float, forecast.proposal.plain)
            plain = lower, upper
            if trees:
                self.memory.trees.append(trees())
                self.memory.components.append(expected.spread.components)
                self.memory.deviations.append(math.sqrt(variance(ordered)))
                self.memory.shapley += [assisted.variances] if assisted else []
        return KpiResult(
            mean=forecast.mean if forecast else None,
            median=forecast.median if forecast else None,
            quantile_interval=quantile,
            confidence_interval=confidence,
            prediction_interval=forecast.interval if forecast else None,
            plain_prediction_interval=plain,
            bias=recent_bias,
            importance=self._importance(),
            drift=self.watch.reading(),
            coverage=self._coverage(),
            observed=observed,
            metamodel=assisted.published(settings.level) if assisted else None,
            expected=forecast.expected if forecast else None,
            fit=self._fit(),
            usual=lately.against_usual(self.memory.values, settings.epoch, self._scale) if observed else None,
        )

    def _begin_trees(self, setup: Setup, outputs: Outputs, values: Floats) -> Callable[[], TreeScores]:
        levels = strata(outputs.design, outputs.features) if self._settings.metamodel else outputs.design
        return begin_tree_scores(values, levels, key_of(outputs.key, self.kpi), setup.workers.begin)

    def _open_forecast(
        self, setup: Setup, values: Floats, ordered: Floats, separated: spread.Spread
    ) -> OpenForecast:
        settings, memory, time = self._settings, self.memory, setup.snapshot.time
        of_state = getattr(setup.blueprint.model, "congestion", lambda _: ())(setup.snapshot.state)
        plain = intervals.prediction_quantiles(ordered, settings.level)
        proposal = memory.recalibration.propose(
            plain, separated.mean, time / settings.epoch, self._slot(time), self._scale, of_state
        )
        published = proposal.quantiles if settings.analysis.recalibrate else plain
        lower, median, upper = map(float, published)
        forecast = OpenForecast(
            time=time,
            mean=separated.mean,
            median=median,
            interval=(lower, upper),
            configuration_means=intervals.configuration_means(values),
            predictive=Predictive.of(ordered),
            fit_share=min(separated.variance / max(variance(ordered), 1e-300), 1.0) ** 0.5,
            proposal=proposal,
            expected=expected_value(ordered, separated.mean, plain, published, settings.level, self._scale),
        )
        still_open = [each for each in memory.open if time - each.time < (1 + SLACK) * settings.epoch]
        memory.open = [*still_open, forecast][:_MOST_OPEN]
        return forecast

    def _slot(self, time: float) -> int:
        return round(time_of_day(time, self._settings.zone) / max(self._settings.epoch, SHORTEST_SLOT))

    def _bias(self, key: int) -> Bias:
        misses, level = self.memory.misses, self._settings.level
        if not misses:
            return Bias(None, 0, None, None)
        confidence = bias.confidence_interval(misses, level, generator(key, self.kpi, "bias"))
        return Bias(bias.estimate(misses), len(misses), bias.quantile_interval(misses, level), confidence)

    def _fit(self) -> Fit | None:
        settings, record = self._settings, self.memory.recalibration.record(_FIT_EPOCHS, self._scale)
        return judged_fit(*record, settings.level, settings.drift.tolerance.get(self.kpi, 0.0))

    def _importance(self) -> Importance:
        memory, settings = self.memory, self._settings
        for states in (memory.trees, memory.components, memory.deviations, memory.shapley):
            del states[: -settings.analysis.importance_epochs]
        self._steepest = {}
        if not memory.trees:
            return Importance(None, None, None)

        def named(shares: Floats | None) -> dict[str, float] | None:
            names = [*sorted(settings.submodels), NOISE]
            return None if shares is None else dict(zip(names, shares.tolist(), strict=True))

        tree = importance.tree_shares(memory.trees, weighted=settings.analysis.weight_importance)
        found = importance.variance_shares(memory.components, settings.design.instances)
        shares, errors = found or (None, None)
        effects = np.sum(memory.shapley, axis=0)
        shapley = effects / effects.sum() if effects.sum() > 0 else None
        settled = importance.has_settled(*found) if found else None
        return Importance(named(tree), named(shares), named(errors), named(shapley), settled)

    def noise_ratio(self) -> float | None:
        """Return one replication's variance over the variance that submodels cause, in recent states."""
        states, whole = self.memory.components, sum(each**2 for each in self.memory.deviations)
        if not whole:
            return None
        caused = sum(float(state.explained.sum()) for state in states)
        return max(whole - caused, 0) / max(caused, 1e-9 * whole)

    def _coverage(self) -> Coverage | None:
        """Report how often the prediction interval held the outcome."""
        hits, epochs = sum(self.memory.covered), len(self.memory.covered)
        if not epochs:
            return None
        return Coverage(hits / epochs, epochs, covers_too_seldom(hits, epochs, self._settings))

    def harmless_change(self, submodel: str) -> float | None:
        """Return the submodel's relative change that moves this KPI by its tolerance, in recent states."""
        tolerance = self._settings.drift.tolerance.get(self.kpi)
        return None if tolerance is None else self._change_that_moves(submodel, tolerance)

    def noticeable_change(self, submodel: str) -> float | None:
        """Return the submodel's relative change that shows against this KPI's scatter, in recent states."""
        if not any(deviations := self.memory.deviations):
            return None
        return self._change_that_moves(submodel, _NOTICEABLE * sum(deviations) / len(deviations))

    def _change_that_moves(self, submodel: str, distance: float) -> float | None:
        """Divide `distance` by the steepest plausible slope, so that noise excuses no real change."""
        if len(states := self.memory.components) < 2:
            return None
        if not self._steepest:
            means, variances = row_moments(np.array([state.slopes for state in states]).T.copy(), ddof=1)
            steepest = np.abs(means) + 2 * np.sqrt(variances) / len(states) ** 0.5
            self._steepest = dict(zip(sorted(self._settings.submodels), steepest.tolist(), strict=True))
        return distance / max(self._steepest[submodel], 1e-12)


def first_results(setup: Setup, outputs: Outputs) -> dict[str, KpiResult]:
    """Analyse an experiment as a twin with no record would."""
    return {
        kpi: Ledger(kpi, setup.blueprint, LedgerMemory()).analyse(setup, outputs, None, excluded=False)
        for kpi in setup.settings.kpis
    }
