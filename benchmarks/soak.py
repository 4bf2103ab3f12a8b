"""Memory, store size and CPU time an epoch over a long run of one daemon, at a small design."""

import argparse
import tempfile
from itertools import islice
from pathlib import Path

from benchmarks.processes import await_tally, cpu_seconds, feed, megabytes
from tests.app.daemon.support import endless_snapshots, write_config
from tests.servers import DaemonProcess

_AT_ONCE = 100


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--epochs", type=int, default=20_000)
    epochs = parser.parse_args().epochs
    stretch, messages = max(epochs // 10 // _AT_ONCE, 1) * _AT_ONCE, endless_snapshots()
    print("epochs  daemon MB  broker MB  store MB  CPU ms an epoch")
    with tempfile.TemporaryDirectory() as folder, DaemonProcess(write_config(Path(folder))) as daemon:
        daemon.until(daemon.is_ready)
        used = cpu_seconds(daemon)
        for sent in range(_AT_ONCE, epochs + 1, _AT_ONCE):
            feed(daemon, ["support"], islice(messages, _AT_ONCE))
            await_tally(daemon, "done", sent)
            if sent % stretch == 0:
                own, before, used = megabytes(daemon, children=False), used, cpu_seconds(daemon)
                store = sum(each.stat().st_size for each in daemon.store.iterdir()) / 1e6
                pace = 1000 * (used - before) / stretch
                print(
                    f"{sent:6} {own:10.0f} {megabytes(daemon) - own:10.0f} {store:9.1f} {pace:16.1f}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
