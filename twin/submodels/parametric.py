"""A submodel as a few named numbers: for what-if on a parameter, gradients and space-filling designs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from twin.core.arrays import Floats


@dataclass(frozen=True, eq=False)
class Parametric:
    """A submodel's parameters, and the way to build instances from other values of them.

    `values` (B, parameters) are those of the instances; `estimate` is the fit to all the data. `build`
    takes any number of rows of values, each strictly between `lower` and `upper`, and returns what
    `for_epoch` would with one instance for each. `build(values)` gives the submodel's own instances.
    """

    names: tuple[str, ...]
    values: Floats
    estimate: Floats
    lower: Floats
    upper: Floats
    build: Callable[[Floats], Any]


def without_parameters(instances: int, build: Callable[[Floats], Any]) -> Parametric:
    return Parametric((), np.empty((instances, 0)), np.empty(0), np.empty(0), np.empty(0), build)


def joined(parts: Mapping[str, Parametric], combine: Callable[[dict[str, Any]], Any]) -> Parametric:
    """Join several parts' parameters, named `part.parameter`. `combine` is given each part's instances."""
    each = list(parts.values())
    cuts = np.cumsum([len(part.names) for part in each])[:-1]

    def build(values: Floats) -> Any:
        shares = zip(parts.items(), np.split(values, cuts, axis=1), strict=True)
        return combine({name: part.build(own) for (name, part), own in shares})

    return Parametric(
        tuple(f"{name}.{own}".lstrip(".") for name, part in parts.items() for own in part.names),
        np.hstack([part.values for part in each]),
        np.concatenate([part.estimate for part in each]),
        np.concatenate([part.lower for part in each]),
        np.concatenate([part.upper for part in each]),
        build,
    )
