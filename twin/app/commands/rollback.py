"""`twin rollback`."""

from typing import Annotated

import typer

from twin.app.commands.options import DEFAULT_CONFIG, Config, TwinName
from twin.app.daemon.control import ask


def command(
    submodel: Annotated[str, typer.Argument(metavar="SUBMODEL", help="Which submodel.")],
    version: Annotated[
        int | None,
        typer.Option(
            "--version", metavar="N", min=1, max=2**31, help="Left out: the one before the present."
        ),
    ] = None,
    config: Config = DEFAULT_CONFIG,
    twin: TwinName = None,
) -> None:
    print(ask(config, twin, "rollback", submodel, version))
