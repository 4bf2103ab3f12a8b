"""`twin retrain`."""

from typing import Annotated

import typer

from twin.app.commands.options import DEFAULT_CONFIG, Config, TwinName
from twin.app.daemon.control import ask


def command(
    submodel: Annotated[
        str | None, typer.Argument(metavar="[SUBMODEL]", help="Left out: all of them.")
    ] = None,
    config: Config = DEFAULT_CONFIG,
    twin: TwinName = None,
) -> None:
    print(ask(config, twin, "retrain", submodel))
