"""Two-stage data collection for three queues in a row (Parmar, 2023, section 3.6.2). Rates are by the hour.

Each node has two servers, whose service is a known shift plus an exponential time. The KPI is a customer's
total wait. The source weights it by type without saying how; here each type counts by its share.
"""

import numba
import numpy as np

import twin

HOUR = 3600.0
SHIFTS = {"first": 0.05 * HOUR, "second": 0.05 * HOUR, "third": 0.1 * HOUR}
TYPE_SHARES, GOING_ON = [0.5, 0.3, 0.2], np.array([0.4, 0.7, 0.9])
KINDS = {"arrivals": {"kind": "poisson"}, **{name: {"kind": "exponential"} for name in SHIFTS}}
OPTIONS = {"kpi": "wait_seconds", "horizon": 250 * HOUR, "instances": 64, "stacks": 1, "replications": 2}


@numba.njit
def starts_of(arrivals, services):
    starts, free = np.empty(len(arrivals)), np.zeros(2)
    for customer in np.argsort(arrivals):
        server = free.argmin()
        starts[customer] = max(arrivals[customer], free[server])
        free[server] = starts[customer] + services[customer]
    return starts


def network(state, submodels, horizon, rng):
    times = submodels["arrivals"].times()
    # A row of draws for each customer, so that one more arrival changes nothing for those before it.
    draws = rng.random((len(times), 3))
    chances = GOING_ON[np.searchsorted(np.cumsum(TYPE_SHARES)[:-1], draws[:, 0])]
    here, waited = np.ones(len(times), bool), 0.0
    for node, (name, shift) in enumerate(SHIFTS.items()):
        if node:
            here &= draws[:, node] < chances
        services = shift + submodels[name].draw(size=len(times))[here]
        starts = starts_of(times[here], services)
        waited += (starts - times[here]).sum()
        times[here] = starts + services
    return {"wait_seconds": waited / len(times)}


def ranges(lowest, highest):
    """From the rates of arrivals and of the three services."""
    means = zip(SHIFTS, lowest[1:], highest[1:], strict=True)
    return [
        f"submodels.arrivals.rate_per_hour = {lowest[0]}..{highest[0]}",
        *(f"submodels.{name}.mean = {HOUR / high}..{HOUR / low}" for name, low, high in means),
    ]


def first_stage(budget, **options):
    known = ranges((12, 18, 8, 6), (16, 22, 12, 10))
    return twin.advise(network, KINDS, budget=budget, ranges=known, **OPTIONS | options)


def second_stage(plan, rates, seed, **options):
    """Collect the first stage from a system with these rates, and ask where the reserve should go."""
    rng, counts = np.random.default_rng(seed), plan.allocation
    seconds = rng.gamma(counts["arrivals"], HOUR / rates[0])
    data = {
        "arrivals": {"start": [1.7e9], "end": [1.7e9 + seconds], "count": [counts["arrivals"]]},
        **{
            name: rng.exponential(HOUR / rate, counts[name])
            for name, rate in zip(SHIFTS, rates[1:], strict=True)
        },
    }
    submodels = {name: KINDS[name] | {"data": data[name]} for name in KINDS}
    advice = twin.advise(
        network, submodels, budget=plan.reserve, method="taylor", seed=seed, **OPTIONS | options
    )
    return {name: counts[name] + advice.allocation[name] for name in KINDS}


def best_shares(rates, **options):
    """At known rates. Input variance is in proportion to the sum of their squares, each over its count."""
    plan = twin.advise(network, KINDS, budget=1000, ranges=ranges(rates, rates), **OPTIONS | options)
    return np.array([low for low, _ in plan.shares.values()])


def gain(shares, counts):
    """How much less input variance these counts leave than equal ones."""
    counts = np.array(list(counts.values()))
    return 1 - (shares**2 / counts).sum() / (shares**2 / counts.mean()).sum()


if __name__ == "__main__":
    true_rates = (14.021, 18.226, 10.049, 8.357)
    plan = first_stage(10_000)
    print(f"First stage: {plan.allocation}, with {plan.reserve:g} in reserve")
    counts = second_stage(plan, true_rates, 1)
    print(f"In all: {counts}")
    print(f"Input variance is {gain(best_shares(true_rates), counts):.0%} less than with equal shares")
