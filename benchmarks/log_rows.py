"""A day of a real call log, sent to the daemon as raw rows through Mosquitto.

    python -m benchmarks.log_rows FOLDER/2014-03.csv.gz

First the daemon is killed again and again, and what it makes is compared with `twin import` and
`twin backtest`. Then it is timed on a burst of days. The twin is that of examples/vanad.
"""

import argparse
import csv
import gzip
import json
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.processes import cpu_seconds
from tests.app.daemon.support import stored, twin_command
from tests.needs import ROOT, program
from tests.servers import DaemonProcess, Listener, Mosquitto
from twin.store.store import Store

# What the log has just said when the wait for the kill begins, and the longest such wait in seconds.
_MOMENTS = [("connected to the broker", 0.15), ("connected to the broker", 1.0), ("running", 0.5), ("", 2.0)]
_REPEATED = 0.05


def _settings(folder, broker, twin):
    (config := folder / "config.toml").write_text(
        f'mqtt.url = "{broker.url}"\nhttp.listen = "127.0.0.1:0"\n{twin}'
    )
    return config


def _messages(lines):
    """A JSON object for each row, with a column that no import reads."""
    rows = enumerate(csv.DictReader(lines))
    return [json.dumps(row | {"caller": f"+3110555{number:04}"}) for number, row in rows]


def trial(folder, twin, name, lines, kills, seed=1, offline=twin_command):
    """Returns the rows' counts, and for the snapshots and the results, (live, from the file)."""
    rng, messages, topic = random.Random(seed), _messages(lines), f"twin/{name}/log"
    (log := folder / "log.csv").write_text("\n".join(lines))
    with Mosquitto(folder) as broker, Listener(broker.port, "nothing") as client:
        config = _settings(folder, broker, twin)
        (file := folder / "snapshots.jsonl").write_text(offline("import", log, config=config).stdout)
        offline("backtest", file, "--results", results := folder / "results.jsonl", config=config)
        snapshots = file.read_text().splitlines()

        def publish(share):
            first, last = (len(messages) * each // (2 * kills + 1) for each in (share, share + 1))
            again = rng.sample(messages[:last], round(_REPEATED * (last - first)))
            client.publish(topic, *messages[first:last], *again)

        with DaemonProcess(config) as daemon:
            daemon.until(daemon.is_ready)  # Only from here on does the broker keep a queue for it.
            for number in range(kills):
                sign, longest = _MOMENTS[number % len(_MOMENTS)]
                if number:
                    before = daemon.log.count(sign)
                    daemon.launch()
                    daemon.until_logged(sign, before + bool(sign))
                publish(2 * number)
                time.sleep(rng.uniform(0, longest))
                daemon.kill()
                publish(2 * number + 1)
            publish(2 * kills)
            daemon.start().until(daemon.is_ready)
            scrape = daemon.until_worked_off(len(snapshots))
            assert daemon.stop() == 0
    counts = {
        each.labels["outcome"]: int(each.value)
        for each in scrape.samples
        if each.name == "twin_log_rows_total"
    }
    kept = b"".join(path.read_bytes() for path in (folder / "twin-data").iterdir() if path.is_file())
    assert b"3110555" not in kept + daemon.log.encode(), "a caller's number was stored or logged"
    with Store(folder / "twin-data") as store:
        return counts, {
            "snapshots": ([each.payload.decode() for each in store.history.all_snapshots(name)], snapshots),
            "results": (stored(store, twin=name), [*map(json.loads, results.read_text().splitlines())]),
        }


def burst(folder, twin, name, lines, size):
    """Rows a second, and a CPU second of the daemon, from the first publish until all are on disk."""
    rows = _messages(lines)
    batches = (rows[start : start + size] for start in range(0, len(rows), size))
    (file := folder / "rows").write_text("".join(f"[{','.join(each)}]\n" for each in batches))
    with Mosquitto(folder) as broker, DaemonProcess(_settings(folder, broker, twin)) as daemon:
        daemon.until(daemon.is_ready)
        sender = [program("mosquitto_pub"), "-h", "127.0.0.1", "-p", str(broker.port), "-q", "1", "-l"]
        began, used = time.perf_counter(), cpu_seconds(daemon)
        with file.open() as source, subprocess.Popen([*sender, "-t", f"twin/{name}/log"], stdin=source):
            while daemon.scrape()("twin_log_rows_total", outcome="accepted") != len(rows):
                assert time.perf_counter() - began < 600, daemon.log
                time.sleep(0.2)
            return len(rows) / (time.perf_counter() - began), len(rows) / (cpu_seconds(daemon) - used)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("log", type=Path)
    parser.add_argument("--day", default="2014-03-04")
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--rows", type=int, default=50_000, help="in a burst")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    twin = (ROOT / "examples/vanad/config.toml").read_text()
    header, *lines = gzip.decompress(options.log.read_bytes()).decode().splitlines()
    day, compared = [line for line in lines if line.startswith(options.day)], {}
    if options.kills:
        with tempfile.TemporaryDirectory() as folder:
            counts, compared = trial(Path(folder), twin, "vanad", [header, *day], options.kills, options.seed)
        print(f"{len(day):,} rows and {options.kills} kills: {counts}")
    for what, (found, expected) in compared.items():
        print(f"{what}: {len(found)} of {len(expected)}, {'identical' if found == expected else 'DIFFERENT'}")
    for size in (1, 100) if options.repeats else ():
        rates = []
        for _ in range(options.repeats):
            with tempfile.TemporaryDirectory() as folder:
                rates.append(burst(Path(folder), twin, "vanad", [header, *lines[: options.rows]], size))
        wall, cpu = np.transpose(rates)
        print(
            f"{size} a message: {np.median(wall):,.0f} rows stored a second ({wall.min():,.0f} to "
            f"{wall.max():,.0f}); {np.median(cpu):,.0f} a CPU second of the daemon"
        )
    sys.exit(any(found != expected for found, expected in compared.values()))


if __name__ == "__main__":
    main()
