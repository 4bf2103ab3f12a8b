"""Memory and CPU time of 1, 10 and 100 twins of six submodels in one daemon, at the default design.

Each twin starts as a copy of one that has run until its windows are full. The measured epochs include
the nightly retraining.
"""

import argparse
import json
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.processes import await_tally, cpu_seconds, feed, megabytes
from tests.app.daemon.support import EPOCH, START
from tests.servers import DaemonProcess, get
from twin.app.demo.centre import Demand, DemoCentre, Team
from twin.experiments.workers import Workers
from twin.ingest.data_files import read_data_file
from twin.ingest.messages import read_snapshot
from twin.ingest.settings_file import load_settings
from twin.pipeline.twin import Twin
from twin.store.store import Store

_CLASSES = {"sales": (80, 240), "help": (90, 300)}
# Twelve days and two hours, so that the second snapshot after them is the one of 03:00.
_AGE, _AGE_FORECAST, _MEASURED = 12 * 48 + 4, 50, 3
_SCRAPES = 20


def write_config(folder, twins):
    lines = ['mqtt.listen = "127.0.0.1:0"', 'http.listen = "127.0.0.1:0"']
    for twin in twins:
        lines += [
            f'[twins.{twin}]\nmodel = "contact_center"\nkpis = ["mean_wait_seconds", "abandon_ratio"]',
            f"system.groups.general.skills = {json.dumps(list(_CLASSES))}",
        ]
        for name in _CLASSES:
            lines += [
                f'system.classes.{name}.arrivals = "{name}_calls"',
                f'system.classes.{name}.service = "{name}_handling"',
                f'system.classes.{name}.patience = "{name}_patience"',
                f'submodels.{name}_calls = {{ kind = "poisson", profile = "weekly" }}',
                f'submodels.{name}_handling.kind = "gamma"',
                f'submodels.{name}_patience.kind = "exponential"',
            ]
    (path := folder / "config.toml").write_text("\n".join(lines))
    return path


def demand(an_hour, service):
    return Demand(
        lambda _: an_hour / 3600,
        an_hour / 3600,
        lambda rng: rng.gammavariate(2, service / 2),
        lambda rng: rng.expovariate(1 / 600),
    )


def aged_archive(folder, messages):
    blueprint, archive = load_settings(write_config(folder, ["first"])).twins["first"], {}
    with Workers() as workers:
        twin = Twin(blueprint, archive, workers, partial(read_data_file, blueprint))
        for left, message in zip(range(len(messages), 0, -1), messages, strict=True):
            twin.step(read_snapshot(json.dumps(message), blueprint), forecast=left <= _AGE_FORECAST)
            twin.between_epochs()
        twin.save()
    return archive


def measure(folder, count, archive, messages):
    twins = [f"twin{number}" for number in range(count)]
    with Store(folder, "own") as store, store.database.transaction() as transaction:
        rows = ((twin, key, value) for twin in twins for key, value in archive.items())
        transaction.executemany("INSERT INTO archive VALUES (?, ?, ?)", rows)
    config = write_config(folder, twins)
    config.write_text(f'storage.dir = "."\n{config.read_text()}')
    with DaemonProcess(config, store=".") as daemon:
        daemon.until(daemon.is_ready)
        feed(daemon, twins, messages[:1])  # This one loads the kernels.
        await_tally(daemon, "done", count)
        used = cpu_seconds(daemon)
        feed(daemon, twins, messages[1:])
        await_tally(daemon, "done", count * len(messages))
        worked = cpu_seconds(daemon)
        for _ in range(_SCRAPES):
            text = get(f"{daemon.url}/metrics")[1]
        assert text.count("\ntwin_kpi_forecast{") == 2 * count
        return megabytes(daemon, peak=True), worked - used, (cpu_seconds(daemon) - worked) / _SCRAPES


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--twins", type=int, nargs="+", default=[1, 10, 100])
    counts = parser.parse_args().twins
    demands = {name: demand(*figures) for name, figures in _CLASSES.items()}
    centre = DemoCentre(demands, {"general": Team(13, {"sales": 0, "help": 1})}, START, seed=1)
    messages = [centre.run(EPOCH) for _ in range(_AGE + 1 + _MEASURED)]
    with tempfile.TemporaryDirectory() as folder:
        archive = aged_archive(Path(folder), messages[:_AGE])
    print(
        f"a twin's windows, versions and memory take {sum(map(len, archive.values())) / 1e6:.1f} MB on disk"
    )
    print(f"twins  peak MB  CPU s for {_MEASURED} epochs  times the row above  CPU ms a scrape")
    before = float("nan")
    for count in counts:
        with tempfile.TemporaryDirectory() as folder:
            memory, used, scrape = measure(Path(folder), count, archive, messages[_AGE:])
        print(f"{count:5} {memory:8.0f} {used:19.2f} {used / before:20.1f} {1000 * scrape:16.0f}", flush=True)
        before = used


if __name__ == "__main__":
    main()
