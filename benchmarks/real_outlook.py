"""The outlook and the day's forecast on the two real call logs.

    python -m benchmarks.real_outlook bank FOLDER/1999-*.csv
    python -m benchmarks.real_outlook vanad FOLDER/2014-*.csv.gz --roster FOLDER/roster.csv

The twin forecasts to the end of each day. Each KPI's daily target is its median over the working days
of January and February. A day's true value comes from importing the log with epochs of one day.
"""

from collections import defaultdict
from datetime import datetime

import numpy as np

from benchmarks.real_centres import TASKS, blueprint_of, describe, parser_for, snapshots_of
from twin.backtests.scores import BASELINE_DAYS
from twin.decisions.targets import meets
from twin.experiments.workers import Workers
from twin.pipeline.twin import Twin

KPIS = WAIT, SERVICE_LEVEL = "mean_wait_seconds", "service_level_ratio"
LEADS = (2, 4, 8, 16)
# The coming epoch is scored by `real_centres`, so its design is kept small. The outlook's is the default.
DESIGN = {"stacks": 1, "replications": 8}


def whole_days(centre, logs):
    """Give each working day's KPIs, by its date."""
    blueprint = blueprint_of(centre, (), epoch="1d", kpis=list(KPIS))
    dated = (
        (datetime.fromtimestamp(each.time - 43_200, blueprint.settings.zone).date(), each.kpis)
        for each in snapshots_of(blueprint, logs)
    )
    return {day: kpis for day, kpis in dated if day.weekday() in TASKS[centre].weekdays and kpis}


def run(blueprint, logs, workers):
    """Return the observed KPIs by their epoch's start, the forecasts at LEADS, and the results of noon."""
    settings, twin = blueprint.settings, Twin(blueprint, {}, workers, None)
    observed, forecasts, noons = {}, defaultdict(list), {}
    for snapshot in snapshots_of(blueprint, logs):
        observed[snapshot.time - settings.epoch] = snapshot.kpis
        result, moment = twin.step(snapshot).result, datetime.fromtimestamp(snapshot.time, settings.zone)
        twin.between_epochs()
        for kpi, each in result.kpis.items() if result else ():
            forecasts[kpi] += [
                lead for lead in each.outlook if lead.ahead in LEADS and lead.prediction_interval
            ]
        if result and (moment.hour, moment.minute) == (12, 0):
            noons[moment.date()] = result
    return observed, forecasts, noons


def same_slot(observed, kpi, zone):
    """Give the quantiles of each epoch's slot on the last days that had a value, by the epoch's start."""
    earlier, found = defaultdict(list), {}
    for start, kpis in observed.items():
        if kpi in kpis:
            slot = earlier[datetime.fromtimestamp(start, zone).time()]
            found[start] = np.quantile(slot[-BASELINE_DAYS:] or [np.nan], [0.05, 0.5, 0.95])
            slot.append(kpis[kpi])
    return found


def show_leads(kpi, leads, observed, task, zone, months):
    baseline = same_slot(observed, kpi, zone)
    for ahead in LEADS:
        timed = ((each, datetime.fromtimestamp(each.start, zone)) for each in leads if each.ahead == ahead)
        chosen = [
            (each, moment)
            for each, moment in timed
            if moment.month in months and task.includes(moment) and each.start in baseline
        ]
        outcomes = np.array([observed[each.start][kpi] for each, _ in chosen])
        days = np.array([moment.toordinal() for _, moment in chosen])
        print(f"{kpi}, {ahead} ahead, {len(chosen):,} epochs")
        for name, forecast in {
            "published": lambda each: np.insert(each.prediction_interval, 1, each.median),
            "plain": lambda each: np.insert(each.plain_prediction_interval, 1, each.mean),
            "same slot": lambda each: baseline[each.start],
        }.items():
            print(f"  {name}: {describe(np.array([forecast(each) for each, _ in chosen]), outcomes, days)}")


def show_days(noons, truth, targets, months):
    days = [day for day in noons if day.month in months and day in truth]
    for kpi in KPIS:
        made, outcomes = (
            [noons[day].kpis[kpi].day for day in days],
            np.array([truth[day][kpi] for day in days]),
        )
        print(f"{kpi} of the whole day, forecast at noon, {len(days)} days")
        for name, key in (("published", "prediction_interval"), ("plain", "plain_prediction_interval")):
            forecasts = np.array([np.insert(getattr(each, key), 1, each.median) for each in made])
            print(f"  {name}: {describe(forecasts, outcomes, np.arange(len(days)))}")
        show_brier_scores([noons[day] for day in days], kpi, outcomes, targets[kpi])


def show_brier_scores(results, kpi, outcomes, target):
    met = meets(target, outcomes)
    chances = {
        "the twin": [each.daily_targets[kpi].observed.probability for each in results],
        "the day goes on as it began": meets(
            target, np.array([each.kpis[kpi].day.so_far for each in results], float)
        ),
    }
    print(f"  a daily target of {target.bound:.3g} was met on {met.sum()} days; Brier scores:")
    for name, stated in chances.items():
        errors = (np.array(stated, float) - met) ** 2
        print(f"    {name}: {errors.mean():.3f} ± {errors.std() / len(met) ** 0.5:.3f}")


def main():
    parser = parser_for(__doc__)
    parser.add_argument("--months", type=int, nargs="+", default=(3, 4))
    given = parser.parse_args()
    truth = whole_days(given.centre, given.logs)
    usual = {
        kpi: float(np.median([each[kpi] for day, each in truth.items() if day.month <= 2])) for kpi in KPIS
    }
    blueprint = blueprint_of(
        given.centre,
        kpis=list(KPIS),
        design=DESIGN,
        outlook={"epochs": "day"},
        daily_targets={WAIT: {"at_most": usual[WAIT]}, SERVICE_LEVEL: {"at_least": usual[SERVICE_LEVEL]}},
        roster=given.roster and given.roster.absolute(),
    )
    with Workers(given.workers) as workers:
        observed, forecasts, noons = run(blueprint, given.logs, workers)
    for kpi in KPIS:
        show_leads(kpi, forecasts[kpi], observed, TASKS[given.centre], blueprint.settings.zone, given.months)
    show_days(noons, truth, blueprint.settings.daily_targets, given.months)


if __name__ == "__main__":
    main()
