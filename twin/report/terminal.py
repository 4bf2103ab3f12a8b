"""What `twin status` shows a person."""

import re
from collections.abc import Iterable, Iterator
from datetime import datetime
from zoneinfo import ZoneInfo

from rich.console import RenderableType
from rich.text import Text

from twin.core.wording import UNKNOWN, Clock, KpiFormat, likelihood, percent
from twin.report.outlook_tables import bound
from twin.report.tables import table
from twin.report.verdict import LOOKS, SUBJECTS, Check, LaterEpoch, Look, Outlook, Overview, Verdict, WholeDay

_COLOURS = {"bad": "red", "warn": "yellow", "idle": "blue", "good": "green"}


def overview_lines(overview: Overview) -> Iterator[RenderableType]:
    for problem in overview.problems:
        yield Text.assemble(("Not ready: ", "bold red"), _printable(problem), "\n")
    for index, verdict in enumerate(overview.twins):
        yield from [""] if index else []
        yield state_line(verdict.twin, LOOKS[verdict.state])
        sentences = verdict.headline, *verdict.further_notes, verdict.advice
        yield from (f"  {_printable(each)}" for each in sentences if each)
        clock = Clock(ZoneInfo(verdict.timezone), verdict.epoch_seconds)
        if verdict.checks:
            yield from ("", check_table(verdict.checks))
        if verdict.kpis and verdict.time:
            epoch = clock.epoch_from(now := _seconds(verdict.time))
            yield f"\n  Next epoch: {epoch} ({verdict.timezone})"
            headings = "KPI", "expected", "median", f"{percent(verdict.level)} interval", "it held"
            yield table(headings, (_epoch_row(*each) for each in verdict.kpis.items()), indent=2)
            yield from _later_lines(verdict, clock, now)
            yield from _day_lines(verdict)
        yield from _past_lines(verdict, clock)


def state_line(subject: str, look: Look) -> Text:
    state = look.label.upper(), f"bold {_COLOURS[look.tone]}"
    return Text.assemble((_printable(subject), "bold"), "  ", state)


def check_table(checks: Iterable[Check]) -> RenderableType:
    rows = [
        (SUBJECTS[each.subject], Text(_printable(each.label), _COLOURS[each.tone]), _printable(each.sentence))
        for each in checks
    ]
    return table((), rows, align="<", indent=2)


def _past_lines(verdict: Verdict, clock: Clock) -> Iterator[RenderableType]:
    if verdict.past_alarms and verdict.time:
        yield "\n  Recent alarms, now over"
        for each in verdict.past_alarms:
            when = clock.span(_seconds(each.began), _seconds(each.ended), _seconds(verdict.time))
            yield f"  {when}: {_printable(each.change)}. Ended: {_printable(each.reason)}."
    if verdict.odd_days:
        yield "\n  Odd days"
        yield from (f"  {_printable(each)}" for each in verdict.odd_days)


def _seconds(time: str) -> float:
    return datetime.fromisoformat(time).timestamp()


def _later_lines(verdict: Verdict, clock: Clock, now: float) -> Iterator[RenderableType]:
    rows = []
    for kpi, outlook in verdict.kpis.items():
        epochs = {each.ahead: each for each in (*outlook.later, outlook.crossing) if each}
        for each in (each for _, each in sorted(epochs.items()) if each.median is not None):
            name, *cells = _epoch_row(kpi, each)
            rows.append([name, clock.near(_seconds(each.start), now), *cells])
    if rows:
        yield "\n  Later"
        headings = "KPI", "from", "expected", "median", f"{percent(verdict.level)} interval", "it held"
        yield table(headings, rows, indent=2)


def _day_lines(verdict: Verdict) -> Iterator[RenderableType]:
    days = {kpi: each.day for kpi, each in verdict.kpis.items() if each.day and each.day.median is not None}
    rows = []
    for kpi, day in days.items():
        name, *cells = _forecast_row(kpi, day)
        rows.append([name, KpiFormat.of(kpi).value(day.so_far), *cells])
        if day.target and day.target.observed:
            rows[-1] += [bound(kpi, day.target), likelihood(day.target.observed.probability)]
    if rows:
        headings = ["KPI", "so far", "whole day", f"{percent(verdict.level)} interval", "it held"]
        yield "\n  Today"
        yield table([*headings, "target", "chance"][: max(map(len, rows))], rows, indent=2)


def _epoch_row(kpi: str, outlook: Outlook | LaterEpoch) -> list[str]:
    name, *cells = _forecast_row(kpi, outlook)
    return [name, KpiFormat.of(kpi).value(outlook.expected), *cells]


def _forecast_row(kpi: str, outlook: Outlook | LaterEpoch | WholeDay) -> list[str]:
    shown, coverage = KpiFormat.of(kpi), outlook.coverage
    held = f"{coverage.ratio:.0%} of {coverage.epochs:,}" if coverage else UNKNOWN
    return [_printable(kpi), shown.value(outlook.median), shown.interval(outlook.prediction_interval), held]


def _printable(text: str) -> str:
    """Remove control codes. A failure may quote a message, whose codes must not reach the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]+", " ", text)
