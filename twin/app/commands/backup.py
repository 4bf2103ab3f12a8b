"""`twin backup`."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from twin.app.commands.options import DEFAULT_CONFIG, Config
from twin.ingest.settings_file import load_settings
from twin.store.database import Database


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to; it can serve as a storage.dir.")],
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Copy the store as it is at one moment, whether or not the daemon is running."""
    with closing(Database(load_settings(config).daemon.storage.dir, "read")) as database:
        print(database.copy_to(folder))
