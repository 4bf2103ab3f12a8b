"""Judge a backtest on three things apart: its forecasts, its simulation's fit and its time under alarm."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from twin.analysis.fit import judged_fit
from twin.backtests.baselines import Contest, baselines
from twin.backtests.run import Backtest
from twin.backtests.scores import ScoredEpochs
from twin.core.results import Fit
from twin.core.wording import UNKNOWN, Clock, span
from twin.report.alarms import Alarm, alarms, share_under, why_ended
from twin.report.assessment import KpiAssessment, assess, conclusion
from twin.report.changes import change_of
from twin.report.checks import alarm_check, fit_check, share_of_time
from twin.report.verdict import Check, Look


@dataclass(frozen=True)
class AlarmRow:
    """An episode in words, as it would have been announced. `share` is of the scored epochs."""

    alarm: Alarm
    seconds: float
    began: str
    ended: str
    length: str
    share: str
    change: str
    reason: str


@dataclass(frozen=True)
class BacktestVerdict:
    """All that the terminal and the report say alike. `assessments` lacks a KPI that was never scored."""

    look: Look
    headline: str
    checks: Sequence[Check]
    records: dict[str, ScoredEpochs]
    assessments: dict[str, KpiAssessment]
    fits: dict[str, Fit | None]
    alarms: list[AlarmRow]
    odd_days: list[str]


def verdict_on(backtest: Backtest) -> BacktestVerdict:
    settings = backtest.blueprint.settings
    records = {kpi: ScoredEpochs.of(backtest.steps, kpi, settings) for kpi in settings.kpis}
    assessments = {kpi: found for kpi in records if (found := _assessed(backtest, kpi, records[kpi]))}
    fits, found_alarms = _fits(backtest), alarms(backtest.events)
    scored = np.unique(np.concatenate([each.times for each in records.values()]))
    # A twin that is told no KPIs still watches its submodels.
    times = scored if len(scored) else np.array([step.time for step in backtest.steps])
    paging = [each for each in found_alarms if each.began.kpi]
    whole = f"the {len(times):,} {'scored ' if len(scored) else ''}epochs"
    forecasts, simulation, alarm = checks = (
        conclusion(list(assessments.values())),
        fit_check(fits, settings.level),
        alarm_check(share_under(paging, times), share_under(found_alarms, times), whole),
    )
    return BacktestVerdict(
        *overall(forecasts, simulation, alarm),
        checks,
        records,
        assessments,
        fits,
        [_row(backtest, each, share_under([each], times)) for each in found_alarms],
        [each.message for each in backtest.events if each.kind == "odd_day"],
    )


def overall(forecasts: Check, simulation: Check, alarm: Check) -> tuple[Look, str]:
    """Choose the badge and the leading sentence. A twin is sound only if it is so in all three ways."""
    faults = {
        "warn": ["the simulation itself fits only roughly", "alarms stand too often"],
        "bad": ["the simulation itself fits poorly", "an alarm stands most of the time"],
    }
    said = [faults[each.tone][place] for place, each in enumerate((simulation, alarm)) if each.tone in faults]
    if forecasts.tone == "idle" and simulation.tone != "bad":
        return Look("Too little to judge", "idle"), forecasts.sentence
    if not said:
        return Look(
            "Sound" if forecasts.tone == "good" else "Look closer", forecasts.tone
        ), forecasts.sentence
    look = Look("Not sound", "bad") if "bad" in (simulation.tone, alarm.tone) else Look("Look closer", "warn")
    faults_said = " and ".join(said)
    if forecasts.tone == "good":
        return look, f"The forecasts held, but {faults_said}."
    return look, f"{forecasts.sentence} {faults_said[0].upper()}{faults_said[1:]}."


def _assessed(backtest: Backtest, kpi: str, record: ScoredEpochs) -> KpiAssessment | None:
    settings, possible = backtest.blueprint.settings, backtest.blueprint.model.kpi_range(kpi)
    contest = Contest.of(record, baselines(record, settings, possible), settings.level)
    expected = {step.time: step.observed[kpi].expected for step in backtest.steps if kpi in step.observed}
    return assess(contest, np.array([expected[time] for time in record.times], float), kpi, settings.level)


def _fits(backtest: Backtest) -> dict[str, Fit | None]:
    """Grade each KPI's simulation over the whole run."""
    settings, outcomes, found = backtest.blueprint.settings, backtest.outcomes_by_forecast(), {}
    for kpi in settings.kpis:
        rows = [
            (plain[0], step.result.kpis[kpi].mean, plain[1], outcomes[step.time, kpi])
            for step in backtest.steps
            if step.result and (step.time, kpi) in outcomes
            if (plain := step.result.kpis[kpi].plain_prediction_interval)
        ]
        table, tolerance = np.array(rows, float).reshape(-1, 4), settings.drift.tolerance.get(kpi, 0.0)
        found[kpi] = judged_fit(table[:, :3], table[:, 3], settings.level, tolerance)
    return found


def _row(backtest: Backtest, alarm: Alarm, share: float) -> AlarmRow:
    settings, first, last = backtest.blueprint.settings, alarm.began, alarm.ended
    clock = Clock(settings.zone, settings.epoch)
    seconds = (last.time if last else max(step.time for step in backtest.steps) + settings.epoch) - first.time
    since = f" since {clock.near(first.episode.since, first.time)}" if first.episode else ""
    return AlarmRow(
        alarm,
        seconds,
        clock.full(first.time),
        clock.near(last.time, first.time) if last else UNKNOWN,
        span(seconds),
        share_of_time(share),
        f"{change_of(first, settings)}{since}.",
        f"Ended: {why_ended(last)}." if last else "It still stood at the end.",
    )
