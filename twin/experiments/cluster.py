"""Run an experiment on a Dask cluster. Whatever goes wrong there, the caller can still run it locally."""

import logging
import pickle
import threading
import time
import uuid
import weakref
from collections import OrderedDict
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import distributed
import numpy as np

from twin.core.arrays import Floats
from twin.core.errors import TwinError
from twin.models.base import Experiment, Simulator, spans
from twin.plugins.errors import TimeLimitError
from twin.submodels.base import Instances
from twin.submodels.periods import ByTime

log = logging.getLogger(__name__)

_PARTS_PER_THREAD = 4
_SECONDS_TO_ANSWER = 5.0
_SECONDS_BETWEEN_TRIES = 30.0
# Beyond a model's own time limit, this long with no part finished means that the cluster is stuck.
_SECONDS_TO_STALL = 300.0
_MODELS_PER_THREAD = 8

_of_this_thread = threading.local()


def _cached_model(token: str, pickled: bytes) -> Simulator:
    """Load a model on a Dask worker. Each thread keeps its latest ones, with their worker processes."""
    models: OrderedDict[str, Simulator] = vars(_of_this_thread).setdefault("models", OrderedDict())
    if token not in models:
        release, model = pickle.loads(pickled)
        if release != version("twin"):
            raise TwinError(f"a worker has twin {version('twin')}, not {release}")
        models[token] = model
    models.move_to_end(token)
    if len(models) > _MODELS_PER_THREAD:
        getattr(models.popitem(last=False)[1], "close", lambda: None)()
    return models[token]


def _run_part(
    token: str, model: bytes, experiment: bytes, instances: dict[str, Instances], first: int, last: int
) -> Floats:
    return _cached_model(token, model).prepare(replace(pickle.loads(experiment), instances=instances))(
        first, last
    )


class _Connection:
    """A Dask client, and what has been sent through it."""

    def __init__(self, address: str) -> None:
        self._client: Any = distributed.Client(address, timeout=_SECONDS_TO_ANSWER, set_as_default=False)
        self._sent: dict[int, distributed.Future[Any]] = {}

    @property
    def is_open(self) -> bool:
        return self._client.status == "running"

    def close(self) -> None:
        with suppress(Exception):
            self._client.close(timeout=_SECONDS_TO_ANSWER)

    def threads(self) -> int:
        """Count the cluster's threads. Raises OSError if nothing there can work."""
        if not self.is_open:
            raise ConnectionError("the connection was lost")
        try:
            counts = self._client.sync(self._client.scheduler.ncores, callback_timeout=_SECONDS_TO_ANSWER)
        except OSError:
            self.close()
            raise
        if not counts:
            raise ConnectionError("it has no workers")
        return sum(counts.values())

    def _send_once(self, thing: object, function: Any, pickled: Any) -> "distributed.Future[Any]":
        """Send an object once. As a task, not scattered, so the scheduler keeps it when workers die."""
        if id(thing) not in self._sent:
            key = f"twin-{type(thing).__name__.lower()}-{uuid.uuid4().hex}"
            self._sent[id(thing)] = self._client.submit(function, pickle.dumps(pickled), key=key)
            weakref.finalize(thing, self._sent.pop, id(thing), None)
        return self._sent[id(thing)]

    def _instances(self, instances: Instances) -> "distributed.Future[Any]":
        """Send instances. Only their `ByTime` wrapper is new each epoch; a version's pieces are reused."""
        if isinstance(instances, ByTime):
            pieces = tuple(map(self._instances, instances.pieces))
            return self._client.submit(ByTime, instances.ends, pieces, pure=False)
        return self._send_once(instances, pickle.loads, instances)

    def run(self, model: Simulator, experiment: Experiment) -> Floats:
        threads = self.threads()
        sent = self._send_once(model, bytes, (version("twin"), model))
        instances = {name: self._instances(each) for name, each in experiment.instances.items()}
        rest = pickle.dumps(replace(experiment, instances={}))
        parts = [
            self._client.submit(_run_part, sent.key, sent, rest, instances, *span, pure=False)
            for span in spans(len(experiment.design), threads * _PARTS_PER_THREAD)
        ]
        try:
            self._wait(parts, getattr(model, "time_limit", 0.0) + _SECONDS_TO_STALL)
            return np.concatenate([part.result(_SECONDS_TO_STALL) for part in parts])
        finally:
            for part in parts:
                part.release()

    def _wait(self, parts: list[Any], patience: float) -> None:
        """Wait until all parts are done. Raises the first failure."""
        pending, deadline = parts, time.monotonic() + patience
        while pending:
            try:
                pending[0].exception(timeout=1)
            except TimeoutError:
                self.threads()
            finished = [part for part in pending if part.done()]
            for part in finished:
                if part.status != "finished":
                    part.result(_SECONDS_TO_ANSWER)
            if finished:
                pending = [part for part in pending if part not in finished]
                deadline = time.monotonic() + patience
            elif time.monotonic() > deadline:
                raise TimeoutError(f"it finished nothing in {patience:g} s")


class Cluster:
    """A Dask cluster, shared by threads. `problem` says why its last use failed, or is None."""

    def __init__(self, address: str) -> None:
        self.problem: str | None = None
        self._address, self._lock = address, threading.Lock()
        self._connection: _Connection | None = None
        self._next_try = 0.0
        try:
            self._connected().threads()
        except Exception as error:
            self.report(error)

    def _connected(self) -> _Connection:
        with self._lock:
            if self._connection and self._connection.is_open:
                return self._connection
            if time.monotonic() >= self._next_try:
                self.close()
                try:
                    self._connection = _Connection(self._address)
                    return self._connection
                except OSError:
                    self._next_try = time.monotonic() + _SECONDS_BETWEEN_TRIES
        raise ConnectionError("it is unreachable")

    def run(self, model: Simulator, experiment: Experiment) -> Floats | Exception:
        """Return the outputs, or the error that prevented them. Only a time limit is raised."""
        try:
            values = self._connected().run(model, experiment)
        except TimeLimitError:
            raise
        except Exception as error:
            return error
        if self.problem:
            log.info("the Dask cluster at %s is in use again", self._address)
        self.problem = None
        return values

    def report(self, error: Exception) -> None:
        problem = " ".join(str(error).split())[:300] or type(error).__name__
        if problem != self.problem:
            log.warning("computing locally, not on the Dask cluster at %s: %s", self._address, problem)
        self.problem = problem

    def close(self) -> None:
        if self._connection:
            self._connection.close()
