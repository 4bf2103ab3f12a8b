"""A whole epoch of the daemon on the reference workload: beside SimPy, and on two cores beside one."""

import json
import tempfile
import time
from contextlib import ExitStack
from dataclasses import replace
from itertools import cycle
from pathlib import Path

import numpy as np
from scipy import stats

from benchmarks import rivals
from benchmarks.intervals import Trial
from benchmarks.systems import EPOCH, FROZEN, System, exponential, steady
from twin.app.daemon.clients import publisher
from twin.app.daemon.daemon import Daemon
from twin.app.demo.centre import Team
from twin.experiments.workers import Workers
from twin.ingest.settings_file import settings_from

CLASSES = ("a", "b")
REFERENCE = System(
    "reference",
    {
        name: steady(gap, exponential(service), exponential(rivals.PATIENCE))
        for name, gap, service in zip(CLASSES, rivals.GAPS, rivals.SERVICES, strict=True)
    },
    {"all": Team(rivals.AGENTS, dict.fromkeys(CLASSES, 0))},
    {
        f"{name}_{what}": "poisson" if what == "calls" else "exponential"
        for name in CLASSES
        for what in ("calls", "handling", "patience")
    },
    "mean_wait_seconds",
)
STATE = {
    "agents": {"all": rivals.AGENTS},
    "waiting": [{"class": CLASSES[at % 2], "waited": each} for at, each in enumerate(rivals.WAITED)],
    "in_service": [{"class": CLASSES[at % 2], "group": "all", "elapsed": 0} for at in range(rivals.AGENTS)],
}
# The monitors and the recalibration keep 1,000 epochs, and cost most once they are full.
HISTORY, SETTLING, ROUNDS, EPOCHS_A_ROUND = 1000, 48, 9, 10
# How many snapshots may be unfinished at once. A burst makes the daemon hold its twins back for 0.1 s.
FEEDS = {"in bursts": EPOCHS_A_ROUND, "three at a time": 3, "one at a time": 1}


def messages(count):
    """Each starts from the reference state, and reports an outcome of that state."""
    centre = REFERENCE.centre(1, 1_700_000_000.0)
    for epoch in range(count):
        yield centre.run(EPOCH if epoch else 400 * EPOCH) | {
            "state": STATE,
            "kpis": REFERENCE.outcome(STATE, epoch),
        }


class Running:
    """A daemon in this process, with its embedded broker and a store of its own."""

    def __init__(self, stack, workers):
        self.folder, self.workers, self.sent = stack.enter_context(tempfile.TemporaryDirectory()), workers, 0
        self.daemon = stack.enter_context(Daemon(self.settings(design={"stacks": 1, "replications": 2})))
        self.daemon.wait_until_ready()
        self.feed = stack.enter_context(publisher(self.daemon.settings.daemon, broker=self.daemon.broker))

    def settings(self, **changes):
        submodels = {name: {"kind": kind} for name, kind in REFERENCE.kinds.items()}
        tables = {
            "mqtt": {"listen": "127.0.0.1:0"},
            "http": {"listen": "127.0.0.1:0"},
            "storage": {"dir": self.folder},
            "compute": {"workers": self.workers},
            "twins": {"reference": REFERENCE.tables(submodels=submodels, retrain=FROZEN, **changes)},
        }
        return settings_from(tables, Path("benchmark.toml"))

    def take(self, batch, at_once=np.inf):
        """The CPU and the wall time of an epoch, from publishing to the stored result."""
        began = np.array([time.process_time(), time.perf_counter()])
        for message in batch:
            self.wait_for(self.sent + 1 - at_once)
            self.feed.publish("twin/reference/snapshot", json.dumps(message))
            self.sent += 1
        self.wait_for(self.sent)
        return (np.array([time.process_time(), time.perf_counter()]) - began) / len(batch)

    def wait_for(self, done):
        while self.daemon.statuses()["reference"].progress.done < done:
            time.sleep(0.005)

    def results(self):
        return self.daemon.store.history.recent_results("reference", ROUNDS * EPOCHS_A_ROUND)


def with_error(values, digits=2):
    return f"{np.mean(values):,.{digits}f} ± {stats.sem(values):,.{digits}f}"


def simulation_alone():
    """Wall time on one core over that on two."""
    trial, ratios = Trial(REFERENCE, 5000, 1), []
    with Workers(1) as one, Workers(2) as two:
        for key in range(5 * ROUNDS):
            took, outputs = [], []
            for workers in (one, two):
                began = time.perf_counter()
                outputs.append(replace(trial.setup(STATE), key=key, workers=workers).run().values)
                took.append(time.perf_counter() - began)
            assert np.array_equal(*outputs, equal_nan=True)
            ratios.append(took[0] / took[1])
    return ratios


def main():
    run = list(messages(HISTORY + SETTLING + ROUNDS * len(FEEDS) * EPOCHS_A_ROUND))
    with ExitStack() as stack:
        one, two = Running(stack, 1), Running(stack, 2)
        for each in (one, two):
            each.take(run[:HISTORY])
            each.daemon.reload(each.settings())
            each.take(run[HISTORY : HISTORY + SETTLING])
        rounds, waits, gains = [], [], {feed: [] for feed in FEEDS}
        for start, feed in zip(range(HISTORY + SETTLING, len(run), EPOCHS_A_ROUND), cycle(FEEDS)):
            batch = run[start : start + EPOCHS_A_ROUND]
            cpu, wall = one.take(batch, FEEDS[feed])
            gains[feed].append(wall / two.take(batch, FEEDS[feed])[1])
            if feed == "in bursts":
                began = time.process_time()
                waits += list(rivals.with_simpy(400, start))
                rounds.append([400 / (time.process_time() - began), cpu])
        results = one.results()
        assert results == two.results()
    simpy, cpu = np.transpose(rounds)
    size = results[-1].design.configurations * results[-1].design.replications
    forecast = results[-1].kpis[REFERENCE.kpi]
    print(
        f"mean wait: SimPy {with_error(waits)} s; "
        f"the twin {forecast.mean:.2f} s, in {np.round(forecast.confidence_interval, 2)}"
    )
    print(f"SimPy: {with_error(simpy, 0)} replications a second")
    print(f"an epoch of {size:,} replications: {with_error(1000 * cpu, 1)} ms of CPU time")
    print(f"whole epochs over SimPy: {with_error(size / cpu / simpy, 0)}")
    print("two cores over one, with identical results:")
    for feed, ratios in gains.items():
        print(f"  whole epochs, {feed} {with_error(ratios)}")
    print(f"  the simulation alone {with_error(simulation_alone())}")


if __name__ == "__main__":
    main()
