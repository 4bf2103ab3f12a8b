"""The backtest's report: one HTML file that needs nothing else."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from twin.backtests.run import Backtest
from twin.backtests.scores import ScoredEpochs
from twin.core.results import Event, Result
from twin.core.wording import KpiFormat
from twin.report.backtest_summary import retraining_summary, retrainings
from twin.report.backtest_verdict import BacktestVerdict, verdict_on
from twin.report.charts import Chart
from twin.report.outlook_panels import DayPanel, day_panels
from twin.report.outlook_scores import outlook_scores, score_chart, score_rows
from twin.report.panels import KpiPanel, SubmodelPanel, kpi_panel, submodel_panels
from twin.report.rendering import render
from twin.report.series import Series
from twin.report.staff_wording import backtest_notes


@dataclass(frozen=True)
class _Chapter:
    """One twin's part of the report."""

    series: Series
    outcomes: Counter[str]
    verdict: BacktestVerdict
    retrainings: list[Event]
    kpis: list[KpiPanel]
    submodels: list[SubmodelPanel]
    notes: list[str]
    leads: dict[str, tuple[list[list[str]], Chart | None]]
    noon: Result | None
    days: list[DayPanel]


def report_html(backtests: Iterable[Backtest]) -> str:
    chapters = [_chapter(each) for each in backtests]
    return render("report.html", chapters=chapters, retraining_summary=retraining_summary)


def _chapter(backtest: Backtest) -> _Chapter:
    twin, settings = backtest.twin, backtest.blueprint.settings
    kpis = settings.kpis
    steps = [step for step in backtest.steps if not step.late]
    series = Series(backtest.blueprint, twin.standing(), steps, backtest.events, twin.comparisons())
    verdict = verdict_on(backtest)
    noon = _last_noon(backtest)
    return _Chapter(
        series,
        backtest.outcomes,
        verdict,
        retrainings(backtest.events),
        [kpi_panel(series, kpi, current=False, whole_run=True) for kpi in kpis],
        submodel_panels(series),
        list(backtest_notes(backtest)),
        {kpi: leads for kpi in kpis if (leads := _by_lead(backtest, kpi, verdict.records[kpi]))},
        noon,
        day_panels(series, noon) if noon else [],
    )


def _by_lead(
    backtest: Backtest, kpi: str, record: ScoredEpochs
) -> tuple[list[list[str]], Chart | None] | None:
    if not (scores := outlook_scores(backtest, kpi, record)):
        return None
    display, epoch = KpiFormat.of(kpi), backtest.blueprint.settings.epoch
    return list(score_rows(scores, epoch, display.difference)), score_chart(scores, epoch, display)


def _last_noon(backtest: Backtest) -> Result | None:
    """Choose the outlook to draw: that of the last noon whose day is over, or else the last."""
    day_of = backtest.blueprint.settings.day_of
    over = [each for each in backtest.noons if day_of(each.time) < day_of(backtest.steps[-1].time)]
    return next(reversed(over or backtest.noons), None)
