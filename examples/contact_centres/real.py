"""The two "real" centres, in plain Python, with routing rules that their twins know only from the log.

    python -m examples.contact_centres.real skilled 10 > snapshots.jsonl    # ten days

The papers give neither their rules nor, for the skilled centre, any rate; those here are our own choice.
"""

import heapq
import itertools
import json
import math
import random
import sys
from dataclasses import dataclass

import numpy as np
from scipy import special

from twin.core.clock import DAY, iso

OPENING, EPOCH, EPOCHS = 1_767_254_400.0, 1800.0, 18  # from 08:00 UTC, for nine hours


@dataclass(frozen=True)
class Plan:
    """`rates` are arrivals an hour, for each hour of the day. With `patience`, a contact's patience and
    service are gamma with shape 2, joined by a Gaussian copula; without, service is exponential."""

    rates: dict
    service: dict
    patience: dict | None
    groups: dict
    favour: float = 2.0

    def contact_rule(self, able, idle):
        """The group with the most idle agents."""
        return max(able, key=lambda group: idle[f"{group}.idle"])

    def agent_rule(self, able, queues):
        """The longest wait, with 20 s more for each contact in line; the first class counts for more."""
        weights = {"one": self.favour, "two": 1.0}
        return max(
            able,
            key=lambda kind: (
                weights[kind] * (queues[f"{kind}.longest_wait"] + 20 * queues[f"{kind}.waiting"])
            ),
        )

    def durations(self, kind, rng):
        """A contact's patience and service."""
        if self.patience is None:
            return math.inf, rng.expovariate(1 / self.service[kind])
        first = rng.gauss()
        scores = np.array([first, 0.5 * first + math.sqrt(0.75) * rng.gauss()])
        patience, service = special.gammaincinv(2, special.ndtr(scores)).tolist()
        return patience * self.patience[kind] / 2, service * self.service[kind] / 2


BOTH = ("one", "two")
PLANS = {
    "skilled": Plan(
        {"one": (30, 36, 42, 45, 39, 42, 45, 36, 30), "two": (24, 30, 36, 39, 33, 36, 39, 30, 24)},
        {"one": 240.0, "two": 300.0},
        {"one": 400.0, "two": 480.0},
        {"first": (2, ("one",)), "second": (2, ("two",)), "shared": (2, BOTH)},
    ),
    "pooled": Plan(
        {"one": (80,) * 9, "two": (90,) * 9},
        {"one": 240.0, "two": 300.0},
        None,
        {"first": (4, BOTH), "second": (4, BOTH), "third": (5, BOTH)},
    ),
}


@dataclass(eq=False)
class Contact:
    kind: str
    arrived: float
    patience: float
    service: float
    group: str = ""
    answered: float = 0.0


class Centre:
    """From `start`, empty or in a snapshot's `state`."""

    def __init__(self, plan, start, seed, state=None):
        self.plan, self.now, self.rng = plan, start, random.Random(seed)
        self.agenda, self.order, self.busy = [], itertools.count(), []
        self.queues, self.waits, self.log = {kind: [] for kind in BOTH}, {kind: [] for kind in BOTH}, {}
        self.idle = {f"{group}.idle": agents for group, (agents, _) in plan.groups.items()}
        for each in (state or {}).get("waiting", []):
            self.enqueue(self.outlasting(each["class"], "patience", each["waited"]))
        for each in (state or {}).get("in_service", []):
            self.serve(
                self.outlasting(each["class"], "service", each["elapsed"]), each["group"], each["elapsed"]
            )

    def outlasting(self, kind, use, spent):
        while True:
            contact = Contact(kind, self.now - spent, *self.plan.durations(kind, self.rng))
            if getattr(contact, use) > spent:
                return contact

    def at(self, time, action, subject):
        heapq.heappush(self.agenda, (time, next(self.order), action, subject))

    def note(self, submodel, observation):
        self.log.setdefault(submodel, []).append(observation)

    def decide(self, submodel, rule, able, features):
        """Only a real choice is logged."""
        choice = rule(able, features)
        if len(able) > 1:
            self.note(submodel, {**features, "choice": choice})
        return choice

    def arrive(self, kind):
        contact = Contact(kind, self.now, *self.plan.durations(kind, self.rng))
        pair = {"patience": contact.patience, "service": contact.service}
        self.note(f"{kind}_times", pair if self.plan.patience else contact.service)
        groups = self.plan.groups.items()
        if able := [group for group, (_, skills) in groups if kind in skills and self.idle[f"{group}.idle"]]:
            self.waits[kind].append(0.0)
            features = {**self.idle, "class": kind}
            self.serve(contact, self.decide("contact_routing", self.plan.contact_rule, able, features))
        else:
            self.enqueue(contact)

    def enqueue(self, contact):
        self.queues[contact.kind].append(contact)
        if self.plan.patience:
            self.at(contact.arrived + contact.patience, self.leave_queue, contact)

    def leave_queue(self, contact):
        if contact in self.queues[contact.kind]:
            self.queues[contact.kind].remove(contact)
            self.waits[contact.kind].append(self.now - contact.arrived)

    def serve(self, contact, group, elapsed=0.0):
        contact.group, contact.answered = group, self.now - elapsed
        self.idle[f"{group}.idle"] -= 1
        self.busy.append(contact)
        self.at(contact.answered + contact.service, self.finish, contact)

    def finish(self, done):
        self.busy.remove(done)
        self.idle[f"{done.group}.idle"] += 1
        if able := [kind for kind in self.plan.groups[done.group][1] if self.queues[kind]]:
            features = {f"{kind}.waiting": len(self.queues[kind]) for kind in able}
            features |= {f"{kind}.longest_wait": self.now - self.queues[kind][0].arrived for kind in able}
            contact = self.queues[self.decide("agent_routing", self.plan.agent_rule, able, features)][0]
            self.leave_queue(contact)
            self.serve(contact, done.group)

    def run(self):
        """One epoch. Returns its closing snapshot; `waits` keeps those of the epoch."""
        start, end = self.now, self.now + EPOCH
        self.log, self.waits = {}, {kind: [] for kind in BOTH}
        for kind, rates in self.plan.rates.items():
            rate, time, count = rates[int((start - OPENING) % DAY // 3600) % len(rates)] / 3600, start, 0
            while (time := time + self.rng.expovariate(rate)) < end:
                self.at(time, self.arrive, kind)
                count += 1
            self.note(f"{kind}_calls", {"start": iso(start), "end": iso(end), "count": count})
        while self.agenda and self.agenda[0][0] < end:
            self.now, _, action, subject = heapq.heappop(self.agenda)
            action(subject)
        self.now = end
        kpis = {
            f"{kind}.mean_wait_seconds": sum(each) / len(each) for kind, each in self.waits.items() if each
        }
        return {"time": iso(end), "state": self.state(), "kpis": kpis, "observations": self.log}

    def state(self):
        waiting = itertools.chain(*self.queues.values())
        return {
            "agents": {group: agents for group, (agents, _) in self.plan.groups.items()},
            "waiting": [{"class": each.kind, "waited": self.now - each.arrived} for each in waiting],
            "in_service": [
                {"class": each.kind, "group": each.group, "elapsed": self.now - each.answered}
                for each in self.busy
            ],
        }


def days(plan, count, seed):
    """The snapshots of so many days, each of which starts empty."""
    for day in range(count):
        centre = Centre(plan, OPENING + day * DAY, f"{seed} {day}")
        yield from (centre.run() for _ in range(EPOCHS))


if __name__ == "__main__":
    if len(sys.argv) != 3 or sys.argv[1] not in PLANS or not sys.argv[2].isdigit():
        sys.exit(f"give one of {', '.join(PLANS)} and a number of days")
    for snapshot in days(PLANS[sys.argv[1]], int(sys.argv[2]), 1):
        print(json.dumps(snapshot))
