"""What a user's own code has to look like. These are for type checkers; nothing needs to inherit them."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray


class Model(Protocol):
    """A simulation. The class is called once a process, with the `system` table as keyword arguments.

    A function that takes the arguments of `simulate` will do as well. For an outlook a class also needs
    `simulate_epochs(state, submodels, epoch, epochs, rng)`, which returns the KPIs of each epoch in a list.
    """

    def simulate(
        self, state: dict[str, Any], submodels: Mapping[str, Any], horizon: float, rng: np.random.Generator
    ) -> Mapping[str, float | None]:
        """Run one replication of `horizon` seconds from `state`, and return its KPIs, None where undefined.

        `state` is this call's own copy. `submodels` holds one instance of each submodel, ready to draw from.
        """


class Distribution(Protocol):
    """A distribution of durations, such as any frozen SciPy distribution."""

    def ppf(self, probabilities: NDArray[np.float64], /) -> ArrayLike:
        """Return the quantile at each probability, in seconds."""


class Kind(Protocol):
    """A family of durations. The class is called with the submodel's `options` as keyword arguments.

    A function that takes the arguments of `fit` will do as well.
    """

    def fit(self, values: NDArray[np.float64], censored: NDArray[np.bool_]) -> Distribution:
        """Fit one resample. Where `censored` is true, the duration was longer than its value."""
