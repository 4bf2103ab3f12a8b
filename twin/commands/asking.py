"""What the commands that put a question to a twin share."""

import json
import sys
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

from twin.blueprint import Blueprint
from twin.clock import iso
from twin.compute import Workers
from twin.daemon.compiling import compile_progress
from twin.decisions.records import Advice, Plan, WhatIf
from twin.settings.load import Settings

SnapshotFile = Annotated[
    Path | None,
    typer.Option(
        "--snapshot", metavar="FILE", help="Start from the latest snapshot in this file, not in the store."
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]


def say(text: str) -> None:
    print(text, file=sys.stderr)


@contextmanager
def simulating(settings: Settings, blueprint: Blueprint) -> Iterator[Workers]:
    compute = settings.daemon.compute
    with (
        Workers(compute.workers, compute.scheduler) as workers,
        closing(blueprint),
        compile_progress(say),
        Console(stderr=True).status("Simulating"),
    ):
        yield workers


def answer(
    blueprint: Blueprint, time: float, found: WhatIf | Advice | Plan, lines: Iterable[str] | None
) -> None:
    """As JSON, where there are no `lines`."""
    if lines is None:
        print(json.dumps({"twin": blueprint.name, "time": iso(time), **asdict(found)}, allow_nan=False))
    else:
        print(*lines, sep="\n")
    for note in found.notes:
        say(f"note: {note}")
