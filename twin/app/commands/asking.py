"""What the commands that put a question to a twin share."""

import json
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.status import Status

from twin.app.commands.options import say
from twin.core.clock import iso
from twin.core.decision_results import Advice, Plan, WhatIf
from twin.experiments.setup import Setup

SnapshotFile = Annotated[
    Path | None,
    typer.Option(
        "--snapshot", metavar="FILE", help="Start from the latest snapshot in this file, not in the store."
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]


def simulating() -> Status:
    """Show a spinner on stderr."""
    return Console(stderr=True).status("Simulating")


def answer(setup: Setup, found: WhatIf | Advice | Plan, lines: Iterable[str] | None) -> None:
    """Print the lines or, where there are none, what was found as JSON."""
    if lines is None:
        print(
            json.dumps(
                {"twin": setup.blueprint.name, "time": iso(setup.snapshot.time), **asdict(found)},
                allow_nan=False,
            )
        )
    else:
        print(*lines, sep="\n")
    for note in found.notes:
        say(f"note: {note}")
