"""Are the stated probabilities of a target borne out on the Anonymous Bank call log?

python -m benchmarks.targets FOLDER/1999-*.csv
"""

import argparse
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from benchmarks.bank import BLUEPRINT, KPI, is_working_day, local
from benchmarks.real_centres import snapshots_of
from twin.backtests.run import Backtest
from twin.experiments.workers import Workers
from twin.settings.decisions import Target
from twin.settings.twins import Design

TARGET = Target(at_most=60, probability=0.8)


def record(logs):
    """For each scored working half hour after January: the day, probability, level and outcome."""
    update = {"targets": {KPI: TARGET}, "design": Design(instances=32, stacks=1)}
    blueprint, rows, made = (
        replace(BLUEPRINT, settings=BLUEPRINT.settings.model_copy(update=update)),
        [],
        None,
    )
    with Workers(1) as workers:
        backtest = Backtest.start(blueprint, workers)
        for snapshot in snapshots_of(blueprint, logs):
            result, seen = backtest.take(snapshot), backtest.steps[-1].observed.get(KPI)
            if made and seen and seen.mean is not None and (chance := made.targets[KPI].observed):
                start = local(made.time)
                if start.month > 1 and is_working_day(start) and 8 <= start.hour <= 22:
                    rows.append((start.toordinal(), chance.probability, chance.level, seen.value))
            made = result
    return np.array(rows).T


def with_error(hits, days):
    """Epochs of one day are not independent, so the standard error is that of whole days."""
    totals = np.bincount(np.unique(days, return_inverse=True)[1], hits - hits.mean())
    return f"{hits.mean():.1%} ± {np.linalg.norm(totals) / len(hits):.1%}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("logs", type=Path, nargs="+")
    days, stated, levels, outcomes = record(parser.parse_args().logs)
    print(f"{len(days):,} epochs; the level at 80% was reached in {with_error(outcomes <= levels, days)}")
    for low, high in pairwise((0, 0.25, 0.5, 0.75, 1.001)):
        if (chosen := (low <= stated) & (stated < high)).any():
            met = with_error(outcomes[chosen] <= TARGET.at_most, days[chosen])
            print(f"  {chosen.sum():,} with a stated {stated[chosen].mean():.1%} on average: met in {met}")


if __name__ == "__main__":
    main()
