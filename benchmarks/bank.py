"""Forecasts and alarms on the Anonymous Bank call log (Ilan Guedj and Avi Mandelbaum, Technion).

twin import -c examples/bank_calls/config.toml 1999-*.csv > bank.jsonl
python -m benchmarks.bank bank.jsonl
"""

import argparse
from collections import Counter
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from twin.backtests.run import Backtest
from twin.backtests.scores import Score, ScoredEpochs
from twin.core.rows import Rows
from twin.experiments.workers import Workers
from twin.ingest.settings_file import load_settings
from twin.ingest.snapshot_files import read_snapshot_file
from twin.pipeline.twin import Twin
from twin.report.backtest_summary import alarms

SETTINGS = load_settings(Path(__file__).parents[1] / "examples/bank_calls/config.toml")
BLUEPRINT = SETTINGS.one(None)
KPI = "mean_wait_seconds"


def local(time):
    return datetime.fromtimestamp(time, BLUEPRINT.settings.zone)


def is_working_day(moment):
    return moment.weekday() not in (4, 5)


def describe(forecasts, observed, days):
    """Standard errors come from resampling whole days."""
    score, rng = Score.of(forecasts, observed, 0.9), np.random.default_rng(0)
    by_day = [np.flatnonzero(days == day) for day in np.unique(days)]
    picks = [
        np.concatenate([by_day[each] for each in rng.integers(len(by_day), size=len(by_day))])
        for _ in range(300)
    ]
    scores = [Score.of(forecasts[pick], observed[pick], 0.9) for pick in picks]
    errors = np.std([(each.coverage, each.interval_score) for each in scores], axis=0)
    return (
        f"{score.epochs:,} epochs, coverage {score.coverage:.1%} ± {errors[0]:.1%}, "
        f"interval score {score.interval_score:.1f} ± {errors[1]:.1f}, "
        f"error of the median {score.median_error:.1f}"
    )


def show_scores(backtest):
    """Half hours that start from 08:00 to 22:30, Sunday to Thursday."""
    record = ScoredEpochs.of(backtest.steps, KPI, BLUEPRINT.settings)
    made = {step.time: step.result.kpis[KPI] for step in backtest.steps if step.result}
    starts = record.times - BLUEPRINT.settings.epoch
    plain = np.array([made[time].plain_prediction_interval for time in starts])
    plain = np.column_stack([plain[:, 0], [made[time].mean for time in starts], plain[:, 1]])
    moments = [local(time) for time in starts]
    days = np.array([moment.toordinal() for moment in moments])
    for months in ((3, 4), (1,), (2,), (3,), (4,)):
        chosen = np.array(
            [each.month in months and is_working_day(each) and 8 <= each.hour <= 22 for each in moments]
        )
        print(f"months {months}")
        for name, table in (
            ("twin", record.twin),
            ("not recalibrated (mean as median)", plain),
            ("same slot", record.baseline),
        ):
            if (rows := chosen & ~np.isnan(table[:, 0])).any():
                print(f"  {name}: {describe(table[rows], record.observed[rows], days[rows])}")


def show_episodes(backtest):
    episodes = [alarm.began for alarm in alarms(backtest.events)]
    print("episodes by month:", dict(Counter(local(event.time).month for event in episodes)))
    for event in episodes:
        print(f"  {local(event.time):%d %b %H:%M}  {event.message}")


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
    """The backtest, and a trial slowdown from the start of each working day but the first and last week's."""
    archive, delays = {}, {}
    backtest = Backtest(BLUEPRINT, Twin(BLUEPRINT, archive, workers, None))
    for index, snapshot in enumerate(snapshots):
        moment = local(snapshot.time - 1)
        inside = snapshots[0].time + 7 * 86_400 < snapshot.time < snapshots[-1].time - 7 * 86_400
        if inside and is_working_day(moment) and moment.date() not in delays:
            backtest.twin.save()
            delays[moment.date()] = working_days_to_alarm(archive, snapshots[index:], workers)
        backtest.take(snapshot)
    return backtest, delays


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("snapshots", type=Path)
    snapshots = [line.snapshot for line in read_snapshot_file(parser.parse_args().snapshots, SETTINGS, None)]
    with Workers() as workers:
        backtest, delays = run(snapshots, workers)
    show_scores(backtest)
    show_episodes(backtest)
    for days in (1, 2, 3, 4):
        caught = sum(each <= days for each in delays.values())
        print(f"30% longer service caught by the end of working day {days}: {caught} of {len(delays)}")
    print("later than two days:", ", ".join(f"{day:%d %b}" for day, delay in delays.items() if delay > 2))


if __name__ == "__main__":
    main()
