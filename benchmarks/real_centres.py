"""Forecasts on two real call logs: the Anonymous Bank's (Guedj and Mandelbaum, Technion) and VANAD's.

    python -m benchmarks.real_centres bank FOLDER/1999-*.csv
    python -m benchmarks.real_centres vanad FOLDER/2014-*.csv.gz --roster FOLDER/roster.csv

Each imports the log with the example's settings, runs a backtest, and scores the working half hours.
`--parts` keeps only some parts of the staff. `--quick` learns from everything, but forecasts only the scored
half hours of March and April, which leaves the plain interval as it is and spoils the published one.
"""

import argparse
import tomllib
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from benchmarks.real_alarms import show_alarms
from twin.backtests.run import Backtest
from twin.backtests.scores import Score, ScoredEpochs
from twin.experiments.workers import Workers
from twin.ingest.logs.importer import Importer, combine
from twin.ingest.messages import read_snapshot
from twin.ingest.settings_file import settings_from
from twin.pipeline.twin import Twin

EXAMPLES = Path(__file__).parents[1] / "examples"
PARTS = ("away", "staffing", "agents", "adherence", "unexplained")


@dataclass(frozen=True)
class Task:
    """The scored half hours: on these weekdays (Monday is 0), starting from `first` to `last` o'clock."""

    example: str
    weekdays: tuple[int, ...]
    first: float
    last: float

    def includes(self, moment):
        return (
            moment.weekday() in self.weekdays and self.first <= moment.hour + moment.minute / 60 <= self.last
        )


TASKS = {
    "bank": Task("bank_calls", (6, 0, 1, 2, 3), 8, 22.5),
    "vanad": Task("vanad", (0, 1, 2, 3, 4), 8.5, 19),
}


def blueprint_of(centre, parts=PARTS, **settings):
    """Load an example's twin with only these parts of the staff, and with other settings."""
    path = EXAMPLES / TASKS[centre].example / "config.toml"
    tables = tomllib.loads(path.read_text())
    twin = tables["twins"][centre]
    twin |= {key: value for key, value in settings.items() if value is not None}
    system, dropped = twin["system"], [part for part in PARTS if part not in parts]
    for table in (system, *system["groups"].values(), *system["classes"].values()):
        for key in [key for key, value in table.items() if value in dropped]:
            del table[key]
    twin["submodels"] = {name: each for name, each in twin["submodels"].items() if name not in dropped}
    return settings_from(tables, path).one(None)


def lines_of(blueprint, logs):
    importer = Importer(blueprint)
    timeline = importer.format.timeline(
        combine([importer.read_file(path, number) for number, path in enumerate(logs)])
    )
    return (importer.line(timeline, epoch) for epoch in importer.epochs(timeline))


def snapshots_of(blueprint, logs):
    return (read_snapshot(line, blueprint) for line in lines_of(blueprint, logs))


def describe(forecasts, observed, days):
    """Give coverage and interval score. Standard errors come from resampling whole days."""
    score, rng = Score.of(forecasts, observed, 0.9), np.random.default_rng(0)
    by_day = [np.flatnonzero(days == day) for day in np.unique(days)]
    picks = [
        np.concatenate([by_day[each] for each in rng.integers(len(by_day), size=len(by_day))])
        for _ in range(300)
    ]
    scores = [Score.of(forecasts[pick], observed[pick], 0.9) for pick in picks]
    errors = np.std([(each.coverage, each.interval_score) for each in scores], axis=0)
    return (
        f"covers {score.coverage:.1%} ± {errors[0]:.1%}, score {score.interval_score:.4g} ± {errors[1]:.2g}"
    )


def show_scores(backtest, task, periods):
    settings = backtest.blueprint.settings
    made = {step.time: step.result for step in backtest.steps if step.result}
    for kpi in settings.kpis:
        record = ScoredEpochs.of(backtest.steps, kpi, settings)
        results = [made[time - settings.epoch] for time in record.times]
        means = np.array([each.kpis[kpi].mean for each in results])
        plain = np.insert([each.kpis[kpi].plain_prediction_interval for each in results], 1, means, axis=1)
        hidden = np.array([each.unexplained_load or 0.0 for each in results])
        moments = [datetime.fromtimestamp(each.time, settings.zone) for each in results]
        days = np.array([moment.toordinal() for moment in moments])
        for months in periods:
            if not (
                chosen := np.array([each.month in months and task.includes(each) for each in moments])
            ).any():
                continue
            observed = record.observed[chosen]
            print(
                f"{kpi}, months {months}: {chosen.sum():,} epochs, correlation "
                f"{np.corrcoef(means[chosen], observed)[0, 1]:.3f}, mean {means[chosen].mean():.3g} forecast "
                f"and {observed.mean():.3g} observed, unexplained load {hidden[chosen].mean():.1%}"
            )
            for name, table in (("plain", plain), ("published", record.twin), ("same slot", record.baseline)):
                if (rows := chosen & ~np.isnan(table[:, 0])).any():
                    print(f"  {name}: {describe(table[rows], record.observed[rows], days[rows])}")


def run(blueprint, logs, workers):
    backtest = Backtest.start(blueprint, workers)
    for snapshot in snapshots_of(blueprint, logs):
        backtest.take(snapshot)
    return backtest


def show_plain(blueprint, task, logs, workers):
    kpi, twin, made, rows = blueprint.settings.kpis[0], Twin(blueprint, {}, workers, None), None, []
    for snapshot in snapshots_of(blueprint, logs):
        moment = datetime.fromtimestamp(snapshot.time, blueprint.settings.zone)
        step = twin.step(snapshot, forecast=moment.month in (3, 4) and task.includes(moment))
        if made and (seen := step.observed.get(kpi)) and seen.mean is not None:
            lower, upper = made.kpis[kpi].plain_prediction_interval
            rows.append([lower, seen.mean, upper, seen.value, moment.toordinal()])
        made = step.result
        twin.between_epochs()
    lower, means, upper, observed, days = np.transpose(rows)
    scores = describe(np.column_stack([lower, means, upper]), observed, days)
    print(
        f"{kpi}, {len(rows):,} epochs: plain {scores}, correlation {np.corrcoef(means, observed)[0, 1]:.3f}"
    )


def parser_for(description):
    """Make a parser with the arguments that name a centre and its files."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("centre", choices=TASKS)
    parser.add_argument("logs", type=Path, nargs="+")
    parser.add_argument("--roster", type=Path)
    parser.add_argument("--workers", type=int, default=0)
    return parser


def main():
    parser = parser_for(__doc__)
    parser.add_argument("--parts", nargs="*", choices=PARTS, default=PARTS)
    parser.add_argument("--design", type=int, nargs=3, metavar=("INSTANCES", "STACKS", "REPLICATIONS"))
    parser.add_argument("--quick", action="store_true")
    given = parser.parse_args()
    design = given.design and dict(zip(("instances", "stacks", "replications"), given.design, strict=True))
    blueprint = blueprint_of(
        given.centre, given.parts, design=design, roster=given.roster and given.roster.absolute()
    )
    with Workers(given.workers) as workers:
        if given.quick:
            return show_plain(blueprint, TASKS[given.centre], given.logs, workers)
        backtest = run(blueprint, given.logs, workers)
    show_scores(backtest, TASKS[given.centre], [(3, 4), (1,), (2,), (3,), (4,)])
    snapshots = list(snapshots_of(blueprint, given.logs))
    show_alarms(backtest, snapshots, TASKS[given.centre], [(3, 4), (1, 2)])
    return backtest


if __name__ == "__main__":
    main()
