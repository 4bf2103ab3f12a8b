"""Time the light commands against importing pandas, and `twin run` from an empty store to its first forecast.

The daemon is started with a cold and a warm kernel cache.
"""

import argparse
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.processes import cpu_seconds, feed, megabytes
from tests.app.daemon.support import snapshots, write_config
from tests.servers import DaemonProcess
from twin.report.tables import show, table

CPU, WALL = 0, 1


def start(cache):
    """Seconds until it is ready and until the forecast, CPU seconds, peak megabytes, lines of progress."""
    messages = snapshots(1)
    with tempfile.TemporaryDirectory() as folder:
        config, began = write_config(Path(folder), design="{}"), time.perf_counter()
        with DaemonProcess(config, {"NUMBA_CACHE_DIR": cache}) as daemon:
            daemon.until(daemon.is_ready)
            ready = time.perf_counter() - began
            feed(daemon, ["support"], messages)
            daemon.until_logged("forecast the epoch")
            seconds = time.perf_counter() - began
            return (
                ready,
                seconds,
                cpu_seconds(daemon),
                megabytes(daemon, peak=True),
                daemon.log.count("compiling"),
            )


def timed(arguments):
    """Run Python with these arguments, and return its CPU seconds and wall seconds."""
    before, began = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    wall, after = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, wall


def time_commands(rounds):
    """Print medians over rounds in which each command runs once, so that all meet the same load."""
    with tempfile.TemporaryDirectory() as folder:
        config = write_config(Path(folder))
        with DaemonProcess(config) as daemon:
            daemon.until(daemon.is_ready)
            feed(daemon, ["support"], snapshots(1))
            daemon.until_logged("forecast the epoch")
            commands = {
                "import pandas": ["-c", "import pandas"],
                "twin --help": ["-m", "twin", "--help"],
                "twin status -c": ["-m", "twin", "status", "-c", config],
                "twin status --url": ["-m", "twin", "status", "--url", daemon.url],
            }
            # The first round fills the caches, and is left out.
            _, *runs = ({name: timed(each) for name, each in commands.items()} for _ in range(1 + rounds))
    rows = [
        [
            name,
            *(f"{statistics.median(run[name][clock] for run in runs):.2f}" for clock in (CPU, WALL)),
            *(
                f"{statistics.median(run[name][clock] / run['import pandas'][clock] for run in runs):.2f}"
                for clock in (CPU, WALL)
            ),
        ]
        for name in commands
    ]
    show(table(["command", "CPU s", "wall s", "CPU / pandas", "wall / pandas"], rows))


def time_daemon(repeats):
    with tempfile.TemporaryDirectory() as cache:
        cold, *warm = (start(cache) for _ in range(1 + repeats))
    rows = [
        [name, *map(format, row, (".1f", ".1f", ".1f", ".0f", ".0f"))]
        for name, row in (("cold", cold), ("warm", map(statistics.median, zip(*warm, strict=True))))
    ]
    show(table(["cache", "ready s", "forecast s", "CPU s", "peak MB", "lines of progress"], rows))
    seconds = sorted(each[1] for each in warm)
    print(f"the warm starts took from {seconds[0]:.1f} to {seconds[-1]:.1f} s")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5, help="warm starts of the daemon")
    parser.add_argument("--rounds", type=int, default=15, help="runs of each light command")
    parser.add_argument("--only", choices=["commands", "daemon"])
    options = parser.parse_args()
    if options.only != "daemon":
        time_commands(options.rounds)
    if options.only != "commands":
        time_daemon(options.repeats)


if __name__ == "__main__":
    main()
