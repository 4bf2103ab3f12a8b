"""What the commands share: common options and the progress bar."""

import sys
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

DEFAULT_CONFIG = Path("config.toml")
Config = Annotated[Path, typer.Option("--config", "-c", metavar="FILE", help="The settings file.")]
TwinName = Annotated[
    str | None, typer.Option("--twin", metavar="NAME", help="Which twin, where the settings hold several.")
]


def say(text: str) -> None:
    print(text, file=sys.stderr)


def progress_bar() -> Progress:
    """A bar on stderr, shown only on a terminal."""
    console = Console(stderr=True)
    return Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    )
