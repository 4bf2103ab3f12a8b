"""`twin demo`."""

import signal
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event, Thread
from typing import Annotated

import typer


def command(
    listen: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Where the page is served. Port 0 is any free one."),
    ] = None,
    pace: Annotated[float, typer.Option(min=0, max=3600, help="Seconds of your time an epoch.")] = 1.0,
    epochs: Annotated[int | None, typer.Option(min=1, help="Stop after so many epochs.")] = None,
    config: Annotated[
        Path | None,
        typer.Option(
            "--config", "-c", metavar="FILE", help="Take the addresses and cores from these settings."
        ),
    ] = None,
) -> None:
    stop = Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        # A handler may interrupt the main thread while that holds the event's lock.
        signal.signal(number, lambda *_: Thread(target=stop.set).start())
    # These imports take seconds, in which a signal must not kill the process.
    from twin.app.daemon.logs import configure_logging
    from twin.app.demo.stage import demo_settings, play
    from twin.app.demo.story import phases
    from twin.ingest.settings_file import load_settings

    with TemporaryDirectory(prefix="twin-demo-") as folder:
        settings = demo_settings(Path(folder), load_settings(config).daemon if config else None, listen, pace)
        configure_logging(settings.daemon.logging)
        play(settings, islice(phases(), epochs), pace, stop)
