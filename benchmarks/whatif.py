"""Do the intervals of differences and of quantiles cover, and are the probabilities of targets right?"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import twin
from benchmarks import markov
from examples.six_stations import six_stations as line
from twin.api.arguments import setup_from
from twin.decisions.editing import changed
from twin.settings.changes import Change, split_quantile

TRUTH_REPLICATIONS = 200_000


@dataclass(frozen=True)
class Case:
    """`truth` holds every parameter at its true value. `observe` takes a sample size and a seed."""

    name: str
    model: str
    options: dict
    observe: Callable
    truth: list
    change: str
    quantile: str
    sizes: tuple

    def true_outputs(self, *changes, replications=TRUTH_REPLICATIONS):
        """By KPI, from a long run at the true parameters."""
        options = self.options | {"replications": replications // 256, "seed": 0}
        with setup_from(self.model, self.observe(30, 0), **options) as setup:
            values = changed(setup, [Change.parse(each) for each in (*self.truth, *changes)]).run().values
        return dict(zip(options["kpis"], values.reshape(-1, values.shape[2]).T, strict=True))


def true_value(outputs, name):
    kpi, probability = split_quantile(name)
    return np.nanquantile(outputs[kpi], probability) if probability else np.nanmean(outputs[kpi])


def observe_centre(size, seed):
    """`size` is one number, or one for each submodel."""
    rng, sizes = np.random.default_rng(seed), np.broadcast_to(size, 3)
    calls = {"start": [1.7e9], "end": [1.7e9 + 45.0 * sizes[0]], "count": [rng.poisson(sizes[0])]}
    return {
        "calls": {"kind": "poisson", "data": calls},
        "handling": {"kind": "exponential", "data": rng.exponential(270, sizes[1])},
        "patience": {"kind": "exponential", "data": rng.exponential(600, sizes[2])},
    }


def exact_queue(agents, arrival_rate=1 / 45):
    return markov.mean_queue_lengths(agents, arrival_rate, 270, 600)[12]


def line_truth():
    for name, (kind, *moments) in line.TRUE_TIMES.items():
        names = ("mean", "deviation") if kind == "normal" else ("log_mean", "log_deviation")
        values = moments if kind == "normal" else line.log_parameters(*moments)
        yield from (f"submodels.{name}.{each} = {value}" for each, value in zip(names, values, strict=True))


CENTRE = Case(
    "six agents",
    "contact_center",
    {
        "kpis": ["mean_queue_length", "service_level_ratio"],
        "system": {
            "groups": {"general": {"skills": ["regular"]}},
            "classes": {"regular": {"arrivals": "calls", "service": "handling", "patience": "patience"}},
        },
        "state": {"agents": {"general": 6}, "waiting": 6, "in_service": 6},
    },
    observe_centre,
    ["submodels.calls.rate_per_hour = 80", "submodels.handling.mean = 270", "submodels.patience.mean = 600"],
    "state.agents.general = 7",
    "mean_queue_length.p95",
    (100, 700, 5000),
)
LINE = Case(
    "six stations",
    "queue_network",
    line.LINE | {"horizon": "15m"},
    line.observe,
    list(line_truth()),
    "system.stations.m3.buffer = 1",
    "throughput_per_hour.p10",
    (30, 500),
)


def hits_of_one_twin(case, size, seed, before, after):
    """Whether each interval holds its truth, and how often the levels at 80% are reached."""
    kpi, hits = case.options["kpis"][0], {}
    found = twin.whatif(
        case.model,
        case.observe(size, seed),
        case.change,
        quantiles=case.quantile,
        targets={kpi: {"at_most": float(np.median(before[kpi]))}},
        seed=seed,
        **case.options,
    )
    for name, each in found.kpis.items():
        truth, own = true_value(after, name) - true_value(before, name), true_value(after, name)
        if name == "mean_queue_length":
            truth, own = exact_queue(7) - exact_queue(6), exact_queue(7)
        hits[f"difference in {name}"] = each.confidence_interval[0] <= truth <= each.confidence_interval[1]
        hits[f"scenario's {name}"] = each.scenario_interval[0] <= own <= each.scenario_interval[1]
    target = found.present_targets[kpi]
    hits["expected value reaches its level at 80%"] = true_value(before, kpi) <= target.expected.level
    hits["observed value reaches its level at 80%"] = np.mean(before[kpi] <= target.observed.level)
    hits["stated less true probability of the target"] = target.observed.probability - np.mean(
        before[kpi] <= target.at_most
    )
    return hits


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=200)
    repeats = parser.parse_args().repeats
    for case in (CENTRE, LINE):
        before, after = case.true_outputs(), case.true_outputs(case.change)
        print(
            f"{case.name}, {case.change}:", {kpi: round(true_value(before, kpi), 4).item() for kpi in before}
        )
        for size in case.sizes:
            twins = [
                hits_of_one_twin(case, size, size * 10_000 + seed, before, after) for seed in range(repeats)
            ]
            print(f"  {size} observations")
            for name in twins[0]:
                hits = np.array([each[name] for each in twins], float)
                print(f"    {name}: {hits.mean():.1%} ± {hits.std() / repeats**0.5:.1%}", flush=True)


if __name__ == "__main__":
    main()
