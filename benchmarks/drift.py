"""False alarms, delays, and recovery by retraining, on three systems."""

import argparse

import numpy as np

from benchmarks.systems import EPOCH, FROZEN, SYSTEMS, feed, slow_down

HEALTHY_EPOCHS = 20
# KPI monitors need a forecast every epoch; for tens of thousands of epochs a smaller design must do.
LIGHT = {"instances": 64, "stacks": 1, "replications": 16}


def begun(events):
    return [event for event in events if event.kind == "drift_began"]


def false_alarms(system, size, runs, epochs, *, forecast, first_seed=0):
    """Episodes of submodels and of KPIs on healthy twins. Odd runs are frozen; even ones retrain."""
    alarms = []
    for seed in range(first_seed, first_seed + runs):
        blueprint, twin = system.twin(size, seed, design=LIGHT, **({"retrain": FROZEN} if seed % 2 else {}))
        centre = system.centre(seed)
        for _ in range(epochs):
            alarms += begun(feed(blueprint, twin, centre.run(EPOCH), forecast=forecast)[1])
    return sum(event.kpi is None for event in alarms), sum(event.kpi is not None for event in alarms)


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
    parser.add_argument("study", choices=["false-alarms", "delays", "recovery"])
    study = parser.parse_args().study
    for system in SYSTEMS:
        print(system.name, flush=True)
        if study == "false-alarms":
            for size in (700, 3000):
                runs = 10
                submodels, kpis = false_alarms(system, size, runs, 1000, forecast=True)
                print(
                    f"  {size} observations, {runs},000 epochs: {submodels} of submodels, {kpis} of the KPI",
                    flush=True,
                )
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
