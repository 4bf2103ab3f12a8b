"""From starting `twin run` on an empty store to its first forecast, with a cold and a warm kernel cache."""

import argparse
import statistics
import tempfile
import time
from pathlib import Path

from benchmarks.processes import cpu_seconds, feed, megabytes
from tests.app.daemon.support import snapshots, write_config
from tests.servers import DaemonProcess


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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    repeats = parser.parse_args().repeats
    with tempfile.TemporaryDirectory() as cache:
        cold, *warm = (start(cache) for _ in range(1 + repeats))
    print("cache  ready s  forecast s  CPU s  peak MB  lines of progress")
    for name, row in (("cold", cold), ("warm", map(statistics.median, zip(*warm, strict=True)))):
        print("{:5} {:8.1f} {:11.1f} {:6.1f} {:8.0f} {:18.0f}".format(name, *row))
    seconds = sorted(each[1] for each in warm)
    print(f"the warm starts took from {seconds[0]:.1f} to {seconds[-1]:.1f} s")


if __name__ == "__main__":
    main()
