"""What a running daemon uses, as Linux tells it, and how to feed it."""

import json
import os
import re
import time
from pathlib import Path

from twin.app.daemon.clients import publisher
from twin.settings.daemon import DaemonSettings
from twin.store.store import Store


def _family(daemon):
    """The daemon and its children, the embedded broker among them."""
    own = Path("/proc", str(daemon.process.pid))
    return [
        own,
        *(Path("/proc", pid) for task in own.glob("task/*/children") for pid in task.read_text().split()),
    ]


def megabytes(daemon, *, peak=False, children=True):
    field = "VmHWM" if peak else "VmRSS"
    processes = _family(daemon)[: None if children else 1]
    return (
        sum(int(re.search(rf"{field}:\s+(\d+)", (each / "status").read_text())[1]) for each in processes)
        * 1024e-6
    )


def cpu_seconds(daemon):
    """Of the daemon's own process."""
    fields = Path("/proc", str(daemon.process.pid), "stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def feed(daemon, twins, messages):
    with publisher(DaemonSettings(mqtt={"url": "embedded", "listen": daemon.broker_port})) as client:
        for message in messages:
            for twin in twins:
                client.publish(f"twin/{twin}/snapshot", json.dumps(message))


def await_tally(daemon, column, count, pause=0.1):
    """Wait until the twins' tallies reach that sum. It reads the store, as scrapes cost the daemon time."""
    with Store(daemon.store) as store:
        while store.database.rows(f"SELECT total({column}) FROM tallies")[0][0] < count:
            assert daemon.process.poll() is None, daemon.log
            time.sleep(pause)
