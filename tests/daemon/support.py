"""A small twin, its snapshots, and what it should make of them."""

import json
import subprocess
import sys
from contextlib import contextmanager

from tests.servers import DEADLINE, Listener, Scrape, eventually, get
from twin.backtest.run import Backtest
from twin.compute import Workers
from twin.daemon.daemon import Daemon
from twin.demo.centre import Centre, Demand, Team
from twin.reading.messages import read_snapshot
from twin.results import to_json
from twin.settings.load import load_settings

START = 1_704_067_200.0  # 2024-01-01
EPOCH = 1800
TOPIC = "twin/support/snapshot"
KPI = "mean_wait_seconds"

_TWIN = """
[twins.{name}]
model = "contact_center"
kpis = ["mean_wait_seconds"]
design = {{ instances = 8, stacks = 1, replications = 4 }}
system.groups.general.skills = ["regular"]
system.classes.regular = {{ arrivals = "calls", service = "handling", patience = "patience" }}
submodels.calls = {{ kind = "poisson", profile = "constant" }}
submodels.handling.kind = "gamma"
submodels.patience.kind = "exponential"
{more}
"""


def write_config(folder, broker=None, *, process="", twins=None, http_port=0):
    """`process` holds dotted keys of the process's sections; `twins` gives each twin's further lines."""
    lines = [
        f'mqtt.url = "{broker.url}"' if broker else 'mqtt.listen = "127.0.0.1:0"',
        f'http.listen = "127.0.0.1:{http_port}"',
        process,
        *(_TWIN.format(name=name, more=more) for name, more in (twins or {"support": ""}).items()),
    ]
    (path := folder / "config.toml").write_text("\n".join(lines))
    return path


def snapshots(count, *, slower_from=None, start=START):
    """Of six agents, whose service takes twice as long from the epoch `slower_from` on."""
    demand = Demand(
        lambda _: 1 / 50, 1 / 50, lambda rng: rng.gammavariate(2, 135), lambda rng: rng.expovariate(1 / 300)
    )
    centre = Centre({"regular": demand}, {"general": Team(6, {"regular": 0})}, start, seed=1)
    centre.run(4 * EPOCH)
    made = []
    for epoch in range(count):
        if epoch == slower_from:
            demand.service = lambda rng: rng.gammavariate(2, 270)
        # The first is long, so that it holds enough to warm up on.
        made.append(centre.run(EPOCH if made else 8 * EPOCH))
    return made


def backtest(config, messages, twin="support"):
    """The results of an undisturbed run with no daemon, broker or store."""
    blueprint = load_settings(config).twins[twin]
    with Workers(1) as workers:
        run = Backtest.start(blueprint, workers)
        results = [run.take(read_snapshot(json.dumps(each), blueprint)) for each in messages]
    return [json.loads(to_json(each)) for each in results if each]


def twin_command(*arguments, config, before=()):
    command = [*before, sys.executable, "-m", "twin", *map(str, arguments), "-c", config]
    return subprocess.run(command, capture_output=True, text=True, timeout=DEADLINE)


def stored(store, table="results", twin="support"):
    return [json.loads(body) for body in store.history.all_published(table, twin)]


@contextmanager
def running(config):
    """A ready daemon in this process, and a client of its broker."""
    with Daemon(load_settings(config)) as daemon:
        daemon.wait_until_ready(DEADLINE)
        with Listener(daemon.broker.port) as client:
            yield daemon, client


def scrape(daemon):
    return Scrape(get(f"{daemon.url}/metrics")[1])


def worked_off(daemon, count, twin="support"):
    """Wait until the twin has dealt with that many snapshots. Returns a scrape."""
    eventually(lambda: daemon.statuses()[twin].progress.done >= count, explain=daemon.problems)
    return scrape(daemon)
