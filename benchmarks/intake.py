"""How fast a burst is stored, what a scrape costs, and how fast it is while every core simulates."""

import argparse
import json
import subprocess
import tempfile
import time
from contextlib import nullcontext
from pathlib import Path

import numpy as np

from benchmarks.processes import await_tally, cpu_seconds, feed
from tests.app.daemon.support import TOPIC, running, snapshots, worked_off, write_config
from tests.needs import program
from tests.servers import DaemonProcess, Mosquitto, eventually, get
from twin.experiments.workers import usable_cores

_SCRAPES = 300
_TARGETS = "limits.mean_wait_seconds.upper = 60\ntargets.mean_wait_seconds.at_most = 60\n"
_OUTLOOK = f'{_TARGETS}outlook.epochs = "day"\ndaily_targets.mean_wait_seconds.at_most = 60'


def burst(folder, messages, embedded, more):
    """Snapshots a second, and a CPU second of the daemon, from the first publish until all are on disk."""
    (lines := folder / "burst.jsonl").write_text("".join(f"{json.dumps(each)}\n" for each in messages[5:]))
    with (
        nullcontext() if embedded else Mosquitto(folder) as broker,
        DaemonProcess(write_config(folder, broker, twins={"support": more}, design="{}")) as daemon,
        lines.open() as source,
    ):
        daemon.until(daemon.is_ready)
        feed(daemon, ["support"], messages[:5])
        await_tally(daemon, "done", 5)
        sender = [program("mosquitto_pub"), "-h", "127.0.0.1", "-p", str(daemon.broker_port), "-t", TOPIC]
        began, used = time.perf_counter(), cpu_seconds(daemon)
        with subprocess.Popen([*sender, "-q", "1", "-l"], stdin=source):
            await_tally(daemon, "accepted", len(messages), pause=0.02)
            seconds, used = time.perf_counter() - began, cpu_seconds(daemon) - used
    return (len(messages) - 5) / seconds, (len(messages) - 5) / used


def scrape_cost(folder, messages, more):
    """A scrape's series, and its CPU seconds: as the first after a forecast, and as a later one."""
    with running(write_config(folder, twins={"support": more})) as (daemon, client):

        def cost():
            began = time.thread_time()
            daemon.http.answer("/metrics", "")
            return time.thread_time() - began

        client.publish(TOPIC, *messages[:-8])
        worked_off(daemon, len(messages) - 8)
        first = []
        for done, message in enumerate(messages[-8:], len(messages) - 7):
            client.publish(TOPIC, message)
            eventually(lambda done=done: daemon.statuses()["support"].progress.done == done)
            first.append(cost())
        later = [cost() for _ in range(_SCRAPES)]
        return len(worked_off(daemon, len(messages)).samples), np.median(first), np.median(later)


def scrapes(folder, messages, more):
    """The seconds that each took, and how many cores the daemon kept busy meanwhile."""
    twins = {f"twin{number}": more for number in range(usable_cores() + 1)}
    with DaemonProcess(write_config(folder, twins=twins, design="{}")) as daemon:
        daemon.until(daemon.is_ready)
        feed(daemon, twins, messages)
        await_tally(daemon, "done", 5 * len(twins))
        began, used, taken = time.perf_counter(), cpu_seconds(daemon), []
        for _ in range(_SCRAPES):
            asked = time.perf_counter()
            assert get(f"{daemon.url}/metrics")[0] == 200
            taken.append(time.perf_counter() - asked)
            time.sleep(0.03)
        cores = (cpu_seconds(daemon) - used) / (time.perf_counter() - began)
        assert all(daemon.scrape()("twin_backlog_snapshots", twin=name) for name in twins)
    return np.array(taken), cores


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--snapshots", type=int, default=10_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--outlook", action="store_true", help="with a whole day's outlook and staff plan")
    options = parser.parse_args()
    more = _OUTLOOK if options.outlook else ""
    messages = snapshots(options.snapshots + 5)
    print(f"a snapshot has {np.mean([len(json.dumps(each)) for each in messages]):,.0f} bytes")
    for name in ("Mosquitto", "embedded"):
        rates = []
        for _ in range(options.repeats):
            with tempfile.TemporaryDirectory() as folder:
                rates.append(burst(Path(folder), messages, name == "embedded", more))
        wall, cpu = np.transpose(rates)
        print(
            f"{name}: {np.median(wall):,.0f} stored a second ({wall.min():,.0f} to {wall.max():,.0f}); "
            f"{np.median(cpu):,.0f} a CPU second of the daemon"
        )
    with tempfile.TemporaryDirectory() as folder:
        # The last eight of these follow a midnight, when the outlook is longest.
        series, first, later = scrape_cost(Path(folder), messages[:44], more)
    print(
        f"a scrape of {series} series: {1000 * later:.2f} ms of CPU, or {1000 * first:.2f} after a forecast"
    )
    with tempfile.TemporaryDirectory() as folder:
        taken, cores = scrapes(Path(folder), messages[:1000], more)
    median, rare, worst = 1000 * np.quantile(taken, [0.5, 0.99, 1])
    print(
        f"{_SCRAPES} scrapes with {cores:.1f} cores busy: median {median:.0f} ms, "
        f"99th percentile {rare:.0f} ms, longest {worst:.0f} ms"
    )


if __name__ == "__main__":
    main()
