"""The outlook and the staff plan on made-up centres, whose truth is known.

python -m benchmarks.outlook coverage
python -m benchmarks.outlook staffing
"""

import argparse
import copy
import json
import math

import numpy as np
from scipy import stats

from benchmarks.systems import EPOCH, START, SYSTEMS, WORKERS, System, exponential, feed, lognormal
from twin.app.demo.centre import Demand, Team
from twin.core.clock import DAY
from twin.decisions.staffing import plan_staff
from twin.experiments.outlook import looking_ahead, sized_for
from twin.experiments.setup import Setup
from twin.ingest.messages import read_snapshot
from twin.settings.decisions import Target

LEADS = (1, 4, 8)


def coverage(system, seed, epochs, instances=64):
    """One twin's share of outcomes inside its interval: shape (leads, plain and published)."""
    design = {"instances": instances, "stacks": 1, "replications": 8}
    blueprint, twin = system.twin(700, seed, design=design, outlook={"epochs": max(LEADS)})
    centre, made, seen = system.centre(f"outlook {seed}"), [], []
    for _ in range(epochs + max(LEADS)):
        seen.append((message := centre.run(EPOCH))["kpis"][system.kpi])
        made.append(feed(blueprint, twin, message)[0].result.kpis[system.kpi].outlook)

    def held(ahead, key):
        intervals = [getattr(each[ahead - 1], key) for each in made[:epochs]]
        return np.mean(
            [low <= value <= high for (low, high), value in zip(intervals, seen[ahead:], strict=False)]
        )

    return [
        [held(ahead, key) for key in ("plain_prediction_interval", "prediction_interval")] for ahead in LEADS
    ]


def show_coverage(twins=16, epochs=200):
    for system in SYSTEMS:
        shares = np.array([coverage(system, seed, epochs) for seed in range(twins)])
        for ahead, own in zip(LEADS, shares.transpose(1, 2, 0), strict=True):
            plain, published = (f"{each.mean():.1%} ± {stats.sem(each):.1%}" for each in own)
            print(f"{system.name}, {ahead} ahead: plain {plain}, published {published}", flush=True)


# A centre that is open from 08:00 to 20:00, with 60 to 240 calls an hour. One call in twelve is followed by a
# break. The target is 80% answered within 20 s, in four half hours of five.
TALK, PATIENCE, WRAP_UP, BREAK, BREAK_SHARE = 240.0, 400.0, 20.0, 480.0, 1 / 12
KPI, TARGET, THRESHOLD = "service_level_ratio", Target(at_least=0.8, probability=0.8), 20.0
OPENS, NOON, CLOSES = 16, 24, 40  # epochs of the day


def rate(time):
    hour = time % DAY // EPOCH / 2
    peaks = math.exp(-((hour - 10.5) ** 2) / 3) + 0.8 * math.exp(-((hour - 15) ** 2) / 3)
    return (60 + 180 * peaks) / 3600 if OPENS <= 2 * hour < CLOSES else 0.0


def away(rng):
    return rng.expovariate(1 / (BREAK if rng.random() < BREAK_SHARE else WRAP_UP))


DAYTIME = System(
    "a working day",
    {"regular": Demand(rate, 250 / 3600, lognormal(TALK, 0.7), exponential(PATIENCE), away)},
    {"general": Team(0, {"regular": 0})},
    {"calls": "poisson", "handling": "lognormal", "patience": "exponential", "wrap_up": "empirical"},
    KPI,
)


def erlang_c(arrivals, handling):
    """The fewest agents whose steady-state service level reaches the target."""
    load = arrivals * handling
    for agents in range(math.floor(load) + 1, 1000):
        blocked = stats.poisson.pmf(agents, load) / stats.poisson.cdf(agents, load)
        waits = blocked / (1 - load / agents * (1 - blocked))
        if 1 - waits * math.exp(-(agents - load) * THRESHOLD / handling) >= TARGET.at_least:
            return agents
    raise AssertionError


def by_erlang_c(epoch, handling=TALK + WRAP_UP + BREAK_SHARE * (BREAK - WRAP_UP)):
    """Erlang C is told the true rate, and the true mean of a call with its time away."""
    return erlang_c(arrivals, handling) if (arrivals := rate(epoch * EPOCH)) else 1


def at_noon(seed, days):
    """Run the centre by Erlang C for so many days and a morning. Returns it, and a twin's setup then."""
    submodels = {name: {"kind": kind} for name, kind in DAYTIME.kinds.items()}
    submodels["calls"]["profile"] = "daily"
    blueprint = DAYTIME.blueprint(submodels=submodels, seed=seed)
    centre, logged = DAYTIME.centre(f"staffing {seed}", START), {name: [] for name in submodels}
    for epoch in range(48 * days + NOON):
        centre.teams["general"].agents = by_erlang_c(epoch)
        for name, rows in (message := centre.run(EPOCH))["observations"].items():
            logged[name] += rows
    snapshot = read_snapshot(json.dumps(message | {"observations": logged}), blueprint)
    return centre, Setup(blueprint, WORKERS, snapshot).fitted_to(snapshot.observations)


def share_met(centre, numbers, reruns):
    """Rerun the afternoon with these numbers of agents, and give the share of half hours on target."""
    met = []
    for rerun in range(reruns):
        own = copy.deepcopy(centre)
        own._rng.seed(f"{own._rng.random()} {rerun}")
        for agents in numbers:
            own.teams["general"].agents = agents
            met.append(own.run(EPOCH)["kpis"].get(KPI, 0.0) >= TARGET.at_least)
    return np.mean(met)


def staffing(seed, reruns, days=14, until=CLOSES):
    """Return what the plan promised, and each way of staffing's agent hours and share of targets met."""
    centre, setup = at_noon(seed, days)
    plan = plan_staff(sized_for(looking_ahead(setup, until - NOON), 2e6), KPI, TARGET).plan
    own, erlang = (
        np.array([each.agents["general"] for each in plan]),
        np.array([*map(by_erlang_c, range(NOON, until))]),
    )
    ways = {
        "twin staff": own,
        "one agent fewer": own - 1,
        "Erlang C": erlang,
        "Erlang C, and one more": erlang + 1,
        "Erlang C without the breaks": np.array(
            [by_erlang_c(each, TALK + WRAP_UP) for each in range(NOON, until)]
        ),
    }
    found = {name: (numbers.sum() / 2, share_met(centre, numbers, reruns)) for name, numbers in ways.items()}
    return np.mean([each.probability for each in plan]), found


def show_staffing(twins=20, reruns=25):
    promised, found = zip(*(staffing(seed, reruns) for seed in range(twins)), strict=True)
    print(f"asked for {TARGET.probability:.0%}; the plans promised {np.mean(promised):.1%} on average")
    for name in found[0]:
        hours, met = np.transpose([each[name] for each in found])
        print(
            f"{name}: {hours.mean():.1f} agent hours, target met in {met.mean():.1%} ± {stats.sem(met):.1%}"
        )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("studies", nargs="+", choices=("coverage", "staffing"))
    for study in parser.parse_args().studies:
        {"coverage": show_coverage, "staffing": show_staffing}[study]()


if __name__ == "__main__":
    main()
