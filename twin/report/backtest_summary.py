"""A backtest in plain text: its scores first, then its verdict and what happened on the way."""

from collections import Counter
from collections.abc import Iterator, Sequence

from rich.console import RenderableType

from twin.backtests.run import Backtest
from twin.core.results import Event
from twin.core.wording import KpiFormat, counted, listed, percent
from twin.report.backtest_verdict import AlarmRow, BacktestVerdict, verdict_on
from twin.report.outlook_scores import outlook_scores, score_rows
from twin.report.staff_wording import backtest_notes
from twin.report.tables import table
from twin.report.terminal import check_table, state_line

_ALARMS_SHOWN = 10


def retrainings(events: Sequence[Event]) -> list[Event]:
    return [event for event in events if event.trigger and event.kind != "retraining_requested"]


def retraining_summary(attempts: Sequence[Event]) -> str:
    """Sum up retrainings, as in "412, of which 3 after a drift; 180 gave a better fit"."""
    if not attempts:
        return "none"
    kinds, after_drift = (
        Counter(each.kind for each in attempts),
        sum(each.trigger == "drift" for each in attempts),
    )
    outcomes = [f"{kinds['retraining_promoted']:,} gave a better fit"]
    outcomes += [f"{failed:,} failed"] if (failed := kinds["retraining_failed"]) else []
    return f"{len(attempts):,}, of which {after_drift:,} after a drift; {listed(outcomes)}"


def summary_lines(backtest: Backtest) -> Iterator[RenderableType]:
    settings, standing, verdict = backtest.blueprint.settings, backtest.twin.standing(), verdict_on(backtest)
    counts = ", ".join(f"{count:,} {outcome}" for outcome, count in sorted(backtest.outcomes.items()))
    forecasts = sum(step.result is not None for step in backtest.steps)
    yield (
        f"{backtest.blueprint.name}: {forecasts:,} forecasts. Snapshots: {counts or 'none'}. "
        f"Times are {settings.timezone}."
    )
    for name, lack in standing.lacks.items():
        yield f"  Still warming up: {name} {lack}."
    if standing.failure:
        yield f"  The last forecast failed: {standing.failure}"
    yield ""
    yield from _score_lines(verdict, settings.level)
    yield ""
    yield state_line("Verdict", verdict.look)
    yield check_table(verdict.checks)
    yield from _outlook_lines(backtest, verdict)
    yield from _alarm_lines(verdict.alarms)
    if verdict.odd_days:
        yield f"\nOdd days: {len(verdict.odd_days):,}"
        yield from (f"  {each}" for each in verdict.odd_days)
    yield f"\nRetrainings: {retraining_summary(retrainings(backtest.events))}."
    yield from backtest_notes(backtest)


def _alarm_lines(rows: Sequence[AlarmRow]) -> Iterator[RenderableType]:
    longest = sorted(rows, key=lambda each: -each.seconds)[:_ALARMS_SHOWN]
    some = (
        f"; these are the {len(longest)} longest, and --report lists all" if len(longest) < len(rows) else ""
    )
    yield f"\nDrift episodes: {len(rows):,}{some}"
    cells = [(each.began, each.length, f"{each.change}\n{each.reason}") for each in rows if each in longest]
    if cells:
        yield table((), cells, align="<><", indent=2)


def _outlook_lines(backtest: Backtest, verdict: BacktestVerdict) -> Iterator[RenderableType]:
    settings = backtest.blueprint.settings
    rows = [
        [kpi, *row]
        for kpi, record in verdict.records.items()
        for row in score_rows(
            outlook_scores(backtest, kpi, record), settings.epoch, KpiFormat.of(kpi).difference
        )
    ]
    if rows:
        others, coverage = ("plain", "same slot"), f"coverage of {percent(settings.level)}"
        yield "\nThe outlook as published, beside the plain simulation and the same slot, on the same epochs:"
        headings = ["KPI", "epochs ahead", "scored", coverage, *others, "interval score", *others]
        yield table(headings, rows, align="<<>")


def _score_lines(verdict: BacktestVerdict, level: float) -> Iterator[RenderableType]:
    rows, remarks = [], []
    for kpi in verdict.records:
        if (found := verdict.assessments.get(kpi)) is None:
            remarks.append(f"{kpi}: no observed value had a forecast from one epoch before")
            continue
        for name, row in {"twin": found.twin, **found.baselines}.items():
            score, best = row.score, " (best baseline)" if row is found.baseline else ""
            errors = map(found.display.difference, (score.interval_score, score.median_error))
            rows.append([kpi, name + best, f"{score.epochs:,}", f"{score.coverage:.1%}", *errors])
        if not found.baselines:
            remarks.append(f"{kpi}: {counted(found.scored, 'scored epoch')} are too few for a baseline")
    headings = ["KPI", "forecaster", "epochs", f"coverage of {percent(level)}", "interval score"]
    if rows:
        yield table([*headings, "error of median"], rows, align="<<>")
    yield from remarks
