"""A build farm: jobs go to the first runner that comes free, and some have to be run twice."""

import heapq
from collections.abc import Mapping
from typing import Any

import numpy as np


class BuildFarm:
    """Made once in each worker process. Keep nothing in it from one replication to the next."""

    def __init__(self, retry_chance: float) -> None:
        self.retry_chance = retry_chance

    def simulate(
        self, state: dict[str, Any], submodels: Mapping[str, Any], horizon: float, rng: np.random.Generator
    ) -> dict[str, float | None]:
        """One replication: `horizon` seconds from the snapshot's `state`. A KPI is None where undefined."""
        building = submodels["building"]
        # The hot start: a job under way needs only the rest of its time, given how long it has run.
        ends = [building.remaining(elapsed) for elapsed in state.get("running", [])]
        free_at = sorted(ends + [0.0] * (state["runners"] - len(ends)))
        for arrives in [0.0] * state.get("queued", 0) + list(submodels["jobs"].times()):
            work = building.draw()
            # What no submodel covers takes its randomness from rng.
            if rng.random() < self.retry_chance:
                work += building.draw()
            ends.append(max(free_at[0], arrives) + work)
            heapq.heapreplace(free_at, ends[-1])
        return {
            "finished": sum(end < horizon for end in ends),
            "backlog_seconds": sum(max(time - horizon, 0.0) for time in free_at),
        }
