"""A small twin for the readers, and ways to look at what they read."""

import json
import sys
import tomllib
from datetime import datetime
from pathlib import Path

from hypothesis import HealthCheck, settings

from twin.app.commands import main
from twin.ingest.messages import read_snapshot
from twin.ingest.settings_file import settings_from

# The same examples on every run, and none kept between runs.
seeded = settings(derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck))

# In 2024 Berlin's clocks went from 02:00 to 03:00 on 31 March, and from 03:00 to 02:00 on 27 October.
TWIN = """
[twins.support]
model = "contact_center"
timezone = "Europe/Berlin"
kpis = ["mean_wait_seconds", "regular.abandon_ratio"]
system.groups.general.skills = ["regular"]
system.classes.regular = { arrivals = "calls", service = "handling", patience = "patience" }
submodels.calls.kind = "poisson"
submodels.handling.kind = "gamma"
submodels.patience.kind = "exponential"
"""
SECOND_CLASS = """
system.groups.experts.skills = ["urgent", "regular"]
system.classes.urgent = { arrivals = "urgent_calls", service = "urgent_handling" }
submodels.urgent_calls.kind = "poisson"
submodels.urgent_handling.kind = "gamma"
"""


def settings_with(more="", folder=Path()):
    """`more` holds further dotted keys of the twin."""
    return settings_from(tomllib.loads(TWIN + more), folder / "config.toml")


def blueprint(more="", folder=Path()):
    return settings_with(more, folder).one(None)


def written(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def unix(text):
    return datetime.fromisoformat(text).timestamp()


def message(**changes):
    return {
        "time": "2024-03-04T09:30:00Z",
        "state": {
            "agents": {"general": 6},
            "waiting": [{"class": "regular", "waited": 35.0}],
            "in_service": [{"class": "regular", "group": "general", "elapsed": 80.0}],
        },
        "kpis": {"mean_wait_seconds": 41.0},
        "observations": {
            "calls": [{"start": "2024-03-04T09:00:00Z", "end": "2024-03-04T09:30:00Z", "count": 44}],
            "handling": [212.0, 95.5],
            "patience": [{"value": 60.0, "censored": False}, {"value": 12.0, "censored": True}],
        },
    } | changes


def contacts(group):
    """(class, group, seconds spent or None) for each."""
    spent = [None if each != each else each for each in group.spent.tolist()]
    return list(zip(group.classes.tolist(), group.groups.tolist(), spent, strict=True))


def plain(snapshot):
    state = snapshot.state
    return {
        "time": snapshot.time,
        "agents": state.agents.tolist(),
        "waiting": contacts(state.waiting),
        "in_service": contacts(state.in_service),
        "kpis": dict(snapshot.kpis),
        "observations": {name: rows.values.tolist() for name, rows in snapshot.observations.items()},
    }


def read(payload, twin=None, near=None):
    payload = payload if isinstance(payload, bytes | str) else json.dumps(payload)
    return plain(read_snapshot(payload, twin or _USUAL, near))


def run_twin(capsys, *arguments):
    """The command line, in this process. Returns the exit code, stdout and stderr."""
    before, sys.argv = sys.argv, ["twin", *map(str, arguments)]
    try:
        main()
    except SystemExit as ending:
        return ending.code, *capsys.readouterr()
    finally:
        sys.argv = before
    raise AssertionError("the command line always exits")


_USUAL = blueprint()
