"""`twin retrain`."""

from typing import Annotated

import typer

from twin.app.commands.options import DEFAULT_CONFIG, Config, TwinName
from twin.app.daemon.control import ask
from twin.ingest.settings_file import load_settings


def command(
    submodel: Annotated[
        str | None, typer.Argument(metavar="[SUBMODEL]", help="Left out: all of them.")
    ] = None,
    config: Config = DEFAULT_CONFIG,
    twin: TwinName = None,
) -> None:
    """Have the running daemon fit a challenger now. It is promoted only if it predicts better."""
    settings = load_settings(config)
    print(ask(settings, settings.one(twin).name, "retrain", submodel))
