"""What `metamodel`, `compare` and `assess` share."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated

import typer

from twin.app.commands.loading import open_twin
from twin.core.errors import InputError, suggest
from twin.core.snapshot import Snapshot
from twin.experiments.setup import Setup
from twin.ingest.settings_file import Settings
from twin.models.blueprint import Blueprint

Kpis = Annotated[
    list[str] | None, typer.Option("--kpi", metavar="NAME", help="Only this KPI. May be repeated.")
]


@contextmanager
def open_study(
    settings: Settings, blueprint: Blueprint, snapshots: list[Snapshot], kpis: Sequence[str] | None
) -> Iterator[Setup]:
    """Set up the twin at its latest snapshot, with only these KPIs if any are named."""
    known = blueprint.settings.kpis
    for kpi in kpis or ():
        if kpi not in known:
            raise InputError(f"--kpi: {kpi!r} is not one of {blueprint.name}'s KPIs; {suggest(kpi, known)}")
    with open_twin(settings, blueprint, snapshots) as setup:
        yield setup.with_settings(kpis=list(dict.fromkeys(kpis or known)))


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
