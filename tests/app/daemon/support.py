"""A small twin, its snapshots, and what it should make of them."""

import itertools
import json
import random
import subprocess
import sys
import time
from contextlib import contextmanager
from importlib import import_module

import typer
from typer.testing import CliRunner

from tests.servers import DEADLINE, Listener, Scrape, eventually, get
from twin.app.daemon.daemon import Daemon
from twin.app.demo.centre import Demand, DemoCentre, Team
from twin.backtests.run import Backtest
from twin.core.results import to_json
from twin.experiments.workers import Workers
from twin.ingest.messages import read_snapshot
from twin.ingest.settings_file import load_settings
from twin.store.claim import claim
from twin.store.journal import Arrival
from twin.store.store import Store

START = 1_704_067_200.0  # 2024-01-01
EPOCH = 1800
TOPIC = "twin/support/snapshot"
KPI = "mean_wait_seconds"

FROZEN = 'retrain = { schedule = "never", on_drift = false }'
EVERYTHING = f"""
{FROZEN}
drift.tolerance.mean_wait_seconds = 1
limits.mean_wait_seconds = {{ lower = 1, upper = 60 }}
quantiles = ["mean_wait_seconds.p90"]
targets.mean_wait_seconds.at_most = 60
scenarios.one_more = ["state.agents.general += 1"]
submodels.choice = {{ kind = "classifier", choices = ["a", "b"], features = ["size"] }}
submodels.weight = {{ kind = "regressor", features = ["size"] }}
submodels.pair = {{ kind = "copula", parts = {{ first = "gamma", second = "gamma" }} }}
submodels.pause = {{ kind = "empirical", periods = ["08:00", "17:00"] }}
"""
SMALL_DESIGN = "{ instances = 8, stacks = 1, replications = 4 }"
_TWIN = """
[twins.{name}]
model = "contact_center"
kpis = ["mean_wait_seconds"]
design = {design}
system.groups.general.skills = ["regular"]
system.classes.regular = {{ arrivals = "calls", service = "handling", patience = "patience" }}
submodels.calls = {{ kind = "poisson", profile = "constant" }}
submodels.handling.kind = "gamma"
submodels.patience.kind = "exponential"
{more}
"""


def write_config(folder, broker=None, *, process="", twins=None, http_port=0, design=SMALL_DESIGN):
    """`process` holds dotted keys of the process's sections; `twins` gives each twin's further lines."""
    lines = [
        f'mqtt.url = "{broker.url}"' if broker else 'mqtt.listen = "127.0.0.1:0"',
        f'http.listen = "127.0.0.1:{http_port}"',
        process,
        *(
            _TWIN.format(name=name, more=more, design=design)
            for name, more in (twins or {"support": ""}).items()
        ),
    ]
    (path := folder / "config.toml").write_text("\n".join(lines))
    return path


def snapshots(count, **options):
    return list(itertools.islice(endless_snapshots(**options), count))


def endless_snapshots(*, slower_from=None, start=START):
    """Of six agents, whose service takes twice as long from the epoch `slower_from` on."""
    demand = Demand(
        lambda _: 1 / 50, 1 / 50, lambda rng: rng.gammavariate(2, 135), lambda rng: rng.expovariate(1 / 300)
    )
    centre = DemoCentre({"regular": demand}, {"general": Team(6, {"regular": 0})}, start, seed=1)
    centre.run(4 * EPOCH)
    for epoch in itertools.count():
        if epoch == slower_from:
            demand.service = lambda rng: rng.gammavariate(2, 270)
        # The first is long, so that it holds enough to warm up on.
        yield centre.run(EPOCH if epoch else 8 * EPOCH)


def with_further_observations(messages):
    """For the submodels of `EVERYTHING` that the centre itself does not use."""
    rng = random.Random(1)
    for message in messages:
        sizes = [rng.uniform(1, 9) for _ in range(20)]
        message["observations"] |= {
            "choice": [{"size": size, "choice": "ab"[size + rng.gauss(0, 2) > 5]} for size in sizes],
            "weight": [{"size": size, "value": 2 * size + rng.gauss(0, 1)} for size in sizes],
            "pair": [{"first": size, "second": size + rng.expovariate(1)} for size in sizes],
            "pause": sizes,
        }
    return messages


def undisturbed(config, messages, twin="support"):
    """The results and the events of a run with no daemon, broker or store."""
    blueprint = load_settings(config).twins[twin]
    with Workers(1) as workers:
        run = Backtest.start(blueprint, workers)
        results = [run.take(read_snapshot(json.dumps(each), blueprint)) for each in messages]
    return [[json.loads(to_json(each)) for each in records if each] for records in (results, run.events)]


def backtest(config, messages, twin="support"):
    return undisturbed(config, messages, twin)[0]


def store_directly(config, messages, twin="support"):
    """As a backlog that a daemon stored and did not get to."""
    settings = load_settings(config)
    folder, payloads = settings.daemon.storage.dir, [json.dumps(each).encode() for each in messages]
    times = [read_snapshot(each, settings.twins[twin]).time for each in payloads]
    with claim(folder), Store(folder, "own") as store:
        store.journal.take_in(
            [Arrival(twin, at, time.time(), each, 0) for at, each in zip(times, payloads, strict=True)]
        )


def in_process(*arguments, config):
    """The output of a command, which raises its errors. It spares the seconds that a new process takes."""
    application = typer.Typer()
    module = "import_log" if arguments[0] == "import" else arguments[0]
    application.command()(import_module(f"twin.app.commands.{module}").command)
    words = [*map(str, arguments[1:]), "-c", str(config)]
    return CliRunner().invoke(application, words, catch_exceptions=False).stdout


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
