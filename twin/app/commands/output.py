"""How the slow commands show their progress and their answers."""

import json
from collections.abc import Iterable
from typing import TYPE_CHECKING

from rich.console import Console, RenderableType
from rich.progress import MofNCompleteColumn, Progress
from rich.status import Status

from twin.app.commands.options import say
from twin.core.answers import Advice, Plan, SpanWhatIf, WhatIf
from twin.core.clock import iso
from twin.core.results import published
from twin.report.tables import show

if TYPE_CHECKING:  # It takes a second to load, which `twin import` can spare.
    from twin.app.commands.stored import Opened


def progress_bar() -> Progress:
    """Make a bar on stderr, shown only on a terminal."""
    console = Console(stderr=True)
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    return Progress(
        *columns, console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal
    )


def simulating() -> Status:
    """Show a spinner on stderr."""
    return Console(stderr=True).status("Simulating")


def print_json(document: object) -> None:
    print(json.dumps(document, allow_nan=False))


def print_answer(setup: "Opened", found: object) -> None:
    about = {"twin": setup.blueprint.name, "time": iso(setup.snapshot.time)}
    print_json({**about, **published(found), "fits": setup.sources, "warnings": setup.cautions})


def answer(
    setup: "Opened", found: WhatIf | SpanWhatIf | Advice | Plan, lines: Iterable[RenderableType] | None
) -> None:
    """Print the lines or, where there are none, what was found as JSON."""
    if lines is None:
        print_answer(setup, found)
    else:
        show(*lines)
    for note in found.notes:
        say(f"note: {note}")
