"""Several learned functions of the same inputs, and the instances that are made of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from twin.core.arrays import Floats, Ints
from twin.submodels.surrogates.estimators import Recipe
from twin.submodels.surrogates.evaluate import CALLBACK, HEAD, evaluate_rows
from twin.submodels.surrogates.forms import Form
from twin.submodels.surrogates.inputs import FeatureEncoding

_IN_PYTHON = Form(CALLBACK, np.empty(0, np.int64), np.empty(0))


@dataclass(frozen=True)
class Wiring:
    """The place of each output among a model's options, and whether one is drawn or the likeliest taken."""

    options: tuple[int, ...] = (0,)
    stochastic: bool = False


@dataclass(frozen=True, eq=False)
class Functions:
    """An ensemble, held as `forms` or else as a `recipe`. Each member sees (input - centre) * factor."""

    inputs: FeatureEncoding
    centres: Floats
    factors: Floats
    outputs: int
    forms: tuple[Form, ...] = ()
    recipe: Recipe | None = None

    def __len__(self) -> int:
        return len(self.recipe.weights if self.recipe else self.forms)

    def repeated(self, times: int) -> "Functions":
        """Repeat its only member so many times."""
        if self.recipe is None:
            return replace(self, forms=self.forms * times)
        weights, seeds = self.recipe.weights.repeat(times, axis=0), self.recipe.seeds.repeat(times)
        return replace(self, recipe=replace(self.recipe, weights=weights, seeds=seeds))

    @cached_property
    def room(self) -> int:
        return 2 * max(len(self.centres), self.outputs, *(form.widest for form in self.forms))

    def flatten(self, member: int, columns: Sequence[int], wiring: Wiring, first: int) -> tuple[Ints, Floats]:
        """Return a member's parts of `layout` and `numbers`, where the latter will start at `first`."""
        form = _IN_PYTHON if self.recipe else self.forms[member]
        head = [form.kind, len(columns), self.outputs, wiring.stochastic, first]
        assert len(head) == HEAD
        return (
            np.concatenate([[*head, *columns, *wiring.options], form.layout]),
            np.concatenate([self.centres, self.factors, form.numbers]),
        )

    @cached_property
    def _alone(self) -> list[tuple[Ints, Floats]]:
        columns, wiring = range(len(self.centres)), Wiring(tuple(range(self.outputs)))
        parts = (self.flatten(member, columns, wiring, 0) for member in range(len(self)))
        return [(np.append(1, layout), numbers) for layout, numbers in parts]

    def evaluate(self, member: int, inputs: Floats) -> Floats:
        """Evaluate one member on inputs as they were observed, shape (rows, outputs)."""
        if self.recipe and len(inputs):
            return self.recipe.evaluate(member, (inputs - self.centres) * self.factors)
        outputs = np.empty((len(inputs), self.outputs))
        evaluate_rows(*self._alone[member], self.room, 0, np.ascontiguousarray(inputs), outputs)
        return outputs

    def evaluate_all(self, inputs: Floats) -> Floats:
        """Evaluate every member, shape (members, rows, outputs)."""
        return np.array([self.evaluate(member, inputs) for member in range(len(self))])

    def evaluate_each(self, members: Ints, inputs: Floats) -> Floats:
        """Evaluate each row by the member given for it."""
        outputs = np.empty((len(inputs), self.outputs))
        for member in np.unique(members):
            outputs[members == member] = self.evaluate(member, inputs[members == member])
        return outputs


@dataclass(frozen=True, eq=False)
class Decisions:
    """The instances of a classifier."""

    functions: Functions
    choices: tuple[str, ...]
    stochastic: bool
    features: Floats

    def wiring(self, options: Sequence[str]) -> Wiring:
        return Wiring(tuple(options.index(choice) for choice in self.choices), self.stochastic)


@dataclass(frozen=True, eq=False)
class Predictions:
    """The instances of a regressor. Instance b's noise is one of `residuals` times `spreads[b]`."""

    functions: Functions
    residuals: Floats
    spreads: Floats
    features: Floats
