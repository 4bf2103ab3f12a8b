"""A two-level factorial design over the submodels' parameters, one standard error either way."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
from scipy.linalg import hadamard

from twin.core.arrays import Floats
from twin.core.errors import InputError, suggest
from twin.experiments.setup import Setup
from twin.submodels.base import Instances
from twin.submodels.parametric import Parametric, joined

_MOST_IN_FULL = 6  # factors; more get a fractional design


def parameters_of(setup: Setup) -> dict[str, Parametric]:
    """Give each submodel's parameters, as its training data alone have them."""
    found, fits = {}, setup.require_fits().fits
    for name in sorted(fits):
        each = replace(setup, recent={}).parametric(name)
        if each is None:
            raise InputError(
                f"{name} ({fits[name].describe()}) has no parameters to vary; fit it with a family such as "
                "gamma, or see how much it matters in the twin's importance scores"
            )
        found[name] = each
    return found


@dataclass(frozen=True)
class Factorial:
    """A design over the parameters that the data leave uncertain. `signs` has shape (corners, factors)."""

    factors: list[str]
    signs: Floats
    at: Mapping[str, float]

    @classmethod
    def over(cls, parts: Mapping[str, Parametric], at: Mapping[str, float]) -> "Factorial":
        """Build the design. `at` adds a point, given by the parameters that differ from their estimates."""
        whole = joined(parts, dict)
        for name, value in at.items():
            if name not in whole.names:
                raise InputError(f"at: there is no parameter {name!r}; {suggest(str(name), whole.names)}")
            lower, upper = whole.lower[whole.names.index(name)], whole.upper[whole.names.index(name)]
            if not (isinstance(value, Real) and lower < value < upper):
                raise InputError(f"at: {name} is {value!r}; give a number between {lower:g} and {upper:g}")
        factors = [name for name, step in _steps(parts).items() if step.any()]
        if not factors:
            raise InputError("no parameter is uncertain, as each submodel's observations are all the same")
        if len(factors) <= _MOST_IN_FULL:
            return cls(factors, np.array(list(itertools.product((-1.0, 1.0), repeat=len(factors)))), at)
        # Folded over, so that no interaction of two factors passes for the effect of a third.
        half = hadamard(1 << (len(factors) - 1).bit_length(), float)[:, : len(factors)]
        return cls(factors, np.vstack([half, -half]), at)

    def points(self, parts: Mapping[str, Parametric]) -> Floats:
        """Return the estimate, the corners and then any point `at`, in shape (points, parameters)."""
        whole, steps = joined(parts, dict), _steps(parts)
        moves = self.signs @ np.array([steps[name] for name in self.factors])
        # A corner goes at most nine tenths of the way to a value that is impossible.
        moves = moves.clip(0.9 * (whole.lower - whole.estimate), 0.9 * (whole.upper - whole.estimate))
        chosen = [self.at.get(name, each) for name, each in zip(whole.names, whole.estimate, strict=True)]
        return np.vstack([whole.estimate, whole.estimate + moves, *([chosen] if self.at else [])])

    def instances(self, parts: Mapping[str, Parametric]) -> dict[str, Instances]:
        """Build one instance of each submodel for each point."""
        return joined(parts, dict).build(self.points(parts))

    def contrasts(self) -> dict[str, Floats]:
        """Return each factor's signs and, where the design tells them apart, those of each pair."""
        found = dict(zip(self.factors, self.signs.T, strict=True))
        pairs = itertools.combinations(self.factors, 2) if len(self.factors) <= _MOST_IN_FULL else ()
        return found | {f"{first} x {second}": found[first] * found[second] for first, second in pairs}


def _steps(parts: Mapping[str, Parametric]) -> dict[str, Floats]:
    """Find how all parameters move when one rises by its standard error, given its submodel's earlier ones.

    A gamma's shape and scale are so correlated that raising both by their own errors would be absurd.
    """
    whole, steps, first = joined(parts, dict), {}, 0
    for part in parts.values():
        rest = part.values - part.values.mean(axis=0)
        for index in range(len(part.names)):
            step, deviation = np.zeros(len(whole.names)), rest[:, index].std(ddof=1)
            if deviation > 1e-9 * abs(part.values[:, index]).max():
                direction = rest[:, index] / deviation
                moves = direction @ rest / (len(rest) - 1)
                step[first : first + len(moves)] = moves
                rest = rest - np.outer(direction, moves)
            steps[whole.names[first + index]] = step
        first += len(part.names)
    return steps
