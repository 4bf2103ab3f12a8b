"""The backtest's report: one HTML file that needs nothing else."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from twin.backtests.run import Backtest
from twin.backtests.scores import BASELINE_DAYS, Record
from twin.core.results import Event
from twin.report.assessment import Assessment, assess, conclusion
from twin.report.backtest_summary import alarms, retrainings
from twin.report.health import kpi_change, submodel_change
from twin.report.panels import KpiPanel, SubmodelPanel, kpi_panel, submodel_panels
from twin.report.rendering import render
from twin.report.trail import Trail


@dataclass(frozen=True)
class _AlarmRow:
    began: float
    ended: float | None
    since: float
    change: str


@dataclass(frozen=True)
class _Chapter:
    """One twin's part of the report."""

    trail: Trail
    outcomes: Counter[str]
    tone: str
    headline: str
    assessments: dict[str, Assessment]
    alarms: list[_AlarmRow]
    retrainings: list[Event]
    kpis: list[KpiPanel]
    submodels: list[SubmodelPanel]


def report_html(backtests: Iterable[Backtest]) -> str:
    chapters = [_chapter(each) for each in backtests]
    return render("report.html", chapters=chapters, baseline_days=BASELINE_DAYS)


def _chapter(backtest: Backtest) -> _Chapter:
    twin, kpis = backtest.twin, backtest.blueprint.settings.kpis
    steps = [step for step in backtest.steps if not step.late]
    trail = Trail(backtest.blueprint, twin.standing(), steps, backtest.events, twin.comparisons())
    assessments = {kpi: found for kpi in kpis if (found := _assess(trail, kpi))}
    return _Chapter(
        trail,
        backtest.outcomes,
        *conclusion(list(assessments.values())),
        assessments,
        _alarm_rows(trail),
        retrainings(backtest.events),
        [kpi_panel(trail, kpi, current=False, whole_run=True) for kpi in kpis],
        submodel_panels(trail),
    )


def _assess(trail: Trail, kpi: str) -> Assessment | None:
    settings = trail.blueprint.settings
    record = Record.of(trail.steps, kpi, settings)
    expected = {step.time: step.observed[kpi].mean for step in trail.steps if kpi in step.observed}
    return assess(record, np.array([expected[time] for time in record.times], float), kpi, settings.level)


def _alarm_rows(trail: Trail) -> list[_AlarmRow]:
    """Each as it would have been announced, not as it looked at its end."""
    return [
        _AlarmRow(
            first.time,
            alarm.ended.time if alarm.ended else None,
            episode.since,
            kpi_change(first.kpi, episode)
            if first.kpi
            else submodel_change(first.submodel or "", episode, trail.blueprint.settings),
        )
        for alarm in alarms(trail.events)
        if (episode := (first := alarm.began).episode)
    ]
