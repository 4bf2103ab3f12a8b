"""The features of a learned function, and the numbers that it is given for them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from twin.core.arrays import Floats
from twin.core.errors import InputError, suggest
from twin.core.rows import Column, Rows


@dataclass(frozen=True)
class FeatureEncoding:
    """Features as inputs: one for a number, and one for each value of a category, as in `class=regular`."""

    numbers: tuple[str, ...]
    categories: dict[str, tuple[str, ...]]

    @cached_property
    def names(self) -> tuple[str, ...]:
        flags = (f"{name}={value}" for name, values in self.categories.items() for value in values)
        return (*self.numbers, *flags)

    @property
    def columns(self) -> tuple[Column, ...]:
        labels = (Column(name, "label", choices=values) for name, values in self.categories.items())
        return (*(Column(name, "number") for name in self.numbers), *labels)

    def of_rows(self, rows: Rows) -> Floats:
        """Encode observations, shape (rows, inputs)."""
        flags = (rows[name][:, None] == np.arange(len(values)) for name, values in self.categories.items())
        return np.column_stack([np.empty((len(rows), 0)), *(rows[name] for name in self.numbers), *flags])

    def of_features(self, features: Mapping[str, Any] | None) -> Floats:
        """Encode a dict of features: shape (inputs,), or (rows, inputs) where some numbers are arrays."""
        try:
            values = [(features or {})[name] for name in (*self.numbers, *self.categories)]
        except KeyError as error:
            wanted = ", ".join([*self.numbers, *self.categories])
            raise InputError(f"the feature {error} is missing; give a dict with {wanted}") from None
        entries = values[: len(self.numbers)]
        for (name, known), value in zip(self.categories.items(), values[len(self.numbers) :], strict=True):
            if value not in known:
                raise InputError(f"the feature {name!r} cannot be {value!r}; {suggest(str(value), known)}")
            entries += [value == each for each in known]
        if any(isinstance(each, np.ndarray | list) for each in entries):
            return np.stack(np.broadcast_arrays(*entries), axis=-1, dtype=float)
        return np.array(entries, float)
