"""What the commands share: common options, and remarks on stderr."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from twin.core.errors import InputError

DEFAULT_CONFIG = Path("config.toml")
Config = Annotated[Path, typer.Option("--config", "-c", metavar="FILE", help="The settings file.")]
TwinName = Annotated[
    str | None, typer.Option("--twin", metavar="NAME", help="Which twin, where the settings hold several.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
SnapshotFile = Annotated[
    Path | None,
    typer.Option(
        "--snapshot", metavar="FILE", help="Start from the latest snapshot in this file, not in the store."
    ),
]
StoredFits = Annotated[
    bool,
    typer.Option("--stored-fits", help="With --snapshot: use the fits and the recalibration in the store."),
]
Kpis = Annotated[
    list[str] | None, typer.Option("--kpi", metavar="NAME", help="Only this KPI. May be repeated.")
]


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


def say(text: str) -> None:
    print(text, file=sys.stderr)
