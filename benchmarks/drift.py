"""False alarms, delays, standing errors and recovery by retraining, on made-up centres."""

import argparse
from collections import Counter

import numpy as np

from benchmarks.systems import BUSY, EPOCH, FROZEN, SYSTEMS, feed, slow_down

HEALTHY_EPOCHS = 20
# KPI monitors need a forecast every epoch; for tens of thousands of epochs a smaller design must do.
LIGHT = {"instances": 64, "stacks": 1, "replications": 16}
SMALL = {"instances": 32, "stacks": 2, "replications": 8}
# The default budget, and the submodels' share of it.
EPOCHS_BETWEEN, SUBMODELS_SHARE = 5000, 0.8


def begun(events):
    return [event for event in events if event.kind == "drift_began"]


def false_alarms(system, size, seeds, epochs, *, always_frozen=False):
    """Count healthy twins' episodes, by KPI or submodel. Odd seeds are frozen; even ones retrain."""
    alarms = Counter()
    for seed in seeds:
        retrain = FROZEN if always_frozen or seed % 2 else {}
        blueprint, twin = system.twin(size, seed, design=SMALL, retrain=retrain)
        centre = system.centre(seed)
        for _ in range(epochs):
            events = feed(blueprint, twin, centre.run(EPOCH))[1]
            alarms.update(event.kpi or event.submodel for event in begun(events))
    return alarms


def show_false_alarms(system):
    runs = [(3000, range(70))] if system is BUSY else [(700, range(22)), (3000, range(22, 44))]
    for size, seeds in runs:
        alarms = false_alarms(system, size, seeds, 1000, always_frozen=system is BUSY)
        budget = 1000 * len(seeds) / EPOCHS_BETWEEN
        allowed = dict.fromkeys(system.kinds, budget * SUBMODELS_SHARE / len(system.kinds))
        allowed[system.kpi] = budget * (1 - SUBMODELS_SHARE)
        counts = ", ".join(f"{name} {alarms[name]} of {each:.2f}" for name, each in allowed.items())
        print(f"  {size} observations, {len(seeds)},000 epochs: {counts}", flush=True)


def standing_error(seed, change_at=500, patience=100):
    """Run a twin that is told of 7 agents while 6 work, and 5 from `change_at` on.

    Returns in which earlier epochs the KPI's alarm stood, the bias interval just before the change, and the
    epochs from the change to the next alarm.
    """
    blueprint, twin = BUSY.twin(3000, seed, design=SMALL)
    centre, stood = BUSY.centre(seed), []
    centre.teams["general"].absent = 1
    for _ in range(change_at):
        kpi = feed(blueprint, twin, centre.run(EPOCH))[0].result.kpis[BUSY.kpi]
        stood.append(kpi.drift.firing)
    centre.teams["general"].absent = 2
    for delay in range(1, patience + 1):
        if any(each.kpi for each in begun(feed(blueprint, twin, centre.run(EPOCH))[1])):
            return stood, kpi.bias.confidence_interval, delay
    return stood, kpi.bias.confidence_interval, np.inf


def show_standing_error(runs=30):
    stood, biases, delays = map(np.array, zip(*map(standing_error, range(runs)), strict=True))
    print(f"6 of 7 agents work, in {runs} twins:")
    print(f"  {stood.any(axis=1).sum()} ever alarm, and alarms stand in {stood.mean():.1%} of all epochs")
    print(
        f"  at epoch 500, {stood[:, -1].sum()} alarm and {(biases[:, 1] < 0).sum()} bias intervals exclude 0"
    )
    print(
        f"  then 5 work: {np.isfinite(delays).sum()} alarm in time, after {median_with_error(delays)} epochs"
    )


def first_alarm(system, seed, change, *, forecast, patience=300, **settings):
    """The epochs from a change to the first alarm after it, and that alarm."""
    blueprint, twin = system.twin(3000, seed, **settings)
    centre = system.centre(seed)
    for _ in range(HEALTHY_EPOCHS):
        feed(blueprint, twin, centre.run(EPOCH), forecast=forecast)
    change(centre)
    for delay in range(1, patience + 1):
        if alarms := begun(feed(blueprint, twin, centre.run(EPOCH), forecast=forecast)[1]):
            return delay, alarms[0]
    return np.inf, None


def slower_service(system, runs):
    """Delays, and the share of runs that name the right submodel. Those monitors need no forecasts."""
    found = [
        first_alarm(system, seed, lambda centre: slow_down(centre, 1.2), forecast=False)
        for seed in range(runs)
    ]
    right = system.submodel(next(iter(system.demands)), "handling")
    return [delay for delay, _ in found], np.mean(
        [alarm is not None and alarm.submodel == right for _, alarm in found]
    )


def absent_agent(system, runs, **settings):
    """Delays until a KPI's monitor fires."""

    def leave(centre):
        next(iter(centre.teams.values())).absent = 1

    found = [first_alarm(system, seed, leave, forecast=True, **settings) for seed in range(runs)]
    return [delay if alarm and alarm.kpi else np.inf for delay, alarm in found]


def recovery(system, seed, replications=1500):
    """The forecast mean's relative error 120 epochs after service rose by 30%."""
    blueprint, twin = system.twin(3000, seed, retrain={"schedule": "never"})
    centre = system.centre(seed)
    for epoch in range(HEALTHY_EPOCHS + 120):
        if epoch == HEALTHY_EPOCHS:
            slow_down(centre, 1.3)
        message = centre.run(EPOCH)
        step, _ = feed(blueprint, twin, message, forecast=epoch == HEALTHY_EPOCHS + 119)
    slowed = type(system)(system.name, centre.demands, system.teams, system.kinds, system.kpi)
    return (
        step.result.kpis[system.kpi].mean / slowed.outcomes(message["state"], replications, seed).mean() - 1
    )


def median_with_error(values):
    resampled = np.median(np.random.default_rng(0).choice(values, (1000, len(values))), axis=1)
    return f"{np.median(values):.3g} ± {np.subtract(*np.quantile(resampled, [0.84, 0.16])) / 2:.2g}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["false-alarms", "delays", "standing-error", "recovery"])
    study = parser.parse_args().study
    if study == "standing-error":
        show_standing_error()
        return
    for system in (BUSY, *SYSTEMS) if study == "false-alarms" else SYSTEMS:
        print(system.name, flush=True)
        if study == "false-alarms":
            show_false_alarms(system)
        elif study == "delays":
            delays, named = slower_service(system, 200)
            print(
                f"  service 20% slower: median delay {median_with_error(delays)}, named in {named:.1%}",
                flush=True,
            )
            delays = absent_agent(system, 15)
            print(
                f"  an agent absent: median delay {median_with_error(delays)}, "
                f"a KPI first in {np.isfinite(delays).sum()} of 15",
                flush=True,
            )
        else:
            errors = [100 * abs(recovery(system, seed)) for seed in range(40)]
            print(f"  error of the mean, in percent: median {median_with_error(errors)}", flush=True)


if __name__ == "__main__":
    main()
