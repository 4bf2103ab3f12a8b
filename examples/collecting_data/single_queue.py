"""Two-stage data collection for an M/M/1 queue (Parmar, 2023, section 3.6.1). Rates are by the hour."""

import numpy as np

import twin

HOUR = 3600.0
QUEUE = {
    "kpi": "mean_wait_seconds",
    "system": {
        "groups": {"server": {"skills": ["job"]}},
        "classes": {"job": {"arrivals": "arrivals", "service": "service"}},
    },
    "state": {"agents": 1},
    "horizon": 1000 * HOUR,
    "instances": 128,
    "stacks": 1,
    "replications": 8,
}
KINDS = {"arrivals": {"kind": "poisson"}, "service": {"kind": "exponential"}}
RANGES = ["submodels.arrivals.rate_per_hour = 3..6", "submodels.service.mean = 300..400"]
BUDGET = 1000


def exact_share(arrival_rate, service_rate):
    """Of the arrivals, from the gradient of the steady-state wait."""
    return service_rate / (3 * service_rate - arrival_rate)


def observe(arrival_rate, service_rate, counts, rng):
    seconds = rng.gamma(counts["arrivals"], HOUR / arrival_rate)
    data = {
        "arrivals": {"start": [1.7e9], "end": [1.7e9 + seconds], "count": [counts["arrivals"]]},
        "service": rng.exponential(HOUR / service_rate, counts["service"]),
    }
    return {name: KINDS[name] | {"data": data[name]} for name in KINDS}


def first_stage(**options):
    return twin.advise("contact_center", KINDS, budget=BUDGET, ranges=RANGES, **QUEUE | options)


def final_share(plan, arrival_rate, service_rate, seed, **options):
    """Collect the first stage, and ask where the reserve should go."""
    submodels = observe(arrival_rate, service_rate, plan.allocation, np.random.default_rng(seed))
    advice = twin.advise(
        "contact_center", submodels, budget=plan.reserve, method="taylor", seed=seed, **QUEUE | options
    )
    return (plan.allocation["arrivals"] + advice.allocation["arrivals"]) / BUDGET


if __name__ == "__main__":
    plan = first_stage()
    print(f"First stage: {plan.allocation}, with {plan.reserve:g} in reserve")
    for rates in ((5.980, 9.364), (3.080, 11.516)):
        print(f"{rates}: {final_share(plan, *rates, 1):.3f} to arrivals; exactly {exact_share(*rates):.3f}")
