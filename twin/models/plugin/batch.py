"""Replications of a user's model, as a unit of work that can be pickled and run anywhere."""

import math
import pickle
import random
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from itertools import islice
from numbers import Real
from typing import Any, cast

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence
from numpy.random.mtrand import get_bit_generator, set_bit_generator

from twin.core.arrays import Floats, Ints
from twin.core.errors import suggest
from twin.models.base import KpiRange
from twin.plugins.errors import CodeError
from twin.plugins.method import method_of
from twin.reading.values import LARGEST
from twin.submodels.base import Instances
from twin.submodels.sampling import sampler

_PARAMETERS = ("state", "submodels", "horizon", "rng")
_OUTLOOK_PARAMETERS = ("state", "submodels", "epoch", "epochs", "rng")
_NUMBERS = (float, int, Real, Decimal, np.bool_)
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Batch:
    """The configurations from `first` on, one for each row of `design`. Instances are sent separately.

    `model` is a `Reference`, or the user's object itself.
    """

    model: object
    system: Mapping[str, Any]
    state: Mapping[str, Any]
    horizon: float
    kpis: Mapping[str, KpiRange]
    design: Ints
    replications: int
    key: int
    epochs: int | None = None
    first: int = 0

    def part(self, first: int, last: int) -> "Batch":
        return replace(self, design=self.design[first:last], first=self.first + first)


class _Submodels(dict[str, Any]):
    def __missing__(self, name: str) -> Any:
        raise CodeError(
            f"asked for the submodel {name!r}, which is not in the settings; {suggest(str(name), self)}"
        )


def load_model(source: object, system: Mapping[str, Any]) -> None:
    method_of(source, "simulate", _PARAMETERS, system)


def run_batch(batch: Batch, instances: Mapping[str, Instances]) -> Floats:
    """Simulate a batch, giving the shape that a `Simulation` gives. The model's errors propagate."""
    with _global_generators_restored():
        values = np.array(
            [
                _by_epoch(returned, batch) if batch.epochs else _measured(returned, batch.kpis)
                for returned in _replications(batch, instances)
            ]
        )
    return values.reshape(len(batch.design), batch.replications, *values.shape[1:])


def kpis_returned(batch: Batch, instances: Mapping[str, Instances]) -> list[str]:
    with _global_generators_restored():
        names = list(_as_mapping(next(_replications(batch, instances))))
    if not names:
        raise CodeError("returned an empty dict; return the KPIs by name")
    return names


def _replications(batch: Batch, instances: Mapping[str, Instances]) -> Iterator[object]:
    if batch.epochs:
        lacking = "cannot look more than one epoch ahead"
        simulate = method_of(batch.model, "simulate_epochs", _OUTLOOK_PARAMETERS, batch.system, lacking)
        length: tuple[float, ...] = batch.horizon / batch.epochs, batch.epochs
    else:
        simulate, length = method_of(batch.model, "simulate", _PARAMETERS, batch.system), (batch.horizon,)
    state = pickle.dumps(batch.state)
    # A stream for each submodel keeps paired runs in step. Reseeding is far cheaper than making anew.
    streams = [np.random.default_rng(0) for _ in instances]
    for configuration, chosen in enumerate(batch.design.tolist(), batch.first):
        samplers = dict(zip(instances, map(sampler, instances.values(), chosen, streams), strict=True))
        words = np.random.PCG64([batch.key, configuration]).random_raw(
            (batch.replications, len(streams) + 3, 2)
        )
        for own, for_python, for_numpy, *seeds in words.tolist():
            # An existing model is likely to draw from the global generators somewhere.
            random.seed(for_python[0])
            set_bit_generator(_bits(*for_numpy))
            for stream, seed in zip(streams, seeds, strict=True):
                _reseed(stream, *seed)
            rng = np.random.Generator(_bits(*own))
            yield simulate(pickle.loads(state), _Submodels(samplers), *length, rng)


class _Seed(ISpawnableSeedSequence):
    """A seed of words that are already random. NumPy's hashing would cost as much as a small model."""

    def __init__(self, high: int, low: int) -> None:
        self._words = (high, low, low, high)

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        if n_words == len(self._words) and dtype is np.uint64:
            return np.array(self._words, dtype)
        return self._sequence.generate_state(n_words, dtype)

    def spawn(self, n_children: int) -> Any:
        return self._sequence.spawn(n_children)

    @cached_property
    def _sequence(self) -> np.random.SeedSequence:
        return np.random.SeedSequence(self._words)


def _bits(high: int, low: int) -> np.random.PCG64:
    return np.random.PCG64(cast(np.random.SeedSequence, _Seed(high, low)))


def _reseed(stream: np.random.Generator, high: int, low: int) -> None:
    stream.bit_generator.state = {
        "bit_generator": "PCG64",
        "state": {"state": high << 64 | low, "inc": low << 64 | high | 1},
        "has_uint32": 0,
        "uinteger": 0,
    }


@contextmanager
def _global_generators_restored() -> Iterator[None]:
    python, bits, numpy = random.getstate(), get_bit_generator(), np.random.get_state(legacy=False)
    try:
        yield
    finally:
        random.setstate(python)
        set_bit_generator(bits)
        np.random.set_state(numpy)


def _as_mapping(returned: object) -> Mapping[str, Any]:
    if not isinstance(returned, Mapping):
        raise CodeError(f"returned {returned!r:.60}; return a dict of KPIs by name")
    return returned


def _measured(returned: object, kpis: Mapping[str, KpiRange]) -> list[float]:
    given = _as_mapping(returned)
    for kpi in kpis:
        if kpi not in given:
            found = ", ".join(f"{name!r:.40}" for name in list(given)[:10]) or "nothing"
            raise CodeError(
                f"returned no KPI {kpi!r}, only {found}; return it, as None where it is undefined"
            )
    return [_number(kpi, given[kpi], possible) for kpi, possible in kpis.items()]


def _by_epoch(returned: object, batch: Batch) -> list[list[tuple[float, float]]]:
    """Read a dict for each epoch. A KPI may be a pair of its value and its weight, which is otherwise 1."""
    epochs = list(islice(returned, (batch.epochs or 0) + 1)) if isinstance(returned, Iterable) else []
    if isinstance(returned, Mapping) or len(epochs) != batch.epochs:
        raise CodeError(
            f"returned {returned!r:.60} from simulate_epochs; return a list of {batch.epochs} dicts of KPIs"
        )
    rows = []
    for given in map(_as_mapping, epochs):
        pairs = {
            kpi: each if isinstance(each, tuple) and len(each) == 2 else (each, 1)
            for kpi, each in given.items()
        }
        values = _measured({kpi: value for kpi, (value, _) in pairs.items()}, batch.kpis)
        weights = [pairs[kpi][1] for kpi in batch.kpis]
        for kpi, weight in zip(batch.kpis, weights, strict=True):
            if not (isinstance(weight, _NUMBERS) and 0 <= float(weight) <= LARGEST):
                raise CodeError(f"returned the weight {weight!r:.60} for {kpi}; return zero or more")
        rows.append(list(zip(values, map(float, weights), strict=True)))
    return rows


def _number(kpi: str, value: Any, possible: KpiRange) -> float:
    if value is None:
        return math.nan
    if not isinstance(value, _NUMBERS) or abs(value) > LARGEST:  # type: ignore[operator]
        raise CodeError(
            f"returned {value!r:.60} for {kpi}; return a finite number, or None where it is undefined"
        )
    number = float(value)
    if number < possible.lower - _ROUNDING or number > possible.upper + _ROUNDING:
        raise CodeError(
            f"returned {number:g} for {kpi}, "
            f"outside its kpi_ranges of {possible.lower:g} to {possible.upper:g}"
        )
    return number
