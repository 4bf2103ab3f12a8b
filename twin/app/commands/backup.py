"""`twin backup`."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from twin.app.commands.options import DEFAULT_CONFIG, Config
from twin.settings.file import load_daemon_settings
from twin.store.database import Database


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to; it can serve as a storage.dir.")],
    config: Config = DEFAULT_CONFIG,
) -> None:
    with closing(Database(load_daemon_settings(config).daemon.storage.dir, "read")) as database:
        print(database.copy_to(folder))
