"""A decision that is learned from a log of decisions."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from pydantic import Field, field_validator
from scipy import special

from twin.core import serial
from twin.core.arrays import Floats, Ints
from twin.core.rows import Column, Rows
from twin.submodels.base import Comparison, Evidence, Fitted, Training
from twin.submodels.parametric import Parametric
from twin.submodels.resampled import design_effect, widened
from twin.submodels.score_baseline import ScoreBaseline
from twin.submodels.surrogates.exact import fixed_chances
from twin.submodels.surrogates.functions import Decisions, Functions
from twin.submodels.surrogates.learning import FoldModels, Supervised, leading_components, probes

_MOST_BANDS = 8
_ROWS_A_BAND = 100
_ROWS_SCORED = 2000
# Folds share their training rows, so a cross-validated error is less certain than a binomial count.
_CROSS_VALIDATION = 1.25


def _residuals(scores: Floats, chosen: Floats) -> Floats:
    """Return what was chosen less its chance, shape (rows, choices)."""
    return (chosen[:, None] == np.arange(scores.shape[1])) - special.softmax(scores, axis=1)


def _behaviour(functions: Functions, stochastic: bool, inputs: Floats) -> Floats:
    """Return the chance that each instance takes each choice when simulated, (instances, rows, choices)."""
    scores = functions.evaluate_all(inputs)
    if stochastic:
        return special.softmax(scores, axis=2)
    return (scores.argmax(axis=2)[..., None] == np.arange(scores.shape[2])).astype(float)


@dataclass(frozen=True)
class _Misses:
    """How often the likeliest choice was not the one logged, on held-out rows, by bands of confidence.

    The bands keep a spell of hard decisions from being taken for a new rule.
    """

    edges: Floats
    rates: Floats
    rate: float
    rows: int
    design_effect: float

    @classmethod
    def of(cls, scores: Floats, chosen: Floats, clusters: Ints) -> "_Misses":
        confidence, missed = special.softmax(scores, axis=1).max(axis=1), scores.argmax(axis=1) != chosen
        bands = int(np.clip(len(chosen) // _ROWS_A_BAND, 1, _MOST_BANDS))
        edges = np.unique(np.quantile(confidence, np.arange(1, bands) / bands, method="lower"))
        edges = edges[edges < confidence.max()]
        band = np.searchsorted(edges, confidence)
        rates = np.bincount(band, missed) / np.bincount(band)
        effect = design_effect(missed - rates[band], clusters)
        return cls(edges, rates, float(missed.mean()), len(chosen), effect)

    def expected(self, scores: Floats) -> Floats:
        return self.rates[np.searchsorted(self.edges, special.softmax(scores, axis=1).max(axis=1))]

    def evidence(self, scores: Floats, chosen: Floats) -> Evidence:
        """Compare misses with those expected. Variances allow one miss more, as rare events are skewed."""
        rates, rows = self.expected(scores), len(chosen)
        seen, expected = float((scores.argmax(axis=1) != chosen).sum()), float(rates.sum())
        found = Evidence(
            departure=(seen - expected) / rows,
            variance=(float(rates @ (1 - rates)) + 1) / rows**2,
            fit_error=_CROSS_VALIDATION * (self.rows * self.rate * (1 - self.rate) + 1) ** 0.5 / self.rows,
            observed=seen + rows / self.rows,
            expected=expected + rows / self.rows,
        )
        return widened(found, self.design_effect, rows)


@dataclass(frozen=True)
class FittedClassifier(Fitted):
    """A fitted classifier.

    `shares` watches how often each choice is taken: a random choice can change without being missed more.
    """

    name: str
    observations: int
    instances: Decisions
    witnesses: FoldModels
    misses: _Misses
    shares: dict[int, ScoreBaseline]
    counts: list[int]

    def for_epoch(self, start: float, horizon: float, recent: Rows) -> Decisions:
        return self.instances

    def parametric(self, start: float, horizon: float, recent: Rows) -> Parametric | None:
        """Give the chance of each choice but the last, which takes the rest; None if there are features."""
        decisions = self.instances
        if decisions.functions.inputs.names:
            return None

        def build(values: Floats) -> Decisions:
            chances = np.column_stack([values, np.maximum(1 - values.sum(axis=1), 0)])
            functions = replace(decisions.functions, forms=tuple(fixed_chances(chances)))
            return replace(decisions, functions=functions, features=chances)

        chances, free = _behaviour(decisions.functions, True, np.empty((1, 0)))[:, 0], len(self.counts) - 1
        estimate = np.array(self.counts[:free]) / self.observations
        return Parametric(
            decisions.choices[:free], chances[:, :free], estimate, np.zeros(free), np.ones(free), build
        )

    def evidence(self, rows: Rows) -> Evidence:
        return self.misses.evidence(self.witnesses.predict(rows), rows["choice"])

    def further_evidence(self, rows: Rows) -> Mapping[str, Evidence]:
        if not self.shares:
            return {}
        residuals = _residuals(self.witnesses.predict(rows), rows["choice"])
        return {
            f"share of {self.instances.choices[choice]}": reference.evidence(residuals[:, choice])
            for choice, reference in self.shares.items()
        }

    def loss(self, rows: Rows) -> float:
        """Return the Brier score of the instances together."""
        rows, functions = rows.last(_ROWS_SCORED), self.instances.functions
        chances = _behaviour(functions, self.instances.stochastic, functions.inputs.of_rows(rows))
        taken = rows["choice"][:, None] == np.arange(functions.outputs)
        return float(((chances.mean(axis=0) - taken) ** 2).sum(axis=1).mean())

    def held_out_accuracy(self) -> float:
        return 1 - self.misses.rate

    def describe(self) -> str:
        return f"{self.name}, right on {self.held_out_accuracy():.1%} of held-out decisions"

    def compare(self, rows: Rows) -> Comparison | None:
        rows = rows.last(_ROWS_SCORED)
        if not len(rows):
            return None
        scores = self.witnesses.predict(rows)
        missed = scores.argmax(axis=1) != rows["choice"]
        table = np.column_stack([np.arange(-len(rows), 0), self.misses.expected(scores), missed])
        parts = np.array_split(table, len(rows) // 50 + 1)
        x, model, recent = np.array([part.mean(axis=0) for part in parts]).T.tolist()
        return Comparison("Decisions from now", "Share mispredicted", x, model, recent)


class Classifier(Supervised):
    """The settings of a learned decision.

    It takes the likeliest of its `choices` or, if `stochastic` or without features, draws one.
    """

    task: ClassVar[str] = "classifier"

    choices: tuple[str, ...] = Field(min_length=2)
    stochastic: bool = False

    @field_validator("choices")
    @classmethod
    def _check_choices(cls, choices: tuple[str, ...]) -> tuple[str, ...]:
        if len(set(choices)) < len(choices):
            raise ValueError(f"{list(choices)} names a choice twice; list each once")
        return choices

    @property
    def role(self) -> str:
        return "choice"

    @property
    def outcome(self) -> tuple[Column, ...]:
        return (Column("choice", "label", choices=self.choices),)

    def fit(self, training: Training) -> FittedClassifier:
        chosen, clusters, size = training.rows["choice"], self.clusters(training), len(self.choices)
        fold_models, scores = self.cross_fit(training, chosen, size)
        residuals, stochastic = _residuals(scores, chosen), self.stochastic or not self.inputs.names
        functions = self.fit_instances(training, chosen, size, residuals[:, residuals.var(axis=0).argmax()])
        behaviour = _behaviour(functions, stochastic, probes(self.inputs.of_rows(training.rows)))
        features = np.column_stack([leading_components(behaviour), behaviour.mean(axis=1)[:, :4]])
        # Of two shares, one says it all.
        watched = range(size if size > 2 else 1) if stochastic else ()
        shares = {
            choice: ScoreBaseline.of(
                residuals[:, choice], clusters, max(float(np.mean(chosen == choice)), 0.01), 0.01
            )
            for choice in watched
        }
        return FittedClassifier(
            self.estimator_name if self.inputs.names else "frequencies",
            len(chosen),
            Decisions(functions, self.choices, stochastic, features),
            fold_models,
            _Misses.of(scores, chosen, clusters),
            shares,
            np.bincount(chosen.astype(int), minlength=size).tolist(),
        )

    def restore(self, stored: bytes) -> FittedClassifier:
        return serial.load(FittedClassifier, stored)
