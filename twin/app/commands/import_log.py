"""`twin import`: an event log to snapshots."""

import hashlib
import signal
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Annotated

import typer

from connectors.text import STDIN
from twin.app.commands.options import DEFAULT_CONFIG, Config, TwinName, say
from twin.app.commands.output import progress_bar
from twin.app.daemon.clients import publisher
from twin.core.clock import iso
from twin.core.errors import InputError
from twin.ingest.logs.follower import Follower, load_bookmark, save_bookmark
from twin.ingest.logs.importer import Importer
from twin.ingest.logs.whole_log import WholeLog
from twin.ingest.messages import topic_of
from twin.ingest.roster import check_roster
from twin.ingest.settings_file import Settings, load_settings
from twin.models.blueprint import Blueprint

_POLL_SECONDS = 0.25
_SAVE_SECONDS = 5.0

Send = Callable[[Iterable[str]], None]


def command(
    logs: Annotated[
        list[Path],
        typer.Argument(
            metavar="LOG...", help="CSV, xlsx, JSON, XES or a phone system's log; - is standard input."
        ),
    ],
    config: Config = DEFAULT_CONFIG,
    twin: TwinName = None,
    follow: Annotated[bool, typer.Option("--follow", help="Keep reading as the log grows.")] = False,
    publish: Annotated[bool, typer.Option("--publish", help="Send over MQTT, not to stdout.")] = False,
    roster: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write this roster into each snapshot; by default the twin's own."),
    ] = None,
) -> None:
    settings = load_settings(config)
    blueprint = settings.one(twin)
    if roster:
        blueprint = blueprint.with_settings(roster=roster)
    check_roster(blueprint)
    importer = Importer(blueprint)
    if follow and STDIN in logs:
        raise InputError("--follow needs the path of a file, not standard input")
    output = _published(settings, blueprint, follow) if publish else nullcontext(_print)
    if not follow:
        with output as send:
            _import(importer, logs, send)
        return
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # The interruption passes through the publisher, which otherwise would wait for an absent broker.
    with suppress(KeyboardInterrupt), output as send:
        _follow(importer, logs, send, _bookmark_path(settings, blueprint, logs) if publish else None)


def _print(lines: Iterable[str]) -> None:
    sys.stdout.writelines(f"{line}\n" for line in lines)
    sys.stdout.flush()


@contextmanager
def _published(settings: Settings, blueprint: Blueprint, for_ever: bool) -> Iterator[Send]:
    topic = topic_of(blueprint, settings.daemon.mqtt.prefix)
    with publisher(settings.daemon, patience=None) if for_ever else publisher(settings.daemon) as broker:

        def send(lines: Iterable[str]) -> None:
            for line in lines:
                broker.publish(topic, line)
            broker.flush()

        yield send


def _import(importer: Importer, logs: list[Path], send: Send) -> None:
    with closing(WholeLog(importer)) as log:
        with progress_bar() as bar:
            for path in bar.track(logs, description="Reading"):
                log.read(path)
            if not log.rows:
                raise InputError(f"{', '.join(map(str, logs))}: there are no rows to import")
            send(bar.track(log.lines(), description="Snapshots"))
        for line in log.account():
            say(line)
    twin_settings = importer.blueprint.settings
    for line in importer.roster_lapses.lines(twin_settings):
        say(f"{twin_settings.roster}: {line}")


def _bookmark_path(settings: Settings, blueprint: Blueprint, logs: list[Path]) -> Path:
    paths = hashlib.sha256(b"\0".join(sorted(bytes(path.absolute()) for path in logs))).hexdigest()
    return settings.daemon.storage.dir / f"import-{blueprint.name}-{paths[:8]}.json"


def _follow(importer: Importer, logs: list[Path], send: Send, bookmark: Path | None) -> None:
    """Follow logs until Ctrl-C or SIGTERM. It sends before it bookmarks, so a restart can only repeat."""
    for path in logs:
        if not path.exists():
            say(f"{path} does not exist; waiting for it")
    paths = [path.absolute() for path in logs]
    unsaved, saved_at, problems_told = None, 0.0, 0
    with closing(Follower(importer, paths, load_bookmark(bookmark) if bookmark else None)) as follower:
        try:
            while True:
                grew = follower.read(time.time())
                if lines := follower.due(time.time()):
                    send(lines)
                    problems = list(importer.roster_lapses.problems)
                    for problem in problems[problems_told:]:
                        say(f"{importer.blueprint.settings.roster}: {problem}")
                    problems_told = len(problems)
                    if bookmark:
                        say(f"published {len(lines):,}, up to {iso(follower.last_snapshot or 0)}")
                if grew or lines:
                    unsaved = follower.bookmark()
                if bookmark and unsaved and (lines or time.monotonic() > saved_at + _SAVE_SECONDS):
                    save_bookmark(bookmark, unsaved)
                    unsaved, saved_at = None, time.monotonic()
                time.sleep(_POLL_SECONDS)
        except KeyboardInterrupt:
            if bookmark and unsaved:
                save_bookmark(bookmark, unsaved)
            raise
