"""What `metamodel`, `compare` and `assess` share."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from twin.blueprint import Blueprint
from twin.commands.asking import say
from twin.compute import Workers
from twin.daemon.compiling import compile_progress
from twin.decisions.loading import Loaded, load_twin
from twin.errors import InputError, suggest
from twin.settings.load import Settings

Kpis = Annotated[
    list[str] | None, typer.Option("--kpi", metavar="NAME", help="Only this KPI. May be repeated.")
]


def changed(blueprint: Blueprint, **settings: object) -> Blueprint:
    return replace(blueprint, settings=blueprint.settings.model_copy(update=settings))


@contextmanager
def opened(
    settings: Settings, blueprint: Blueprint, snapshots: Path | None, kpis: Sequence[str] | None
) -> Iterator[tuple[Blueprint, Loaded, Workers]]:
    """The twin with only those KPIs, if any are named, and what it knows at its latest snapshot."""
    known, compute = blueprint.settings.kpis, settings.daemon.compute
    for kpi in kpis or ():
        if kpi not in known:
            raise InputError(f"--kpi: {kpi!r} is not one of {blueprint.name}'s KPIs; {suggest(kpi, known)}")
    with Workers(compute.workers, compute.scheduler) as workers, closing(blueprint), compile_progress(say):
        loaded = load_twin(settings, blueprint, snapshots, say)
        yield changed(blueprint, kpis=list(dict.fromkeys(kpis or known))), loaded, workers


def assignments(flag: str, texts: Iterable[str], example: str) -> dict[str, str]:
    found = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.partition("="))
        if not (name and value):
            raise InputError(f"{flag}: {text!r} is not NAME=VALUE; write it like {example}")
        if name in found:
            raise InputError(f"{flag}: {name} is given twice; remove one")
        found[name] = value
    return found
