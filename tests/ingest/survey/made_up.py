"""Made-up systems with known truths, and the means to write their logs and run the commands on them."""

import heapq
import json
import random
import tomllib
from datetime import UTC, datetime, timedelta
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

from tests.ingest.support import run_twin, written

MONDAY = datetime(2026, 3, 16)


def at(seconds, form="%Y-%m-%d %H:%M:%S"):
    return "" if seconds is None else (MONDAY + timedelta(seconds=seconds)).strftime(form)


def arrivals(rng, gap, days, hours=(0, 24)):
    for day in range(days):
        time = 86_400 * day + 3600 * hours[0]
        while (time := time + rng.expovariate(1 / gap)) < 86_400 * day + 3600 * hours[1]:
            yield int(time)


@cache
def calls(days=2):
    """Six agents, 09:00 to 17:00. Of four kinds of call two are rare, and some callers ring again."""
    rng, free, found = random.Random(1), {f"Z{name}q": 0 for name in "abcdef"}, []
    for number, arrived in enumerate(arrivals(rng, 45, days, (9, 17))):
        agent = min(free, key=free.get)
        started, patience = max(arrived + 2, free[agent]), 3 + int(rng.expovariate(1 / 300))
        call = SimpleNamespace(
            id=70_000 + number,
            arrived=arrived,
            kind=rng.choices(["Sales", "Help desk", "Press", "Legal"], [50, 42, 5, 3])[0],
            caller=f"0171555{rng.randrange(1500):04}",
            rating=rng.randint(1, 5),
        )
        if started > arrived + patience:
            vars(call).update(started=None, ended=arrived + patience, agent="", wait=patience, talk=0)
        else:
            talk = 5 + int(rng.gammavariate(2, 110))
            vars(call).update(
                started=started, ended=started + talk, agent=agent, wait=started - arrived, talk=talk
            )
            free[agent] = started + talk + 10
        found.append(call)
    return found


@cache
def network(stations, gap, days, hours=(0, 24)):
    """The visits of an open network. A station is (name, servers, mean service, transport, ways)."""
    rng, visits = random.Random(2), []
    settings = {name: rest for name, *rest in stations}
    free = {name: [0] * servers for name, servers, *_ in stations}
    due = [(time, number, stations[0][0]) for number, time in enumerate(arrivals(rng, gap, days, hours))]
    while due:
        arrived, part, name = heapq.heappop(due)
        _, mean, transport, ways = settings[name]
        server = int(np.argmin(free[name]))
        started = max(arrived, free[name][server])
        free[name][server] = finished = started + 1 + int(rng.gammavariate(3, mean / 3))
        way = rng.choices(*zip(*ways, strict=True))[0]
        visits.append(
            SimpleNamespace(
                part=f"P-{part:05}",
                station=name,
                server=f"{name[0]}{server}",
                arrived=arrived,
                started=started,
                finished=finished,
                way=way,
                age=rng.randint(18, 90),
                sex=rng.choice("FM"),
            )
        )
        if way != "exit":
            heapq.heappush(due, (finished + transport, part, way))
    return visits


def table(rows, columns, *, header=True, mark=","):
    """Write rows as CSV. `columns` maps each header to what gives its cell."""
    lines = [[str(cell(row)) for cell in columns.values()] for row in rows]
    return "\n".join(mark.join(each) for each in [list(columns)] * header + lines) + "\n"


def seconds_of(snapshot):
    return (datetime.fromisoformat(snapshot["time"]) - MONDAY.replace(tzinfo=UTC)).total_seconds()


@pytest.fixture
def surveyed(capsys, tmp_path):
    """Runs `twin init --from` and `twin import`. Gives the settings, the snapshots and what was said."""

    def run(content, *flags):
        log = content if hasattr(content, "exists") else written(tmp_path / "log", content)
        code, found, said = run_twin(capsys, "init", "--from", log, tmp_path / "my twin", *flags)
        assert code == 0, said
        config = tmp_path / "my twin/config.toml"
        code, lines, remarks = run_twin(capsys, "import", "-c", config, log)
        assert code == 0, remarks
        return SimpleNamespace(
            config=config,
            twin=tomllib.loads(config.read_text())["twins"]["my_twin"],
            snapshots=[json.loads(line) for line in lines.splitlines()],
            lines=lines,
            found=" ".join(found.split()),
            everything=config.read_text() + found + said + lines + remarks,
        )

    return run
