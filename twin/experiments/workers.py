"""Spread an experiment's configurations over the cores, or over a cluster."""

import math
import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from functools import partial
from typing import TYPE_CHECKING, Self

import numpy as np
from threadpoolctl import threadpool_limits

from twin.core.arrays import Floats
from twin.core.errors import InputError
from twin.models.base import Experiment, SelfSpreading, Simulation, Simulator

if TYPE_CHECKING:
    from twin.experiments.cluster import Cluster

_SMALLEST_PART = 1 / 32  # of one worker's share


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _dwindling_spans(size: int, workers: int) -> list[tuple[int, int]]:
    """Split `size` items into ever smaller (first, last), so that the workers finish nearly together."""
    spans, first, least = [], 0, math.ceil(_SMALLEST_PART * size / workers)
    while first < size:
        last = min(first + max((size - first) // (2 * workers), least), size)
        spans.append((first, last))
        first = last
    return spans


def _connect(scheduler: str) -> "Cluster":
    try:
        from twin.experiments.cluster import Cluster
    except ModuleNotFoundError as error:
        raise InputError(
            f"compute.scheduler: {error}; install Dask with `pip install 'twin[dask]'`"
        ) from None
    return Cluster(scheduler)


class Workers:
    """A pool of threads that all twins share. Kernels release the GIL, so each keeps a core busy."""

    def __init__(self, count: int = 0, scheduler: str | None = None) -> None:
        self._cluster = _connect(scheduler) if scheduler else None
        self.count = count or usable_cores()
        self._pool = ThreadPoolExecutor(max(self.count - 1, 1), thread_name_prefix="simulate")
        self._closed = False
        # BLAS threads gain nothing on our small matrices, and their number changes the last digits.
        threadpool_limits(1, "blas")

    @property
    def cluster_problem(self) -> str | None:
        """Why the cluster, if there is one, is not in use."""
        return self._cluster.problem if self._cluster else None

    def simulate(self, model: Simulator, experiment: Experiment) -> Floats:
        """Run an experiment on the cluster if there is one that works, and otherwise on the threads."""
        outcome = self._cluster.run(model, experiment) if self._cluster else None
        if isinstance(outcome, np.ndarray):
            return outcome
        if self._cluster and isinstance(outcome, OSError):
            self._cluster.report(outcome)
        values = self.run(model.prepare(experiment), len(experiment.design))
        # Any other failure there is known to be the cluster's fault, and not the model's, only now.
        if self._cluster and outcome:
            self._cluster.report(outcome)
        return values

    def run(self, simulation: Simulation, configurations: int) -> Floats:
        """Run all replications on the threads. The result has shape (configurations, replications, KPIs)."""
        if isinstance(simulation, SelfSpreading):
            return simulation.spread(configurations, self.count)
        return self.begin(simulation, configurations)()

    def begin(self, part: Simulation, size: int) -> Callable[[], Floats]:
        """Set the other threads to work on the spans that make up `size`, and leave the caller free.

        The function that is returned works on what is left, and joins the results.
        """
        if self.count == 1:
            return partial(part, 0, size)
        parts = _dwindling_spans(size, self.count)
        waiting, values = iter(range(len(parts))), {}

        def work() -> None:
            try:
                for index in waiting:
                    if self._closed:
                        raise CancelledError
                    values[index] = part(*parts[index])
            finally:
                deque(waiting, 0)  # After a failure the other threads need not go on.

        def finish() -> Floats:
            # The caller works too, so a slow twin that fills the pool holds up no other.
            work()
            for future in futures:
                if not future.cancel():
                    future.result()
            return np.concatenate([values[index] for index in range(len(parts))])

        futures = [self._pool.submit(work) for _ in range(self.count - 1)]
        return finish

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closed = True
        self._pool.shutdown(wait=False, cancel_futures=True)
        if self._cluster:
            self._cluster.close()
