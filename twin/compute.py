"""Spread an experiment's configurations over the cores."""

import os
from concurrent.futures import ThreadPoolExecutor
from typing import Self

import numpy as np
from threadpoolctl import threadpool_limits

from twin.arrays import Floats
from twin.models.base import SelfSpreading, Simulation, spans

_PARTS_A_WORKER = 4


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers:
    """Threads that all twins share. Kernels release the GIL, so each keeps a core busy."""

    def __init__(self, count: int = 0) -> None:
        self.count = count or usable_cores()
        self._pool = ThreadPoolExecutor(self.count, thread_name_prefix="simulate")
        # BLAS threads gain nothing on our small matrices, and their number changes the last digits.
        threadpool_limits(1, "blas")

    def run(self, simulation: Simulation, configurations: int) -> Floats:
        """All replications, shape (configurations, replications, KPIs)."""
        if isinstance(simulation, SelfSpreading):
            return simulation.spread(configurations, self.count)
        if self.count == 1:
            return simulation(0, configurations)
        parts = spans(configurations, self.count * _PARTS_A_WORKER)
        # The pool holds only a few parts of each twin at a time, so a slow twin takes turns with the rest.
        running = [self._pool.submit(simulation, *span) for span in parts[: self.count]]
        for done, span in enumerate(parts[self.count :]):
            running[done].result()
            running.append(self._pool.submit(simulation, *span))
        return np.concatenate([part.result() for part in running])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)
