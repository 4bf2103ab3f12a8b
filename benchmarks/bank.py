"""How soon a slowdown is named on the Anonymous Bank call log (Ilan Guedj and Avi Mandelbaum, Technion).

python -m benchmarks.bank FOLDER/1999-*.csv

The twin is the example's with one plain pool.
"""

import argparse
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from benchmarks.real_centres import blueprint_of, snapshots_of
from twin.backtests.run import Backtest
from twin.core.rows import Rows
from twin.experiments.workers import Workers
from twin.pipeline.twin import Twin

BLUEPRINT = blueprint_of("bank", ())
KPI = "mean_wait_seconds"


def local(time):
    return datetime.fromtimestamp(time, BLUEPRINT.settings.zone)


def is_working_day(moment):
    return moment.weekday() not in (4, 5)


def longer(snapshot, factor):
    if "handling" not in snapshot.observations:
        return snapshot
    rows = snapshot.observations["handling"]
    scaled = Rows(rows.names, rows.values * [factor if name == "value" else 1 for name in rows.names])
    return replace(snapshot, observations={**snapshot.observations, "handling": scaled})


def working_days_to_alarm(archive, snapshots, workers, most=4):
    """With every service 30% longer from the first snapshot on. The submodels' monitors need no forecasts."""
    twin, days = Twin(BLUEPRINT, dict(archive), workers, None), set()
    for snapshot in snapshots:
        if is_working_day(moment := local(snapshot.time - 1)):
            days.add(moment.date())
        if len(days) > most:
            return np.inf
        twin.step(longer(snapshot, 1.3), forecast=False)
        episode = twin.standing().submodels["handling"].drift.episode
        if episode and episode.direction == "up":
            return len(days)
        twin.between_epochs()
    return np.inf


def run(snapshots, workers):
    """Backtest, with a trial slowdown from the start of each working day but the first and last weeks'."""
    archive, delays = {}, {}
    backtest = Backtest(BLUEPRINT, Twin(BLUEPRINT, archive, workers, None))
    for index, snapshot in enumerate(snapshots):
        moment = local(snapshot.time - 1)
        inside = snapshots[0].time + 7 * 86_400 < snapshot.time < snapshots[-1].time - 7 * 86_400
        if inside and is_working_day(moment) and moment.date() not in delays:
            backtest.twin.save()
            delays[moment.date()] = working_days_to_alarm(archive, snapshots[index:], workers)
        backtest.take(snapshot)
    return delays


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("logs", type=Path, nargs="+")
    with Workers() as workers:
        delays = run(list(snapshots_of(BLUEPRINT, parser.parse_args().logs)), workers)
    for days in (1, 2, 3, 4):
        caught = sum(each <= days for each in delays.values())
        print(f"30% longer service caught by the end of working day {days}: {caught} of {len(delays)}")
    print("later than two days:", ", ".join(f"{day:%d %b}" for day, delay in delays.items() if delay > 2))


if __name__ == "__main__":
    main()
