"""The demo's run: a real daemon and broker, fed by the story over MQTT."""

import json
import socket
import time
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from threading import Event

from rich.text import Text

from twin.app.daemon.clients import publisher
from twin.app.daemon.daemon import Daemon
from twin.app.demo import narration, story
from twin.core.errors import TwinError
from twin.ingest.settings_file import Settings, settings_from
from twin.numerics.compile_progress import compile_progress
from twin.report.tables import show, table
from twin.settings.daemon import Address, DaemonSettings

_EVENTS_READ = 32


def demo_settings(folder: Path, given: DaemonSettings | None, listen: str | None, pace: float) -> Settings:
    """Make settings for the story's twin, stored in `folder`. A taken port gives way to a free one."""
    usual = DaemonSettings()
    settings = settings_from(
        {
            "mqtt": {"listen": _this_or_free(usual.mqtt.listen)},
            "http": {"listen": listen or _this_or_free(usual.http.listen)},
            "storage": {"dir": str(folder)},
            "logging": {"level": "error"},
            "twins": {story.NAME: {**story.TWIN, "stale_after": 60 + 3 * pace}},
        },
        Path("twin demo"),
    )
    daemon = settings.daemon
    if given is not None:
        # Never another broker or a webhook: made-up alarms must not reach real people.
        http = given.http.model_copy(update={"listen": daemon.http.listen}) if listen else given.http
        mqtt = given.mqtt if given.mqtt.embedded else daemon.mqtt
        daemon = daemon.model_copy(update={"http": http, "mqtt": mqtt, "compute": given.compute})
    return replace(settings, daemon=daemon)


def _this_or_free(address: Address) -> str:
    try:
        socket.create_server(address).close()
    except OSError:
        address = Address(address.host, 0)
    return str(address)


def play(settings: Settings, phases: Iterable[story.Phase], pace: float, stop: Event) -> None:
    """Play one phase every `pace` seconds, until they or `stop` end it."""
    prefix = settings.daemon.mqtt.prefix
    with (
        compile_progress(lambda line: show(Text(line, "dim"))),
        Daemon(settings) as daemon,
        publisher(settings.daemon, broker=daemon.broker) as feed,
    ):
        daemon.wait_until_ready()
        places = {
            "Status page": f"{daemon.url}/",
            "Metrics": f"{daemon.url}/metrics",
            "MQTT": f"{daemon.broker}, topics {prefix}/{story.NAME}/#",
        }
        show(
            "A simulated contact centre reports every half hour of its time. Ctrl-C stops it.\n",
            table((), places.items(), align="<", indent=2),
            "",
            narration.HEADING,
        )
        told: set[str] = set()
        lookout = narration.Lookout(settings.twins[story.NAME].settings)
        for phase in phases:
            due = time.monotonic() + pace
            if phase.time > time.time():
                show("The centre's clock has caught up with yours, so the demo ends here.")
                return
            feed.publish(f"{prefix}/{story.NAME}/snapshot", json.dumps(phase.snapshot))
            if not _await_epoch(daemon, phase.time, stop):
                return
            events = daemon.store.history.recent_events(story.NAME, _EVENTS_READ)
            untold = [event for event in events if event.id not in told]
            standing = daemon.statuses()[story.NAME].standing
            show(*narration.lines(standing, untold), *lookout.lines(standing))
            told = {event.id for event in events}
            if phase.news:
                show(Text(phase.news, "bold yellow"))
            if stop.wait(max(due - time.monotonic(), 0)):
                return


def _await_epoch(daemon: Daemon, snapshot_time: float, stop: Event) -> bool:
    while ((status := daemon.statuses()[story.NAME]).standing.time or 0) < snapshot_time:
        if status.problem:
            raise TwinError(status.problem)
        if stop.wait(0.01):
            return False
    return True
