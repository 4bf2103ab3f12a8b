"""How many parts it takes to name a step in one machine's time, and what a steady machine raises."""

import json
import random
from pathlib import Path

import numpy as np

from benchmarks.systems import START, WORKERS
from twin.ingest.messages import read_snapshot
from twin.ingest.settings_file import settings_from
from twin.pipeline.twin import Twin

EPOCH, SCATTER = 60, 3.0
# Each history is spells of (mean seconds, parts), before the step to 60 s.
HISTORIES = {
    "after 15 parts": [(36, 15)],
    "after 200 parts": [(36, 200)],
    "15 parts after a change from 47 s": [(47, 30), (36, 15)],
    "40 parts after a change from 60 s": [(60, 30), (36, 40)],
    "20 parts after a change from 13 s": [(58, 10), (13, 40), (36, 20)],
}
_TABLES = {
    "model": "queue_network",
    "epoch": EPOCH,
    "kpis": ["throughput_per_hour"],
    "design": {"instances": 16, "stacks": 1, "replications": 2},
    "system": {"stations": {"press": {"arrivals": "unlimited", "service": "press"}}},
    "submodels": {"press": {"kind": "gamma"}},
}


def alarms(times):
    """Feed a machine's times to a twin. For each alarm, yield the parts finished by then, and the episode."""
    blueprint = settings_from({"twins": {"line": _TABLES}}, Path("line.toml")).one(None)
    twin, times = Twin(blueprint, {}, WORKERS, None), np.array(times)
    epochs = np.ceil(times.cumsum() / EPOCH)
    for epoch in range(1, int(epochs[-1]) + 1):
        observations = {"press": times[epochs == epoch].tolist()}
        message = {"time": START + epoch * EPOCH, "state": {}, "observations": observations}
        step = twin.step(read_snapshot(json.dumps(message), blueprint), forecast=False)
        twin.between_epochs()
        yield from (
            (int((epochs <= epoch).sum()), each.episode) for each in step.events if each.kind == "drift_began"
        )


def spells(history, seed):
    rng = random.Random(seed)
    return [max(rng.gauss(mean, SCATTER), 1) for mean, parts in history for _ in range(parts)]


def parts_to_alarm(history, seed, patience=30):
    before = sum(parts for _, parts in history)
    found = alarms(spells([*history, (60, patience)], seed))
    return next(
        (parts - before for parts, each in found if parts > before and each.direction == "up"), np.inf
    )


def two_kinds_of_work(parts, seed, batch=1):
    """Parts of 36 s and of 60 s, mixed at random in batches."""
    rng = random.Random(f"mix {seed}")
    return spells([(rng.choice((36, 60)), batch) for _ in range(parts // batch)], seed)


def main(runs=100):
    for name, history in HISTORIES.items():
        delays = np.array([parts_to_alarm(history, seed) for seed in range(runs)])
        print(f"{name}: within six parts in {(delays <= 6).sum()} of {runs}, at most {delays.max():g}")
    for name, make in {
        "36 s throughout": lambda seed: spells([(36, 500)], seed),
        "36 s and 60 s mixed": lambda seed: two_kinds_of_work(500, seed),
        "the same in batches of 10": lambda seed: two_kinds_of_work(500, seed, 10),
    }.items():
        logs = [make(seed) for seed in range(20)]
        count = sum(len(list(alarms(each))) for each in logs)
        print(f"{name}: {count} alarms in {np.sum(logs) / EPOCH:,.0f} epochs", flush=True)


if __name__ == "__main__":
    main()
