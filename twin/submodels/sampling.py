"""Samplers: one instance of a submodel, as a model that is written in Python receives it.

`features` is a dict by name; a number in it may be an array, for many answers at once. `at` is in seconds
from the snapshot.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from twin.core.arrays import Floats
from twin.core.errors import InputError, TwinError, suggest
from twin.submodels.arrivals.rates import Rates
from twin.submodels.base import Instances
from twin.submodels.durations.joint import Joint
from twin.submodels.durations.signed import Numbers
from twin.submodels.durations.table import CELLS, HAZARDS, Durations
from twin.submodels.durations.varying import MOST_STRETCH, Conditional, part_of
from twin.submodels.periods import ByTime
from twin.submodels.surrogates.functions import Decisions, Functions, Predictions

Features = Mapping[str, Any] | None
_TOP = float(HAZARDS[-1])
MOST_ARRIVALS, _FIRST_ARRIVALS = 1_000_000, 256
_NODES = np.arange(CELLS + 1.0)


@dataclass(frozen=True, slots=True)
class _Sampler:
    _instances: Any
    _index: int
    _rng: np.random.Generator

    def _at(self, time: float) -> Any:
        return self._instances.at(time) if isinstance(self._instances, ByTime) else self._instances

    def _evaluate(self, functions: Functions, features: Features) -> Floats:
        inputs = functions.inputs.of_features(features)
        outputs = functions.evaluate(self._index, np.atleast_2d(inputs))
        return outputs if inputs.ndim > 1 else outputs[0]


def _lookup(durations: Durations, index: int, hazard: float) -> float:
    if hazard >= _TOP:
        return durations.tables.item(index, CELLS) + (hazard - _TOP) * durations.overruns.item(index)
    position = CELLS * math.sqrt(hazard / _TOP)
    cell = min(int(position), CELLS - 1)
    low = durations.tables.item(index, cell)
    return max(low + (position - cell) * (durations.tables.item(index, cell + 1) - low), 0.0)


def _hazard_at(durations: Durations, index: int, spent: float) -> float:
    return float(np.interp(spent, durations.tables[index], _NODES) / CELLS) ** 2 * _TOP if spent > 0 else 0.0


def _whole(durations: Durations, index: int, spent: float, hazard: float) -> float:
    """Return the whole length of a duration that is known to exceed `spent`."""
    if spent >= durations.tables.item(index, CELLS):
        return spent + hazard * durations.overruns.item(index)
    return max(_lookup(durations, index, _hazard_at(durations, index, spent) + hazard), spent)


class Univariate(_Sampler):
    """A sampler of a duration or, with `signed = true`, of any number."""

    def _stretch(self, piece: Any, features: Features) -> Any:
        if not isinstance(piece, Conditional):
            return 1.0
        return np.exp(self._evaluate(piece.functions, features)[..., 0].clip(-MOST_STRETCH, MOST_STRETCH))

    def draw(self, features: Features = None, *, at: float = 0.0, size: int | None = None) -> Any:
        """Draw one value, or an array of `size`."""
        piece = self._at(at)
        base, stretch = getattr(piece, "base", piece), self._stretch(piece, features)
        origin = piece.origin if isinstance(piece, Numbers) else 0.0
        if size is None and not isinstance(stretch, np.ndarray):
            return origin + float(stretch) * _lookup(base, self._index, self._rng.standard_exponential())
        positions = CELLS * np.sqrt(self._rng.standard_exponential(size or len(stretch)) / _TOP)
        return origin + stretch * np.maximum(np.interp(positions, _NODES, base.tables[self._index]), 0)

    def mean(self, features: Features = None, *, at: float = 0.0) -> Any:
        piece = self._at(at)
        origin = piece.origin if isinstance(piece, Numbers) else 0.0
        return origin + self._stretch(piece, features) * getattr(piece, "base", piece).means.item(self._index)

    def remaining(self, elapsed: float, features: Features = None) -> float:
        """Draw what is left of a duration that has lasted `elapsed` seconds at the snapshot."""
        piece = self._at(0.0)
        if isinstance(piece, Numbers):
            raise InputError("a submodel with signed = true is not a duration, and has no remaining time")
        stretch = float(self._stretch(piece, features))
        spent, hazard = elapsed / stretch, self._rng.standard_exponential()
        return stretch * (_whole(getattr(piece, "base", piece), self._index, spent, hazard) - spent)


class Pair(_Sampler):
    """A sampler of the two durations of a copula."""

    def _known(self, name: str) -> str:
        if name not in (parts := self._at(0.0).parts):
            raise InputError(f"the copula has no part {name!r}; {suggest(name, parts)}")
        return name

    def draw(self, *, at: float = 0.0, outlasted: Mapping[str, float] | None = None) -> dict[str, float]:
        """Draw both durations, whole. `outlasted` gives one part that is known to exceed some seconds."""
        joint, index = self._at(at), self._index
        (name, spent), *more = (outlasted or {next(iter(joint.parts)): 0.0}).items()
        if more:
            raise InputError("outlasted names both parts of the copula; give one")
        first, hazard = joint.parts[self._known(name)], self._rng.standard_exponential()
        other = next(each for each in joint.parts if each != name)
        correlation = joint.correlations.item(index)
        score = -correlation * special.ndtri_exp(-_hazard_at(first, index, spent) - hazard)
        score += math.sqrt(1 - correlation**2) * self._rng.standard_normal()
        return {
            name: _whole(first, index, spent, hazard),
            other: _lookup(joint.parts[other], index, -float(special.log_ndtr(-score))),
        }

    def part(self, name: str) -> Univariate:
        """Return the marginal distribution of one of the two."""
        return Univariate(part_of(self._instances, self._known(name)), self._index, self._rng)


class Choice(_Sampler):
    """A sampler of a classifier's decisions."""

    def probabilities(self, features: Features = None) -> dict[str, Any]:
        chances = special.softmax(self._evaluate(self._instances.functions, features), axis=-1)
        return dict(zip(self._instances.choices, chances.T, strict=True))

    def choose(self, features: Features = None, feasible: Collection[str] | None = None) -> str:
        """Choose one of `feasible`: the first of them, if the classifier gives none a chance."""
        decisions = self._instances
        scores = dict(zip(decisions.choices, self._evaluate(decisions.functions, features), strict=True))
        options = list(decisions.choices if feasible is None else feasible)
        if not options:
            raise InputError("feasible is empty; give at least one choice")
        merits = np.array([scores.get(option, -np.inf) for option in options])
        if decisions.stochastic:
            merits += self._rng.gumbel(size=len(options))
        return options[merits.argmax()]


class Prediction(_Sampler):
    """A sampler of a regressor's values."""

    def predict(self, features: Features) -> Any:
        """Return the expected value."""
        return self._evaluate(self._instances.functions, features)[..., 0][()]

    def draw(self, features: Features) -> Any:
        """Return the expected value, plus the scatter of the logged values if the regressor is stochastic."""
        expected, residuals = self.predict(features), self._instances.residuals
        taken = self._rng.integers(len(residuals), size=np.shape(expected) or None)
        return expected + residuals[taken] * self._instances.spreads[self._index]


def check_arrivals(expected: float) -> None:
    if expected > MOST_ARRIVALS:
        raise TwinError(
            f"{expected:,.0f} arrivals are expected in one epoch, and the limit is {MOST_ARRIVALS:,}; "
            "check the counts, or shorten the epoch"
        )


class Arrivals(_Sampler):
    def times(self) -> Floats:
        """Draw the run's arrival times, in seconds from the snapshot, in order."""
        rates, rng = self._instances, self._rng
        edges = np.append(0.0, rates.ends)
        if (path := rates.path) is None:
            level = rng.lognormal(-(rates.spread**2) / 2, rates.spread)
        else:
            levels = np.exp(path @ rng.standard_normal(len(path)) - (path**2).sum(axis=1) / 2)
            level = levels[((edges[:-1] + edges[1:]) / 2 / edges[-1] * len(path)).astype(int)]
        expected = np.append(0.0, np.cumsum(level * rates.rates[self._index] * np.diff(edges)))
        check_arrivals(expected[-1])
        # By inversion, so that paired runs at different rates stay in step.
        reached = rng.standard_exponential(_FIRST_ARRIVALS).cumsum()
        while reached[-1] < expected[-1]:
            reached = np.append(reached, reached[-1] + rng.standard_exponential(len(reached)).cumsum())
        return np.interp(reached[reached < expected[-1]], expected, edges)


_SAMPLERS: dict[type, type[_Sampler]] = {
    Rates: Arrivals,
    Joint: Pair,
    Decisions: Choice,
    Predictions: Prediction,
}


def sampler(instances: Instances, index: int, rng: np.random.Generator) -> Any:
    """Make a sampler of instance `index` that draws from `rng`.

    Instances with a method `instance` hand it out themselves.
    """
    if own := getattr(instances, "instance", None):
        return own(index)
    first = instances.pieces[0] if isinstance(instances, ByTime) else instances
    return _SAMPLERS.get(type(first), Univariate)(instances, index, rng)
