"""The verdicts in a terminal."""

import re
from datetime import datetime
from zoneinfo import ZoneInfo

from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from twin.report.verdict import LOOKS, Overview, Verdict
from twin.report.wording import UNKNOWN, Clock, KpiFormat, percent

_COLOURS = {"bad": "red", "warn": "yellow", "idle": "blue", "good": "green"}


def show(overview: Overview, console: Console) -> None:
    for problem in overview.problems:
        console.print(Text.assemble(("Not ready: ", "bold red"), _printable(problem), "\n"), soft_wrap=True)
    for index, verdict in enumerate(overview.twins):
        look = LOOKS[verdict.state]
        state = (look.label.upper(), f"bold {_COLOURS[look.tone]}")
        console.print(Text.assemble("\n" if index else "", (_printable(verdict.twin), "bold"), "  ", state))
        # Unwrapped, so that a command in the advice can be copied and a line can be searched for.
        for sentence in (verdict.headline, *verdict.notes, verdict.advice):
            if sentence:
                console.print(Text(f"  {_printable(sentence)}"), soft_wrap=True)
        if verdict.kpis and verdict.time:
            clock = Clock(ZoneInfo(verdict.timezone), verdict.epoch_seconds)
            epoch = clock.epoch_from(datetime.fromisoformat(verdict.time).timestamp())
            console.print(Text(f"\n  Next epoch: {epoch} ({verdict.timezone})"))
            console.print(Padding(_forecasts(verdict), (0, 0, 0, 2), expand=False))


def _forecasts(verdict: Verdict) -> Table:
    table = Table(box=None, pad_edge=False, header_style="dim")
    for heading in ("KPI", "forecast", f"{percent(verdict.level)} interval", "it held"):
        table.add_column(heading, justify="left" if heading == "KPI" else "right", overflow="fold")
    for kpi, outlook in verdict.kpis.items():
        measure, coverage = KpiFormat.of(kpi), outlook.coverage
        table.add_row(
            Text(_printable(kpi)),
            measure.value(outlook.median),
            measure.interval(outlook.prediction_interval),
            f"{coverage.ratio:.0%} of {coverage.epochs:,}" if coverage else UNKNOWN,
        )
    return table


def _printable(text: str) -> str:
    """A failure may quote a message, whose control codes must not reach the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]+", " ", text)
