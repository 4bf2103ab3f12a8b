"""What the commands share: common options, and remarks on stderr."""

import sys
from pathlib import Path
from typing import Annotated

import typer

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


def say(text: str) -> None:
    print(text, file=sys.stderr)
