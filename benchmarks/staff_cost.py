"""What single agents and an outlook cost on VANAD's log: an epoch's time, and the daemon's memory.

    python -m benchmarks.staff_cost FOLDER/2014-01.csv.gz --roster FOLDER/roster.csv

Each twin learns from the first three weeks, which fill its windows, and then forecasts a weekday.
"""

import argparse
import json
import signal
import tempfile
import time
import tomllib
from datetime import datetime
from pathlib import Path

import numpy as np

from benchmarks.epoch import with_error
from benchmarks.processes import await_tally, feed, megabytes
from benchmarks.real_centres import EXAMPLES, TASKS, blueprint_of, lines_of
from tests.needs import free_port
from tests.servers import DaemonProcess
from twin.experiments.workers import Workers
from twin.ingest.messages import read_snapshot
from twin.pipeline.twin import Twin

DAY = "2014-01-21"
OUTLOOK = 'outlook.epochs = "day"'
PLAN = f"{OUTLOOK}\ntargets.service_level_ratio.at_least = 0.8"


def history_and_day(blueprint, log):
    """Split the snapshots into those before the day's first scored one, and the day's scored ones."""
    history, day = [], []
    for line in lines_of(blueprint, [log]):
        moment = datetime.fromisoformat(json.loads(line)["time"]).astimezone(blueprint.settings.zone)
        if str(moment.date()) == DAY and TASKS["vanad"].includes(moment):
            day.append(line)
        elif day:
            break
        else:
            history.append(line)
    return history, day


def show_times(blueprints, lines):
    """The twins take each epoch in turn, from reading its message to its result, on one core."""
    with Workers(1) as workers:
        twins = {name: Twin(each, {}, workers, None) for name, each in blueprints.items()}
        for name, twin in twins.items():
            for line in lines[name][0]:
                twin.step(read_snapshot(line, blueprints[name]), forecast=False)
                twin.between_epochs()
        seconds = {name: [] for name in twins}
        for epoch in range(len(lines["one pool"][1])):
            for name, twin in twins.items():
                began = time.process_time()
                twin.step(read_snapshot(lines[name][1][epoch], blueprints[name]))
                seconds[name] += [time.process_time() - began] if epoch else []  # The first compiles.
    for name, own in seconds.items():
        ratios = np.divide(own, seconds["one pool"])
        print(
            f"{name}: {with_error(own)} s an epoch, at most {max(own):.2f} s, "
            f"{with_error(ratios)} times one pool's"
        )


def show_memory(history, day, more):
    """The daemon starts with no compiled kernels. It takes the history at a tiny design, to save time."""
    example = (EXAMPLES / "vanad/config.toml").read_text()
    settings = f'mqtt.listen = "127.0.0.1:{free_port()}"\nhttp.listen = "127.0.0.1:0"\n{example}'
    with tempfile.TemporaryDirectory() as folder:
        config, sent = Path(folder, "config.toml"), 0
        config.write_text(
            settings.replace("\nepoch =", "\ndesign = { stacks = 1, replications = 1 }\nepoch =")
        )
        with DaemonProcess(config, {"NUMBA_CACHE_DIR": folder}) as daemon:
            daemon.until(daemon.is_ready)
            for batch in (history, day):
                feed(daemon, ["vanad"], map(json.loads, batch))
                await_tally(daemon, "done", sent := sent + len(batch), 1.0)
                config.write_text(settings.replace("\nepoch =", f"\n{more}\nepoch ="))
                daemon.process.send_signal(signal.SIGHUP)
                daemon.until_logged("reloaded")
            alone, whole = (megabytes(daemon, peak=True, children=each) for each in (False, True))
    with_what = " with the outlook and the plan" if more else ""
    print(f"the daemon's peak{with_what}: {alone:.0f} MB, and {whole:.0f} MB with the embedded broker")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("log", type=Path)
    parser.add_argument("--roster", type=Path, required=True)
    given = parser.parse_args()
    blueprints = {
        "one pool": blueprint_of("vanad", ()),
        "staff": blueprint_of("vanad"),
        "staff and roster": blueprint_of("vanad", roster=given.roster.absolute()),
        "whole-day outlook": blueprint_of("vanad", **tomllib.loads(OUTLOOK)),
        "outlook, roster and staff plan": blueprint_of(
            "vanad", roster=given.roster.absolute(), **tomllib.loads(PLAN)
        ),
    }
    lines = {name: history_and_day(each, given.log) for name, each in blueprints.items()}
    show_times(blueprints, lines)
    for more in ("", PLAN):
        show_memory(*lines["staff and roster"], more)


if __name__ == "__main__":
    main()
