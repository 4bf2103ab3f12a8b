"""`twin replay`: publish a file of snapshots."""

import itertools
import math
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Annotated

import typer

from twin.app.commands.options import DEFAULT_CONFIG, Config, TwinName, say
from twin.app.commands.output import progress_bar
from twin.app.daemon.clients import publisher
from twin.core.errors import InputError
from twin.ingest.messages import topic_of
from twin.ingest.settings_file import load_settings
from twin.ingest.snapshot_files import Line, count_lines, read_snapshot_file
from twin.reading.sheets import source_name

_EXAMPLES = 5


def command(
    snapshots: Annotated[
        Path, typer.Argument(metavar="SNAPSHOTS", help="One snapshot a line; - is standard input.")
    ],
    config: Config = DEFAULT_CONFIG,
    twin: TwinName = None,
    speed: Annotated[
        float,
        typer.Option(
            metavar="FACTOR",
            help="1 is real time, 60 an hour a minute; 0 is as fast as the broker acknowledges.",
        ),
    ] = 0,
) -> None:
    if not speed >= 0:
        raise InputError(f"--speed: {speed:g} is not a speed; write 0 or more, such as 60")
    settings = load_settings(config)
    topics = {name: topic_of(each, settings.daemon.mqtt.prefix) for name, each in settings.twins.items()}
    skipped = _Skipped()
    lines = skipped.sift(read_snapshot_file(snapshots, settings, twin))
    if (first := next(lines, None)) is None:
        whose = f" of {twin!r}" if twin else ""
        raise InputError(f"{source_name(snapshots)}: there is no snapshot{whose} to publish{skipped}")
    sent = 0
    with publisher(settings.daemon) as broker, progress_bar() as bar:
        task = bar.add_task("Publishing", total=count_lines(snapshots))
        for line in paced(itertools.chain([first], lines), speed):
            broker.publish(topics[line.twin or ""], line.payload)
            bar.update(task, completed=line.number)
            sent += 1
    say(f"published {sent:,} snapshots{skipped}")


class _Skipped:
    """A count of the lines that hold no snapshot, with the first few reasons."""

    def __init__(self) -> None:
        self._count = 0
        self._examples = ""

    def sift(self, lines: Iterable[Line]) -> Iterator[Line]:
        for line in lines:
            if line.snapshot:
                yield line
                continue
            self._count += 1
            if self._count <= _EXAMPLES:
                self._examples += f"\n  line {line.number}: {line.problem}"

    def __str__(self) -> str:
        return f"; skipped {self._count:,} lines{self._examples}" if self._count else ""


def paced(
    lines: Iterable[Line],
    speed: float,
    clock: Callable[[], float] = time.monotonic,
    sleep: Callable[[float], None] = time.sleep,
) -> Iterator[Line]:
    """Yield each line when it is due, measured from the first so that delays do not add up."""
    began = origin = math.nan
    for line in lines:
        if speed and line.snapshot:
            if math.isnan(origin):
                began, origin = clock(), line.snapshot.time
            sleep(max(0.0, began + (line.snapshot.time - origin) / speed - clock()))
        yield line
