"""The queue network against SimPy on a five-station line: speed, and agreement.

python -m benchmarks.line
"""

import random
import time

import numpy as np
import simpy
from scipy import stats

from twin.models.base import Experiment
from twin.models.queue_network.model import QueueNetwork
from twin.submodels.durations.table import HAZARDS, Durations

HOUR = 3600.0
MEANS, SHAPE = (55.0, 60.0, 115.0, 58.0, 52.0), 4
SERVERS, BUFFER, WAITING = (1, 1, 2, 1, 1), 3, 2
UPTIME, REPAIR = 1800.0, 120.0
KPIS = ("throughput_per_hour", "mean_work_in_progress", "blocked_ratio", "down_ratio")


def exactly(distribution):
    """One instance, which is this SciPy distribution."""
    return Durations(distribution.isf(np.exp(-HAZARDS))[None])


def simulation(system, instances, kpis, horizon, replications, state=None, key=1):
    """A call that gives the KPIs of each replication, with the first instance of every submodel."""
    model, design = QueueNetwork(system), np.zeros((1, len(instances)), np.int64)
    start = model.read_state(state or {})
    prepared = model.prepare(Experiment(start, 0.0, horizon, kpis, instances, design, replications, key))
    return lambda: prepared(0, 1)[0]


def compiled_line(replications, key=1):
    stations = {
        f"s{index}": {
            "service": f"service{index}",
            "servers": servers,
            "uptime": "uptime",
            "repair": "repair",
            "next": f"s{index + 1}" if index < len(SERVERS) - 1 else "exit",
            **({"buffer": BUFFER} if index else {"arrivals": "unlimited"}),
        }
        for index, servers in enumerate(SERVERS)
    }
    instances = {
        "uptime": exactly(stats.expon(scale=UPTIME)),
        "repair": exactly(stats.expon(scale=REPAIR)),
        **{f"service{i}": exactly(stats.gamma(SHAPE, scale=mean / SHAPE)) for i, mean in enumerate(MEANS)},
    }
    state = {"waiting": dict.fromkeys(list(stations)[1:], WAITING)}
    return simulation({"stations": stations}, instances, KPIS, HOUR, replications, state, key)


def simpy_line(rng):
    """As lean as SimPy allows: a process a machine, a store a buffer, and no interrupts."""
    env = simpy.Environment()
    stores = [None, *(simpy.Store(env, BUFFER) for _ in SERVERS[1:]), None]
    for store in stores[1:-1]:
        store.items.extend([None] * WAITING)
    made, held, blocked, down = 0, WAITING * (len(SERVERS) - 1) * HOUR, 0.0, 0.0

    def machine(source, sink, mean):
        nonlocal made, held, blocked, down
        life = rng.expovariate(1 / UPTIME)
        while True:
            if source is None:
                held += HOUR - env.now
            else:
                yield source.get()
            work = rng.gammavariate(SHAPE, mean / SHAPE)
            while life < work:
                yield env.timeout(life)
                work, life, repair = work - life, rng.expovariate(1 / UPTIME), rng.expovariate(1 / REPAIR)
                down += min(repair, HOUR - env.now)
                yield env.timeout(repair)
            life -= work
            yield env.timeout(work)
            if sink is None:
                made, held = made + 1, held - (HOUR - env.now)
            else:
                blocked += HOUR - env.now
                yield sink.put(None)
                blocked -= HOUR - env.now

    for index, servers in enumerate(SERVERS):
        for _ in range(servers):
            env.process(machine(stores[index], stores[index + 1], MEANS[index]))
    env.run(HOUR)
    return made, held / HOUR, blocked / HOUR / sum(SERVERS), down / HOUR / sum(SERVERS)


def mean_and_error(values):
    return np.mean(values, axis=0), stats.sem(values, axis=0)


def timed(run):
    began = time.process_time()
    values = run()
    return np.array(values), len(values) / (time.process_time() - began)


def main(rounds=10):
    rng, ours, theirs = random.Random(1), [], []
    compiled_line(1)()
    for key in range(rounds):
        ours.append(timed(compiled_line(40_000, key)))
        theirs.append(timed(lambda: [simpy_line(rng) for _ in range(400)]))
    for name, runs in (("queue_network", ours), ("SimPy", theirs)):
        means, errors = mean_and_error(np.concatenate([values for values, _ in runs]))
        print(f"{name}: {np.mean([speed for _, speed in runs]):,.0f} replications a second")
        for kpi, mean, error in zip(KPIS, means, errors, strict=True):
            print(f"  {kpi:24}{mean:9.4f} +- {error:.4f}")
    ratio, error = mean_and_error([our[1] / their[1] for our, their in zip(ours, theirs, strict=True)])
    print(f"queue_network runs at {ratio:.0f} +- {error:.0f} times SimPy's speed")


if __name__ == "__main__":
    main()
