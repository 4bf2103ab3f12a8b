"""A six-station line with 30 observations of each input, after Masciarelli and Matta (2022, section 4).

The five uncertain times are the source's. It does not give the rest of the line, which is assumed: a closed
loop of 12 pallets, buffers of 2, no transport time, and 6 s a part at M3, M4 and M6. M3 and M4 break down
after every 30 s of work.
"""

import numpy as np

import twin

# Kind, mean and standard deviation, in seconds.
TRUE_TIMES = {
    "m1_work": ("normal", 7.1655, 0.8366),
    "m2_work": ("lognormal", 8.4932, 3.9038),
    "m3_repair": ("lognormal", 16.6836, 0.6038),
    "m4_repair": ("lognormal", 18.3586, 0.8260),
    "m5_work": ("lognormal", 6.7319, 2.4318),
}
STATIONS = {
    "m1": {"service": "m1_work", "next": "m2"},
    "m2": {"service": "m2_work", "next": "m3"},
    "m3": {"service": "6s", "uptime": "30s", "repair": "m3_repair", "next": "m4"},
    "m4": {"service": "6s", "uptime": "30s", "repair": "m4_repair", "next": "m5"},
    "m5": {"service": "m5_work", "next": "m6"},
    "m6": {"service": "6s", "next": "m1"},
}
KPI = "throughput_per_hour"
LINE = {
    "kpis": [KPI],
    "system": {
        "stations": {name: station | {"buffer": 2} for name, station in STATIONS.items()},
        "loop": {"start": "m1", "parts": 12},
    },
    "horizon": "1h",
    "replications": 4,
}


def log_parameters(mean, deviation):
    variance = np.log1p((deviation / mean) ** 2)
    return np.log(mean) - variance / 2, variance**0.5


def observe(observations, seed):
    rng = np.random.default_rng(seed)

    def draw(kind, *moments):
        if kind == "normal":
            return rng.normal(*moments, observations)
        return rng.lognormal(*log_parameters(*moments), observations)

    return {name: {"kind": times[0], "data": draw(*times)} for name, times in TRUE_TIMES.items()}


def sweep_the_repair(submodels):
    return twin.whatif(
        "queue_network",
        submodels,
        sweep="submodels.m4_repair.mean = 12..24:2",
        targets={KPI: {"at_least": 350, "probability": 0.8}},
        **LINE,
    )


if __name__ == "__main__":
    found = sweep_the_repair(observe(30, seed=1))
    lower, upper = found.kpis[KPI].scenario_interval
    print(f"Throughput: {found.kpis[KPI].present:.1f} an hour; 90% interval {lower:.1f} to {upper:.1f}")
    print(f"Reached with 80% probability: {found.targets[KPI].expected.level:.1f}")
    for point in found.sweep.points:
        chance = point.targets[KPI].expected
        print(
            f"  repair of {point.value} s: {chance.level:.1f}; 350 with probability {chance.probability:.0%}"
        )
    print(f"The longest repair that gives 350 with 80% probability: {found.sweep.greatest.expected} s")
