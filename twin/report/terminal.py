"""What `twin status` shows a person."""

import re
from collections.abc import Iterator
from datetime import datetime
from zoneinfo import ZoneInfo

from rich.console import RenderableType
from rich.text import Text

from twin.report.tables import table
from twin.report.verdict import LOOKS, Outlook, Overview
from twin.report.wording import UNKNOWN, Clock, KpiFormat, percent

_COLOURS = {"bad": "red", "warn": "yellow", "idle": "blue", "good": "green"}


def overview_lines(overview: Overview) -> Iterator[RenderableType]:
    for problem in overview.problems:
        yield Text.assemble(("Not ready: ", "bold red"), _printable(problem), "\n")
    for index, verdict in enumerate(overview.twins):
        look = LOOKS[verdict.state]
        state = (look.label.upper(), f"bold {_COLOURS[look.tone]}")
        yield Text.assemble("\n" if index else "", (_printable(verdict.twin), "bold"), "  ", state)
        yield from (
            f"  {_printable(each)}" for each in (verdict.headline, *verdict.notes, verdict.advice) if each
        )
        if verdict.kpis and verdict.time:
            clock = Clock(ZoneInfo(verdict.timezone), verdict.epoch_seconds)
            epoch = clock.epoch_from(datetime.fromisoformat(verdict.time).timestamp())
            yield f"\n  Next epoch: {epoch} ({verdict.timezone})"
            headings = "KPI", "forecast", f"{percent(verdict.level)} interval", "it held"
            yield table(headings, (_forecast_row(*each) for each in verdict.kpis.items()), indent=2)


def _forecast_row(kpi: str, outlook: Outlook) -> list[str]:
    shown, coverage = KpiFormat.of(kpi), outlook.coverage
    held = f"{coverage.ratio:.0%} of {coverage.epochs:,}" if coverage else UNKNOWN
    return [_printable(kpi), shown.value(outlook.median), shown.interval(outlook.prediction_interval), held]


def _printable(text: str) -> str:
    """Remove control codes. A failure may quote a message, whose codes must not reach the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]+", " ", text)
