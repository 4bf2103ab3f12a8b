"""A user's simulation as a model."""

import shutil
import tempfile
import threading
import weakref
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from twin.core.arrays import Floats
from twin.core.errors import InputError, TwinError
from twin.models.base import Experiment, KpiRange, Simulation, spans
from twin.models.plugin.batch import Batch, load_model, run_batch
from twin.plugins.process import WorkerProcess
from twin.plugins.reference import Reference
from twin.submodels.base import Instances, Submodel

# When one worker fails the others usually do too, and one that fails by itself need not be started anew.
_SECONDS_TO_FAIL_TOO = 1.0


class PythonModel:
    """A user's class, object or function that runs in this process, and so on one thread only."""

    def __init__(self, source: object, system: Mapping[str, Any], ranges: Mapping[str, KpiRange]) -> None:
        self._source, self._system, self._ranges = source, system, ranges

    def needs(self) -> Sequence[tuple[str, str, str]]:
        return []

    def mistakes(self, submodels: Mapping[str, Submodel]) -> Iterator[str]:
        return iter(())

    def kpi_range(self, kpi: str) -> KpiRange:
        return self._ranges.get(kpi, KpiRange())

    def read_state(self, state: Mapping[str, Any]) -> Mapping[str, Any]:
        return state

    def example_state(self) -> Mapping[str, Any]:
        return {}

    def with_system(self, system: Mapping[str, Any]) -> Self:
        """Return the same model, with the same worker processes, under other settings."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), _system=system)
        return other

    def batch(self, experiment: Experiment) -> Batch:
        return Batch(
            self._source,
            self._system,
            experiment.state,
            experiment.horizon,
            {kpi: self.kpi_range(kpi) for kpi in experiment.kpis},
            experiment.design,
            experiment.replications,
            experiment.key,
            experiment.epochs,
        )

    def prepare(self, experiment: Experiment) -> Simulation:
        batch = self.batch(experiment)
        return lambda first, last: run_batch(batch.part(first, last), experiment.instances)


class IsolatedModel(PythonModel):
    """A user's model in worker processes that last from epoch to epoch. This process never imports it."""

    def __init__(
        self,
        reference: Reference,
        system: Mapping[str, Any],
        ranges: Mapping[str, KpiRange],
        time_limit: float,
    ) -> None:
        super().__init__(reference, system, ranges)
        self._reference, self.time_limit = reference, time_limit
        self._workers: list[WorkerProcess] = []
        self._in_use = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the model for a cluster, with the content of its file."""
        code = self._reference.file.read_bytes() if self._reference.file else None
        return _unpickled, (self._reference, code, self._system, self._ranges, self.time_limit)

    def prepare(self, experiment: Experiment) -> Simulation:
        return _InWorkers(self, self.batch(experiment), experiment.instances)

    def try_loading(self) -> None:
        """Load the model in a worker. Raises InputError if it cannot be imported or constructed."""
        try:
            with WorkerProcess(self._reference.folder) as worker:
                worker.call(load_model, self._reference, self._system, seconds=self.time_limit)
        except TwinError as error:
            raise InputError(f"the model {self._reference} {error}") from None

    def run(self, batches: Sequence[Batch], instances: Mapping[str, Instances]) -> Floats:
        """Run each batch in a worker, all at once."""
        try:
            with self._in_use:
                return self._run(batches, instances)
        except TwinError as error:
            raise type(error)(f"the model {self._reference} {error}") from None

    def _run(self, batches: Sequence[Batch], instances: Mapping[str, Instances]) -> Floats:
        while len(self._workers) < len(batches):
            self._workers.append(WorkerProcess(self._reference.folder))
        with ThreadPoolExecutor(len(batches), thread_name_prefix="await-worker") as waiters:
            calls = {
                waiters.submit(worker.call, run_batch, batch, instances, seconds=self.time_limit): worker
                for worker, batch in zip(self._workers, batches, strict=False)
            }
            try:
                wait(calls, return_when=FIRST_EXCEPTION)
                finished = wait(calls, _SECONDS_TO_FAIL_TOO).done
            finally:
                for call, worker in calls.items():
                    if not call.done():
                        worker.stop()
        return np.concatenate([call.result() for call in calls if call in finished])

    def close(self) -> None:
        for worker in self._workers:
            worker.stop()


def _unpickled(reference: Reference, code: bytes | None, *rest: Any) -> IsolatedModel:
    """Rebuild a model on another machine, in the settings' folder if it is there, for its neighbours."""
    file = reference.file
    if reference.folder.is_dir() and (file is None or (file.is_file() and file.read_bytes() == code)):
        return IsolatedModel(reference, *rest)
    folder = Path(tempfile.mkdtemp(prefix="twin-model-"))
    if file and code is not None:
        (folder / file.name).write_bytes(code)
    model = IsolatedModel(Reference(file.name if file else reference.source, reference.name, folder), *rest)
    weakref.finalize(model, shutil.rmtree, folder, ignore_errors=True)
    return model


@dataclass(frozen=True)
class _InWorkers:
    model: IsolatedModel
    batch: Batch
    instances: Mapping[str, Instances]

    def __call__(self, first: int, last: int) -> Floats:
        return self.model.run([self.batch.part(first, last)], self.instances)

    def spread(self, configurations: int, cores: int) -> Floats:
        return self.model.run(
            [self.batch.part(*span) for span in spans(configurations, cores)], self.instances
        )
