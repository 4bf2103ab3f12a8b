"""A service desk in SimPy. `Desk` knows nothing of twin, and `simulate` is all the glue."""

from collections.abc import Generator, Mapping
from typing import Any

import numpy as np
import simpy


class Desk:
    def __init__(self, env: simpy.Environment, clerks: int) -> None:
        self.env, self.clerks = env, simpy.Resource(env, clerks)
        self.waits: list[float] = []
        self.served = 0

    def customer(
        self, arrives: float, needs: float, *, counted: bool = True
    ) -> Generator[simpy.Event, Any, None]:
        if arrives > 0:
            yield self.env.timeout(arrives)
        with self.clerks.request() as turn:
            yield turn
            if counted:
                self.waits.append(self.env.now - arrives)
            yield self.env.timeout(needs)
        self.served += 1


def simulate(
    state: dict[str, Any], submodels: Mapping[str, Any], horizon: float, rng: np.random.Generator
) -> dict[str, float | None]:
    """One replication: `horizon` seconds from the snapshot's `state`. Use `rng` for any other randomness."""
    env, serving = simpy.Environment(), submodels["serving"]
    desk = Desk(env, state["clerks"])
    # The hot start: those being served need only the rest of their time, and the queue has waited already.
    for elapsed in state.get("in_service", []):
        env.process(desk.customer(0, serving.remaining(elapsed), counted=False))
    for waited in sorted(state.get("waiting", []), reverse=True):
        env.process(desk.customer(-waited, serving.draw()))
    for time in submodels["customers"].times():
        env.process(desk.customer(time, serving.draw()))
    env.run(until=horizon)
    # None stands for a KPI that is undefined in this replication.
    return {"mean_wait_seconds": float(np.mean(desk.waits)) if desk.waits else None, "served": desk.served}
