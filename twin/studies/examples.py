"""Simulated data for a predictor: from a function of the user's, or from any twin run in many states."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Protocol

import numpy as np
import pandas as pd

from twin.core.errors import InputError
from twin.core.snapshot import Snapshot
from twin.experiments.setup import Setup
from twin.models.plugin.batch import Batch, run_batch
from twin.numerics.streams import key_of
from twin.plugins.method import method_of
from twin.studies.factorial import Factorial, parameters_of
from twin.submodels.parametric import joined

Examples = tuple[Any, Any]
FEWEST_STATES = 10
MOST_STATES = 200


class Source(Protocol):
    def __call__(self, factorial: Factorial, points: int, purpose: str) -> Iterator[Iterator[Examples]]:
        """Yield a data set a replication, for each of the first `points`. `purpose` keys the streams."""


@dataclass(frozen=True)
class OwnExamples:
    """Features and outcomes from a user's `function`, called as a model is, in this process."""

    setup: Setup
    function: Callable[..., Any]

    @staticmethod
    def method(source: object, system: Mapping[str, Any]) -> Callable[..., Any]:
        return method_of(source, "simulate", ("state", "submodels", "horizon", "rng"), system)

    def __call__(self, factorial: Factorial, points: int, purpose: str) -> Iterator[Iterator[Examples]]:
        settings, state = self.setup.settings, self.setup.snapshot.written_state
        instances = factorial.instances(parameters_of(self.setup))

        def replication(point: int, number: int) -> Examples:
            returned = []

            def keep(*arguments: object) -> dict[str, float]:
                returned.append(self.function(*arguments))
                return {}

            key, design = key_of(settings.seed, purpose, point, number), np.full((1, len(instances)), point)
            run_batch(Batch(keep, {}, state, self.setup.horizon, {}, design, 1, key), instances)
            return _checked(returned[0])

        for point in range(points):
            yield (replication(point, number) for number in range(settings.replications))


def _checked(returned: Any) -> Examples:
    try:
        features, outcomes = returned if isinstance(returned, tuple | list) else ()
        features = features if isinstance(features, pd.DataFrame) else np.asarray(features)
        outcomes = np.asarray(outcomes)
        is_table = features.ndim == 2 or not outcomes.size
        if outcomes.ndim == 1 and len(features) == len(outcomes) and is_table:
            return features, outcomes
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"the model returned {returned!r:.60}; return (features, outcomes), with a row of features for each "
        "outcome, or give states and a KPI to predict"
    )


@dataclass(frozen=True)
class StateExamples:
    """Examples that pair a snapshot's state with the twin's one KPI in the epoch that follows it."""

    setup: Setup
    snapshots: Sequence[Snapshot]
    above: float | None

    def __call__(self, factorial: Factorial, points: int, purpose: str) -> Iterator[Iterator[Examples]]:
        if (count := len(self.snapshots)) < FEWEST_STATES:
            raise InputError(f"there are {count} states to learn from; give {FEWEST_STATES} or more")
        described, outputs = [], []
        design = np.repeat(np.arange(points)[:, None], len(self.setup.fits), axis=1)
        for index in np.unique(np.linspace(0, count - 1, MOST_STATES).round().astype(int)).tolist():
            snapshot, key = self.snapshots[index], key_of(self.setup.settings.seed, purpose, index)
            setup = replace(self.setup, snapshot=snapshot, design=design, key=key)
            whole = joined(parts := parameters_of(setup), dict)
            # The estimates tell the predictor what the time does, such as the rate of arrivals just then.
            estimates = dict(zip(whole.names, whole.estimate, strict=True))
            described.append(dict(_numbers(snapshot.written_state)) | estimates)
            outputs.append(replace(setup, instances=factorial.instances(parts)).run().values[:, :, 0])
        table = pd.DataFrame(described).fillna(0.0)
        features = table.loc[:, table.nunique() > 1].to_numpy(float)
        if not features.size:
            raise InputError("the states differ in no number or count, so there is nothing to predict from")
        for of_point in np.stack(outputs, axis=-1):
            yield (self._examples(features, values) for values in of_point)

    def _examples(self, features: Any, values: Any) -> Examples:
        defined = ~np.isnan(values)
        return features[defined], values[defined] if self.above is None else values[defined] > self.above


def _numbers(value: object, path: str = "state") -> Iterator[tuple[str, float]]:
    """Yield each number in a state, and the length of each list, with its path."""
    if isinstance(value, Mapping):
        for key, each in value.items():
            yield from _numbers(each, f"{path}.{key}")
    elif isinstance(value, list | tuple):
        yield path, len(value)
    elif isinstance(value, Real):
        yield path, float(value)
