"""What happens in the demo: a centre with a daily rhythm, whose calls grow longer and later short again."""

import itertools
import math
import random
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from twin.app.demo.centre import Demand, DemoCentre, Team
from twin.core.clock import DAY

NAME = "support"
SLOWDOWN = 1.35
_EPOCH = 1800.0
# A fixed start, 6 January 2025 at 08:00 UTC, makes every run tell the same story.
_START = 1_736_150_400.0
_HISTORY_DAYS = 14
_HEALTHY_EPOCHS, _EPOCHS_A_SPELL = 36, 144
_PEAK = 130 / 3600
_HANDLING, _PATIENCE = 240.0, 420.0

TWIN: dict[str, Any] = {
    "model": "contact_center",
    "epoch": _EPOCH,
    "kpis": ["mean_wait_seconds", "abandon_ratio"],
    "retrain": {"schedule": "never"},
    "limits": {"mean_wait_seconds": {"upper": 120}},
    "system": {
        "groups": {"general": {"skills": ["regular"]}},
        "classes": {"regular": {"arrivals": "calls", "service": "handling", "patience": "patience"}},
    },
    "submodels": {
        "calls": {"kind": "poisson", "profile": "daily"},
        "handling": {"kind": "gamma"},
        "patience": {"kind": "exponential"},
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


def _rostered_epoch(centre: DemoCentre) -> dict[str, Any]:
    snapshot = centre.run(_EPOCH)
    centre.teams["general"].agents = math.ceil(_rate(centre.now + _EPOCH / 2) * _HANDLING + 0.5)
    return {**snapshot, "state": centre.state()}


def phases() -> Iterator[Phase]:
    """Yield epochs without end. The first snapshot brings the observations of the weeks before."""
    pace = 1.0

    def handling(rng: random.Random) -> float:
        return pace * rng.gammavariate(3, _HANDLING / 3)

    demand = Demand(_rate, _PEAK, handling, lambda rng: rng.expovariate(1 / _PATIENCE))
    teams = {"general": Team(8, {"regular": 0})}
    centre = DemoCentre({"regular": demand}, teams, _START - _HISTORY_DAYS * DAY, 1)
    history: dict[str, list[Any]] = {}
    while centre.now < _START:
        snapshot = _rostered_epoch(centre)
        for name, observations in snapshot["observations"].items():
            history.setdefault(name, []).extend(observations)
    yield Phase(centre.now, {**snapshot, "observations": history}, None)

    for epoch in itertools.count(1):
        snapshot, news = _rostered_epoch(centre), None
        if epoch % _EPOCHS_A_SPELL == _HEALTHY_EPOCHS:
            pace = SLOWDOWN if pace == 1 else 1.0
            news = "back to their old length" if pace == 1 else f"{SLOWDOWN - 1:.0%} longer"
            news = f"From now on calls are {news}. Nobody tells the twin."
        yield Phase(centre.now, snapshot, news)
