"""Four unlike contact centres for the studies, each with an independent truth and a twin of it."""

import json
import math
import random
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from twin.app.demo.centre import Call, Demand, DemoCentre, Team
from twin.experiments.workers import Workers
from twin.ingest.messages import read_snapshot
from twin.ingest.settings_file import settings_from
from twin.pipeline.twin import Twin

EPOCH = 1800.0
START = 1_767_225_600.0
WORKERS = Workers(1)


def exponential(mean):
    return lambda rng: rng.expovariate(1 / mean)


def gamma(mean, shape):
    return lambda rng: rng.gammavariate(shape, mean / shape)


def lognormal(mean, sigma):
    return lambda rng: rng.lognormvariate(math.log(mean) - sigma**2 / 2, sigma)


def weibull(mean, shape):
    return lambda rng: rng.weibullvariate(mean / math.gamma(1 + 1 / shape), shape)


def steady(seconds_apart, service, patience=None, wrap_up=None):
    return Demand(lambda _time: 1 / seconds_apart, 1 / seconds_apart, service, patience, wrap_up)


@dataclass(frozen=True)
class System:
    """`kinds` gives each submodel's family, under the name that the centre reports it by.

    `surveyed`: the training data give each caller's whole patience, where a log has most of it censored.
    """

    name: str
    demands: dict
    teams: dict
    kinds: dict
    kpi: str
    surveyed: bool = False

    def centre(self, seed, start=START):
        demands = {name: replace(each) for name, each in self.demands.items()}
        return DemoCentre(demands, {name: replace(each) for name, each in self.teams.items()}, start, seed)

    def submodel(self, kind, what):
        return what if len(self.demands) == 1 else f"{kind}_{what}"

    def tables(self, **changes):
        """The twin's table of settings, at the defaults apart from `changes`."""
        uses = {"arrivals": "calls", "service": "handling", "patience": "patience", "wrap_up": "wrap_up"}
        classes = {
            kind: {
                use: name for use, what in uses.items() if (name := self.submodel(kind, what)) in self.kinds
            }
            for kind in self.demands
        }
        groups = {
            name: {
                "skills": [
                    [kind for kind in team.skills if team.skills[kind] == rank]
                    for rank in sorted(set(team.skills.values()))
                ]
            }
            for name, team in self.teams.items()
        }
        return {
            "model": "contact_center",
            "kpis": [self.kpi],
            "system": {"classes": classes, "groups": groups},
            "submodels": {name: {"kind": kind, "data": "given"} for name, kind in self.kinds.items()},
            **changes,
        }

    def blueprint(self, **changes):
        return settings_from({"twins": {"study": self.tables(**changes)}}, Path("study.toml")).one(None)

    def training(self, size, seed):
        """`size` observations of each submodel, from the centre's own log. Arrivals come in whole rows."""
        centre, logged = (
            self.centre(f"training {seed}", START - 400 * 86_400),
            {name: [] for name in self.kinds},
        )
        centre.run(EPOCH)
        wanted = dict.fromkeys(self.kinds, size)
        for kind, demand in self.demands.items():
            wanted[self.submodel(kind, "calls")] = max(round(size / demand.peak / EPOCH), 1)
        while any(len(logged[name]) < wanted[name] for name in logged):
            snapshot = centre.run(EPOCH)
            for name, observations in snapshot["observations"].items():
                logged[name] += observations
        if self.surveyed:
            rng = random.Random(f"survey {seed}")
            for kind, demand in self.demands.items():
                logged[self.submodel(kind, "patience")] = [demand.patience(rng) for _ in range(size)]
        message = {**snapshot, "observations": {name: logged[name][: wanted[name]] for name in logged}}
        return read_snapshot(json.dumps(message), self.blueprint()).observations

    def twin(self, size, seed, archive=None, **changes):
        blueprint = self.blueprint(seed=seed, **changes)
        return blueprint, Twin(
            blueprint, {} if archive is None else archive, WORKERS, self.training(size, seed).get
        )

    def states(self, count, seed):
        centre = self.centre(f"states {seed}")
        return [centre.run(EPOCH)["state"] for _ in range(count + 1)][1:]

    def outcome(self, state, seed):
        """The KPIs of one epoch from `state`. What is under way is redrawn until it outlasts its age."""
        centre, rng = self.centre(f"outcome {seed}"), random.Random(f"start {seed}")

        def left(draw, spent):
            while (total := draw(rng)) <= spent:
                pass
            return total - spent

        for name, agents in state["agents"].items():
            centre.teams[name].agents = agents
        for each in state["waiting"]:
            patience = self.demands[each["class"]].patience
            centre.enqueue(
                Call(each["class"], START - each["waited"]), patience and left(patience, each["waited"])
            )
        for each in state["in_service"]:
            call = Call(each["class"], START, START - each["elapsed"], each["group"])
            centre.serve(call, left(self.demands[call.kind].service, each["elapsed"]))
        for each in state.get("wrapping_up", []):
            call = Call(each["class"], START, START, each["group"], START - each["elapsed"])
            centre.serve(call, left(self.demands[call.kind].wrap_up, each["elapsed"]))
        return centre.run(EPOCH)["kpis"]

    def outcomes(self, state, count, seed):
        values = np.array([self.outcome(state, (seed, each)).get(self.kpi, np.nan) for each in range(count)])
        return values[~np.isnan(values)]


def feed(blueprint, twin, message, *, forecast=True):
    """One epoch as the daemon runs it. Returns the step, and its events with those of retraining."""
    step = twin.step(read_snapshot(json.dumps(message), blueprint), forecast=forecast)
    return step, [*step.events, *twin.between_epochs()]


def slow_down(centre, factor):
    """Lengthen the service of the first class."""
    demand = next(iter(centre.demands.values()))
    usual = demand.service
    demand.service = lambda rng: factor * usual(rng)


MARKOV = System(
    "six agents, exponential",
    {"regular": steady(45, exponential(270), exponential(600))},
    {"general": Team(6, {"regular": 0})},
    {"calls": "poisson", "handling": "exponential", "patience": "exponential"},
    "mean_queue_length",
)
SKILLED = System(
    "two classes, three groups",
    {
        "sales": steady(48, gamma(220, 2.0), weibull(300, 1.4)),
        "help": steady(90, lognormal(260, 0.7), exponential(400)),
    },
    {
        "sellers": Team(3, {"sales": 0}),
        "helpers": Team(2, {"help": 0}),
        "both": Team(3, {"sales": 0, "help": 1}),
    },
    {
        "sales_calls": "poisson",
        "sales_handling": "gamma",
        "sales_patience": "weibull",
        "help_calls": "poisson",
        "help_handling": "lognormal",
        "help_patience": "exponential",
    },
    "mean_wait_seconds",
)
PATIENT = System(
    "four agents, wrap-up, nobody gives up",
    {"regular": steady(52, lognormal(130, 0.9), wrap_up=gamma(25, 3.0))},
    {"general": Team(4, {"regular": 0})},
    {"calls": "poisson", "handling": "empirical", "wrap_up": "gamma"},
    "service_level_ratio",
)
BUSY = System(
    "seven agents at 96% load, uncensored training data",
    {"regular": steady(40, gamma(269, 2.0), exponential(600))},
    {"general": Team(7, {"regular": 0})},
    {"calls": "poisson", "handling": "gamma", "patience": "exponential"},
    "mean_wait_seconds",
    surveyed=True,
)
SYSTEMS = (MARKOV, SKILLED, PATIENT)
FROZEN = {"schedule": "never", "on_drift": False}
