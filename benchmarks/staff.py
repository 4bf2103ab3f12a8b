"""Is the twin right about a made-up centre with breaks, shifts and unequal agents, from its call log alone?

    python -m benchmarks.staff forecasts    # the plain interval, and the effect of one more agent
    python -m benchmarks.staff breaks       # which submodel is named when breaks grow longer
    python -m benchmarks.staff healthy      # the submodels' false alarms, when nothing changes
    python -m benchmarks.staff exact        # the hidden load, on a centre that the model matches

The centre is that of `benchmarks.staffed_centre`, and the settings are those of the VANAD example.
"""

import argparse
import tempfile
from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import stats

from benchmarks import staffed_centre as truth
from benchmarks.real_centres import PARTS, blueprint_of
from benchmarks.staffed_centre import DAY, FIRST_DAY, HOUR, Centre, Day
from twin.backtests.scores import covered, interval_scores
from twin.experiments.workers import Workers
from twin.ingest.data_files import read_data_file
from twin.ingest.logs.importer import Importer
from twin.ingest.messages import read_snapshot
from twin.pipeline.twin import Twin

KPI, EPOCH, LEVEL = "mean_wait_seconds", 1800.0, 0.9
DESIGN = {"instances": 32, "stacks": 1, "replications": 16}
# Forecasts are made from half an hour after opening until an hour before closing.
FIRST_HOUR, LAST_HOUR = truth.OPENS + 0.5, truth.CLOSES - 1
EPOCHS_A_DAY = round((truth.CLOSES - truth.OPENS) * HOUR / EPOCH)
# The hidden load and the monitors' allowances come from the twin's own record, which takes days to build.
DAYS_OF_RECORD = 7
ONE_MORE = {"one_more": ["state.agents.general += 1"]}


def day_of(time):
    return int((time - FIRST_DAY) // DAY)


def days_of(centre, seed, numbers):
    return [Day(centre, seed, number).run() for number in numbers]


def settings(parts=PARTS, **more):
    return blueprint_of("vanad", parts, timezone="UTC", kpis=[KPI], design=DESIGN, **more)


def follow(blueprint, days, folder, forecast_from, archive=None, span=(-np.inf, np.inf)):
    """Import the days' call log, and give a twin the snapshots in a span of days. Returns its steps.

    The twin starts from `archive`, and is saved there at the end.
    """
    importer, steps = Importer(blueprint), []
    timeline = importer.format.timeline(importer.read_file(truth.write_log(days, folder / "calls.csv"), 0))
    with Workers(1) as workers:
        archive = {} if archive is None else archive
        twin = Twin(blueprint, archive, workers, partial(read_data_file, blueprint))
        for epoch in importer.epochs(timeline):
            if span[0] <= day_of(epoch.end) < span[1]:
                is_open = FIRST_HOUR <= epoch.end % DAY / HOUR <= LAST_HOUR
                snapshot = read_snapshot(importer.line(timeline, epoch), blueprint)
                steps.append(twin.step(snapshot, forecast=is_open and day_of(epoch.end) >= forecast_from))
                twin.between_epochs()
        twin.save()
    return steps


@dataclass(frozen=True)
class Estimate:
    value: float
    error: float

    @classmethod
    def of(cls, values, days, per=None):
        """Estimate a mean, or its ratio to that of `per`. A day's epochs move together, so days are units."""
        per = np.ones(len(values)) if per is None else per
        ratio, day_at = np.sum(values) / np.sum(per), np.unique(days, return_inverse=True)[1]
        totals, weights = np.bincount(day_at, values), np.bincount(day_at, per)
        return cls(ratio, stats.sem(totals - ratio * weights) / abs(weights.mean()))

    def __format__(self, spec):
        return f"{self.value:{spec}} ± {self.error:{spec}}"


@dataclass(frozen=True)
class Forecasts:
    """The `results` of one run from some day on, and the outcomes that followed them."""

    results: list
    observed: np.ndarray

    @classmethod
    def of(cls, steps, first_day):
        outcomes = {step.time - EPOCH: step.observed[KPI].value for step in steps if KPI in step.observed}
        results = [
            step.result
            for step in steps
            if step.result and day_of(step.time) >= first_day and step.time in outcomes
        ]
        return cls(results, np.array([outcomes[each.time] for each in results]))

    @property
    def days(self):
        return np.array([day_of(each.time) for each in self.results])

    @property
    def plain(self):
        """The plain interval's lower end, the mean and the upper end."""
        kpis = [each.kpis[KPI] for each in self.results]
        return np.insert([each.plain_prediction_interval for each in kpis], 1, [k.mean for k in kpis], axis=1)

    @property
    def covered(self):
        return covered(self.plain, self.observed)

    @property
    def scores(self):
        return interval_scores(self.plain, self.observed, LEVEL)

    @property
    def hidden_loads(self):
        return np.array([each.unexplained_load or 0.0 for each in self.results])

    @property
    def effects(self):
        return np.array([each.scenarios["one_more"].kpis[KPI].difference for each in self.results])


def forecast(centre, seed, warm_up, scored, folder, *, parts=PARTS, roster=False, record=DAYS_OF_RECORD):
    """Forecast `scored` days that follow `warm_up` days, with the effect of one more agent."""
    days = days_of(centre, seed, range(warm_up + scored + 1))
    path = truth.write_roster(days, folder / f"roster-{seed}.csv") if roster else None
    blueprint = settings(parts, roster=path, scenarios=ONE_MORE)
    return Forecasts.of(follow(blueprint, days[:-1], folder, warm_up - record), warm_up)


def true_effects(centre, seed, times, reruns):
    """Rerun the centre from each of these moments, and return the mean effect of one more agent."""
    day, effects = None, []
    for time in times:
        if day is None or day_of(day.midnight) != day_of(time):
            day = Day(centre, seed, day_of(time))
        run = partial(truth.rerun, day.run(time).frozen(), EPOCH)
        keys = [(seed, time, each) for each in range(reruns)]
        effects.append(np.mean([run(key, one_more=True) - run(key) for key in keys]))
    return np.array(effects)


def alarms(seed, warm_up, watched, factors, folder, record=DAYS_OF_RECORD):
    """Lengthen breaks by each factor after `warm_up` days. Returns, by factor, the alarms that then began.

    An alarm is the number of open epochs since the change, and its event.
    """
    blueprint, before, archive, found = settings(), days_of(Centre(), seed, range(warm_up + 1)), {}, {}
    follow(blueprint, before, folder, warm_up - record, archive, (0, warm_up))
    for factor in factors:
        after = days_of(replace(Centre(), break_factor=factor), seed, range(warm_up, warm_up + watched))
        # The importer looks back some hours at most, so the last day before the change is enough.
        steps = follow(blueprint, [before[-2], *after], folder, warm_up, dict(archive), (warm_up, np.inf))
        found[factor] = [
            (_open_epochs(warm_up, step.time), event)
            for step in steps
            for event in step.events
            if event.kind == "drift_began"
        ]
    return found


def _open_epochs(first_day, time):
    today = np.clip((time % DAY - truth.OPENS * HOUR) / EPOCH, 0, EPOCHS_A_DAY)
    return (day_of(time) - first_day) * EPOCHS_A_DAY + int(today)


def _joined(runs, key):
    return np.concatenate([getattr(run, key) for run in runs])


def _show_forecasts(name, runs):
    """Print the scores of several runs together, and return a label for each epoch's day."""
    days = np.concatenate([run.days * len(runs) + index for index, run in enumerate(runs)])
    means, observed = _joined(runs, "plain")[:, 1], _joined(runs, "observed")
    hidden = _joined(runs, "hidden_loads")
    print(
        f"{name}: {len(days)} epochs, covers {Estimate.of(_joined(runs, 'covered'), days):.1%}, "
        f"score {Estimate.of(_joined(runs, 'scores'), days):.1f}\n"
        f"  mean wait {observed.mean():.1f} s, forecast minus observed "
        f"{Estimate.of(means - observed, days):.1f} s, correlation {np.corrcoef(means, observed)[0, 1]:.2f}\n"
        f"  hidden load {hidden.mean():.1%} on average, {hidden.max():.1%} at most, "
        f"and zero in {np.mean(hidden == 0):.0%} of the epochs"
    )
    return days


def show_forecasts(given, folder):
    twins = {"call log": {}, "call log and roster": {"roster": True}, "one pool": {"parts": ()}}
    effects_in_truth = None
    for name, options in twins.items():
        runs = [
            forecast(Centre(), seed, given.warm_up, given.days, folder, **options) for seed in given.seeds
        ]
        days, effects = _show_forecasts(name, runs), _joined(runs, "effects")
        if effects_in_truth is None:
            effects_in_truth = np.concatenate(
                [
                    true_effects(Centre(), seed, [each.time for each in run.results], given.reruns)
                    for seed, run in zip(given.seeds, runs, strict=True)
                ]
            )
        print(
            f"  one more agent: {Estimate.of(effects, days):.2f} s, "
            f"in truth {Estimate.of(effects_in_truth, days):.2f} s, "
            f"ratio {Estimate.of(effects, days, effects_in_truth):.2f}",
            flush=True,
        )


def show_breaks(given, folder):
    factors = (1.0, 1.5, 2.0)
    runs = [alarms(seed, given.warm_up, given.days, factors, folder) for seed in given.seeds]
    for factor in factors:
        print(f"breaks x {factor:g}, watched for {given.days * EPOCHS_A_DAY} open epochs")
        firsts = []
        for seed, run in zip(given.seeds, runs, strict=True):
            listed = (
                f"{event.submodel or event.kpi} {event.episode.direction} after {epochs}"
                for epochs, event in run[factor]
            )
            print(f"  seed {seed}: {', '.join(listed) or 'no alarm'}")
            firsts += [(epochs, event.submodel) for epochs, event in run[factor] if event.submodel][:1]
        print(f"  named first: {dict(Counter(name for _, name in firsts))}")
        if len(delays := [epochs for epochs, name in firsts if name == "away"]) > 1:
            print(
                f"  time away, where first: after {Estimate(np.mean(delays), stats.sem(delays)):.0f} epochs"
            )


def show_healthy(given, folder):
    """The twin follows the roster and makes no forecasts, so the KPIs and the hidden load are not watched."""
    for seed in given.seeds:
        days = days_of(Centre(), seed, range(given.warm_up + given.days))
        steps = follow(
            settings(roster=truth.write_roster(days, folder / f"{seed}.csv")), days, folder, np.inf
        )
        alarms = [event for step in steps for event in step.events if event.kind == "drift_began"]
        print(f"seed {seed}: {len(alarms)} alarms in {len(steps):,} epochs", flush=True)
        for event in alarms:
            print(f"  day {day_of(event.time)}: {event.message}")


def show_exact(given, folder):
    runs = [forecast(truth.FIXED_POOL, seed, given.warm_up, given.days, folder) for seed in given.seeds]
    _show_forecasts("fixed pool", runs)


def main():
    studies = {
        "forecasts": show_forecasts,
        "breaks": show_breaks,
        "healthy": show_healthy,
        "exact": show_exact,
    }
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("study", choices=studies)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2], help="one centre for each")
    parser.add_argument("--warm-up", type=int, default=21, help="days before any is scored")
    parser.add_argument("--days", type=int, default=14, help="days that are scored or watched")
    parser.add_argument("--reruns", type=int, default=8, help="pairs of true runs from each moment")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        studies[given.study](given, Path(folder))


if __name__ == "__main__":
    main()
