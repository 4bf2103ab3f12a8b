"""What happens in the demo: a gap in a centre's roster, then longer calls, longer breaks, and back again."""

import itertools
import math
import random
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from twin.app.demo.centre import Demand
from twin.app.demo.staff import Agent, StaffedCentre
from twin.core.clock import DAY

NAME = "support"
_EPOCH = 1800.0
# A fixed start, 6 January 2025 at 08:00 UTC, makes every run tell the same story.
_START = 1_736_150_400.0
# The staffing is watched once each weekday has come twice. Single calls need far less history.
_HISTORY_DAYS, _HISTORY_ROWS = 14, 15_000
# What grows longer, after which epoch and by what factor.
_SPELLS = {"calls": (36, 1.35), "breaks": (60, 1.8)}
_EPOCHS_A_SPELL = 144
_PEAK = 130 / 3600
_HANDLING, _PATIENCE = 240.0, 420.0
# Every call is followed by wrap-up, and one in ten by a break too.
_WRAP_UP, _BREAK, _BREAK_CHANCE = 15.0, 360.0, 0.1
_HEADCOUNT = 30
# On the first afternoon of each spell the roster lacks so many, for the shifts that begin in these hours.
_GAP, _GAP_HOURS = 5, (14, 16)

TWIN: dict[str, Any] = {
    "model": "contact_center",
    "epoch": _EPOCH,
    "kpis": ["mean_wait_seconds", "abandon_ratio"],
    "retrain": {"schedule": "never"},
    # Small, so that a whole day's outlook and its staff plan keep up with an epoch a second.
    "design": {"instances": 32, "stacks": 2, "replications": 16},
    "outlook": {"epochs": "day", "replications": 3},
    "limits": {"mean_wait_seconds": {"upper": 120}},
    "targets": {"mean_wait_seconds": {"at_most": 90}},
    "daily_targets": {"abandon_ratio": {"at_most": 0.12}},
    "system": {
        "agents": "agents",
        "hidden_load": "unexplained",
        "groups": {"general": {"skills": ["regular"], "staffing": "staffing", "adherence": "adherence"}},
        "classes": {
            "regular": {"arrivals": "calls", "service": "handling", "patience": "patience", "away": "away"}
        },
    },
    "submodels": {
        "calls": {"kind": "poisson", "profile": "daily"},
        "handling": {"kind": "gamma"},
        "patience": {"kind": "exponential"},
        "away": {"kind": "time_away"},
        "agents": {"kind": "agents"},
        "staffing": {"kind": "staffing"},
        "adherence": {"kind": "adherence"},
        "unexplained": {"kind": "hidden_load"},
    },
}


@dataclass(frozen=True)
class Phase:
    """One epoch's snapshot. `news` tells what changes in the centre from then on, unknown to the twin."""

    time: float
    snapshot: dict[str, Any]
    news: str | None


def _rate(time: float) -> float:
    return _PEAK * (0.8 + 0.2 * math.cos(2 * math.pi * (time / DAY - 14 / 24)))


def _planned(start: float) -> int:
    """Plan the agents for the hour from `start`: a little more than the usual load, except in the gap."""
    usual = math.ceil(_rate(start + 1800) * (_HANDLING + _WRAP_UP + _BREAK_CHANCE * _BREAK) + 0.5)
    since = start - (_START - _START % DAY)
    hour, (first, last) = since % (_EPOCHS_A_SPELL * _EPOCH) / 3600, _GAP_HOURS
    return usual - _GAP if since > 0 and first <= hour < last else usual


def _agents() -> list[Agent]:
    """Make agents with evenly spread speeds, in an order that mixes the quick with the slow."""
    return [
        Agent(201 + each, 0.75 + 0.5 * (7 * each % _HEADCOUNT) / (_HEADCOUNT - 1))
        for each in range(_HEADCOUNT)
    ]


def phases(seed: int = 1) -> Iterator[Phase]:
    """Yield epochs without end. The first snapshot brings the observations of the weeks before."""
    factors = dict.fromkeys(_SPELLS, 1.0)

    def handling(rng: random.Random) -> float:
        return factors["calls"] * rng.gammavariate(3, _HANDLING / 3)

    def away(rng: random.Random) -> float:
        a_break = rng.gammavariate(6, _BREAK / 6) if rng.random() < _BREAK_CHANCE else 0.0
        return rng.gammavariate(2, _WRAP_UP / 2) + factors["breaks"] * a_break

    demand = Demand(_rate, _PEAK, handling, lambda rng: rng.expovariate(1 / _PATIENCE))
    centre = StaffedCentre(demand, _agents(), away, _planned, _START - _HISTORY_DAYS * DAY, seed)
    history: dict[str, list[Any]] = {}
    while centre.now < _START:
        snapshot = centre.run(_EPOCH)
        for name, observations in snapshot["observations"].items():
            history.setdefault(name, []).extend(observations)
    history = {name: rows[-_HISTORY_ROWS:] for name, rows in history.items()}
    yield Phase(centre.now, {**snapshot, "observations": history}, None)

    for epoch in itertools.count(1):
        snapshot, news = centre.run(_EPOCH), None
        for what, (first_epoch, factor) in _SPELLS.items():
            if epoch % _EPOCHS_A_SPELL == first_epoch:
                factors[what] = factor if factors[what] == 1 else 1.0
                length = "back to their old length" if factors[what] == 1 else f"{factor - 1:.0%} longer"
                news = f"From now on {what} are {length}. Nobody tells the twin."
        yield Phase(centre.now, snapshot, news)
