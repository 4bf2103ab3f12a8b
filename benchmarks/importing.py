"""Time `twin import` beside pandas reading the same file, and take its peak memory.

python -m benchmarks.importing FOLDER/2014-01.csv.gz

The month of VANAD's log (VANAD Laboratories, Rotterdam) is imported as it is, and then ten times over with
its dates moved on, as one file and as ten. The twins are the example's, and the same with one plain pool.
Each figure comes from a process of its own, and leaves out the start of that.
"""

import argparse
import contextlib
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from tests.needs import ROOT
from twin.app.commands.import_log import command
from twin.report.tables import show, table

TIMES = ["arrived", "started", "ended"]
PLAIN = """
[twins.vanad]
model = "contact_center"
timezone = "Europe/Amsterdam"
kpis = ["mean_wait_seconds"]
system.groups.general.skills = ["regular"]
system.classes.regular = { arrivals = "calls", service = "handling", patience = "patience" }
submodels = { calls.kind = "poisson", handling.kind = "gamma", patience.kind = "exponential" }
"""


def peak_megabytes():
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


def measure(config, logs):
    """Print the CPU seconds and the added peak megabytes of an import, and the CPU seconds of pandas."""
    before, began = peak_megabytes(), time.process_time()
    with open(os.devnull, "w") as sink, contextlib.redirect_stdout(sink), contextlib.redirect_stderr(sink):
        command(logs, config)
    ours, megabytes, began = time.process_time() - began, peak_megabytes() - before, time.process_time()
    for log in logs:
        pd.read_csv(log, parse_dates=TIMES)
    print(json.dumps([ours, time.process_time() - began, megabytes]))


def write_logs(month, folder):
    """Return the sets of files to import, by name, and the rows of each."""
    calls, parts = pd.read_csv(month, parse_dates=TIMES), []
    for number in range(10):
        later = calls.assign(**{name: calls[name] + pd.Timedelta(weeks=5 * number) for name in TIMES})
        later.to_csv(part := folder / f"{number}.csv", index=False)
        parts.append(part)
        with (folder / "all.csv").open("a") as file:
            file.write(part.read_text().partition("\n")[2] if number else part.read_text())
    return {
        "a month": (parts[:1], len(calls)),
        "ten, in ten files": (parts, 10 * len(calls)),
        "ten, in one file": ([folder / "all.csv"], 10 * len(calls)),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("logs", type=Path, nargs="+")
    parser.add_argument("--rounds", type=int, default=3, help="runs of the month; the longer logs run once")
    parser.add_argument("--measure", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        return measure(options.measure, options.logs)
    lines = []
    with tempfile.TemporaryDirectory() as name:
        (plain := Path(name) / "plain.toml").write_text(PLAIN)
        sizes = write_logs(options.logs[0], Path(name))
        for twin, config in (("plain", plain), ("staff", ROOT / "examples/vanad/config.toml")):
            for size, (logs, rows) in sizes.items():
                program = [sys.executable, "-m", "benchmarks.importing", "--measure", config, *logs]
                rounds = options.rounds if size == "a month" else 1
                runs = [json.loads(subprocess.check_output(program, cwd=ROOT)) for _ in range(rounds)]
                ours, theirs, megabytes = map(statistics.median, zip(*runs, strict=True))
                figures = f"{ours:.1f}", f"{rows / ours:,.0f}", f"{theirs:.2f}", f"{ours / theirs:.1f}"
                lines.append([twin, size, f"{rows:,}", *figures, f"{megabytes:.0f}"])
    show(table(["twin", "log", "rows", "CPU s", "rows a s", "pandas s", "over pandas", "added MB"], lines))
    return None


if __name__ == "__main__":
    main()
