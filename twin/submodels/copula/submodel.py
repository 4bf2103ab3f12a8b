"""A pair of durations as one submodel.

The marginals are fitted first and the correlation after them, all on the same resamples. Where one part
is often absent, those that were seen are not a fair sample: only the patient are served. Its normal
scores then get a shift and a scale, fitted with the correlation, that undo the selection.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from pydantic import Field, field_validator

from twin.core import serial
from twin.core.arrays import Flags, Floats
from twin.core.errors import suggest
from twin.core.rows import Column, Rows
from twin.core.sections import Name
from twin.submodels.base import Comparison, Evidence, Fitted, Training
from twin.submodels.copula.likelihood import ScorePairs, scores_of
from twin.submodels.durations.families import FAMILIES, SCORES
from twin.submodels.durations.fitted import FittedDuration, binned_loss
from twin.submodels.durations.joint import Joint
from twin.submodels.durations.submodel import Duration
from twin.submodels.durations.table import Durations
from twin.submodels.parametric import Parametric, joined
from twin.submodels.periods import TIME, FittedPeriods, PeriodStarts
from twin.submodels.resampled import Resampled, subset
from twin.submodels.score_baseline import ScoreBaseline

_ABSENT = -1.0
_NUDGE = 0.005
_STEEPEST = 8.0


def _present(rows: Rows, part: str) -> Flags:
    return rows[part] != _ABSENT


def _part(rows: Rows, part: str) -> Rows:
    """Return one part as the rows of a duration. An absent one is known only to exceed zero."""
    censored = (rows[f"{part}_censored"] != 0) | ~_present(rows, part)
    return Rows.of(value=np.maximum(rows[part], 0), censored=censored)


def _seen(rows: Rows, part: str) -> Rows:
    return _part(rows, part).take(_present(rows, part))


def _pairs(rows: Rows, tables: Mapping[str, Floats]) -> ScorePairs:
    first, second = (_part(rows, name) for name in tables)
    first_scores, second_scores = map(scores_of, (first["value"], second["value"]), tables.values())
    return ScorePairs(first_scores, second_scores, first["censored"] == 0, second["censored"] == 0)


def _log_likelihoods(joint: Joint, rows: Rows, *correlations: float) -> list[Floats]:
    """Return each row's log-likelihood under the instances' median marginals, for each correlation."""
    pairs = _pairs(rows, {name: np.median(part.tables, axis=0)[None] for name, part in joint.parts.items()})
    return [pairs.log_likelihood(np.array([[each]]))[0] for each in correlations]


def _gradients(joint: Joint, rows: Rows) -> Floats:
    """Return the slope of each row's log-likelihood in the correlation, scaled and clipped."""
    middle = float(np.median(joint.correlations))
    below, above = _log_likelihoods(joint, rows, middle - _NUDGE, middle + _NUDGE)
    return np.clip((above - below) / (2 * _NUDGE) * (1 - middle**2), -_STEEPEST, _STEEPEST)


def _correlation(correlations: Floats) -> Parametric:
    lower, middle, upper = np.array([[-1.0], [correlations.mean()], [1.0]])
    return Parametric(
        ("correlation",), correlations[:, None], middle, lower, upper, lambda at: at[:, 0].copy()
    )


@dataclass(frozen=True)
class FittedCopula(Fitted):
    """A fitted copula. `seen` are the marginals as observed, which new observations are held against."""

    observations: int
    instances: Joint
    seen: dict[str, FittedDuration]
    pulls: ScoreBaseline  # of `_gradients`, which show a change in the correlation

    def for_epoch(self, start: float, horizon: float, recent: Rows) -> Joint:
        return self.instances

    def parametric(self, start: float, horizon: float, recent: Rows) -> Parametric | None:
        """Join the parameters, unless a part was corrected for selection and so has left its family."""
        parts = {"": _correlation(self.instances.correlations)}
        for name, seen in self.seen.items():
            part = seen.parametric(start, horizon, recent)
            if part is None or not np.array_equal(seen.instances.tables, self.instances.parts[name].tables):
                return None
            parts[name] = part
        return joined(parts, lambda built: Joint({name: built[name] for name in self.seen}, built[""]))

    def evidence(self, rows: Rows) -> None:
        """Give none: changes in the parts could cancel in one stream, so each has its own."""

    def further_evidence(self, rows: Rows) -> Mapping[str, Evidence]:
        found = {
            name: part.evidence(own) for name, part in self.seen.items() if len(own := _seen(rows, name))
        }
        found["correlation"] = self.pulls.evidence(_gradients(self.instances, rows))
        return {aspect: evidence for aspect, evidence in found.items() if evidence}

    def loss(self, rows: Rows) -> float:
        """Return the marginals' log scores, less what the correlation adds to the likelihood."""
        correlation = float(np.median(self.instances.correlations))
        together, apart = _log_likelihoods(self.instances, rows, correlation, 0.0)
        margins = sum(
            binned_loss(own, part.survival) * len(own)
            for name, part in self.instances.parts.items()
            if len(own := _seen(rows, name))
        )
        return float(margins - np.maximum(together - apart, -_STEEPEST).sum()) / len(rows)

    def describe(self) -> str:
        parts = "; ".join(
            f"{name} {replace(part, instances=self.instances.parts[name]).describe()}"
            for name, part in self.seen.items()
        )
        return f"{parts}; correlation {np.median(self.instances.correlations):.2f}"

    def notes(self) -> list[str]:
        return [f"{name}: {note}" for name, part in self.seen.items() for note in part.notes()]

    def compare(self, rows: Rows) -> Comparison | None:
        """Compare the part that departs most."""
        found = [
            replace(comparison, x_title=f"Seconds of {name}")
            for name, part in self.seen.items()
            if (comparison := part.compare(_seen(rows, name)))
        ]
        return max(found, key=lambda each: np.abs(np.subtract(each.model, each.recent)).mean(), default=None)


@dataclass(frozen=True)
class CopulaByPeriod(FittedPeriods[FittedCopula]):
    parts: tuple[FittedCopula, ...]


class Copula(Resampled):
    """The settings of a copula. `parts` gives the name and the family of each of its two durations."""

    parts: dict[Name, str]
    periods: PeriodStarts = ()
    min_observations: int = Field(default=10, ge=2)

    @field_validator("parts")
    @classmethod
    def _check_parts(cls, parts: dict[str, str]) -> dict[str, str]:
        if len(parts) != 2:
            raise ValueError('a copula joins two durations, as in { patience = "gamma", service = "gamma" }')
        for name, family in parts.items():
            if family not in FAMILIES:
                raise ValueError(f"{name}: there is no family {family!r}; {suggest(family, FAMILIES)}")
            if name in (TIME.name, "correlation") or name.endswith("_censored"):
                raise ValueError(f"a part cannot be called {name!r}; choose another name")
        return dict(sorted(parts.items()))

    @property
    def role(self) -> str:
        return "joint"

    @property
    def columns(self) -> tuple[Column, ...]:
        values = [Column(name, "seconds", default=_ABSENT) for name in self.parts]
        flags = [Column(f"{name}_censored", "flag", default=0) for name in self.parts]
        return self.with_group(*values, *flags, *([TIME] if self.periods else []))

    def first_bad_row(self, rows: Rows) -> tuple[int, str] | None:
        empty = ~np.any([_present(rows, name) for name in self.parts], axis=0)
        problem = f"has no {' and no '.join(self.parts)}; give one or both"
        return (int(empty.argmax()), problem) if empty.any() else None

    def lacks(self, rows: Rows) -> str | None:
        for name in self.parts:
            if lack := self.lacks_rows(rows.take(_present(rows, name)), self.min_observations):
                return f"{lack} for its {name}"
        return None

    def fit(self, training: Training) -> Fitted:
        if self.periods:
            return CopulaByPeriod.fit(self, self.periods, self._fit_period, training)
        return self._fit_period(training)

    def restore(self, stored: bytes) -> Fitted:
        return serial.load(CopulaByPeriod, stored) if self.periods else serial.load(FittedCopula, stored)

    def _fit_period(self, training: Training) -> FittedCopula:
        rows = training.rows
        influences = {name: _influence(_part(rows, name)) for name in self.parts}
        weights = self.weights(training, np.sum([*influences.values()], axis=0))
        seen = {
            name: replace(
                self._fit_marginal(name, training, weights),
                design_effect=self.design_effect(training, influences[name]),
            )
            for name in self.parts
        }
        fuller, thinner = sorted(self.parts, key=lambda name: -_present(rows, name).sum())
        both = _present(rows, thinner)
        pairs = _pairs(rows.take(both), {name: seen[name].instances.tables for name in (fuller, thinner)})
        correlations, shifts, scales = pairs.fit(weights[:, both], not both.all(), training.rng)
        if self.resample == "none":
            correlations, shifts, scales = (
                np.full(len(each), each.mean()) for each in (correlations, shifts, scales)
            )
        parts = {name: part.instances for name, part in seen.items()}
        if not both.all():
            parts[thinner] = _moved(parts[thinner], shifts, scales)
        joint = Joint(parts, correlations)
        gradients = _gradients(joint, rows)
        baseline = ScoreBaseline.of(gradients, self.clusters(training), max(gradients.var(), 1e-3), 1e-3)
        return FittedCopula(len(rows), joint, seen, baseline)

    def _fit_marginal(self, name: str, training: Training, weights: Floats) -> FittedDuration:
        marginal = Duration(kind=self.parts[name], method=self.method, window=self.window, tie="copula")
        present = _present(training.rows, name)
        own = replace(subset(training, present), rows=_seen(training.rows, name))
        return marginal.fit_distribution(own, weights[:, present])


def _influence(part: Rows) -> Floats:
    """Return each row's effect on the logarithm of the mean."""
    ended = part["censored"] == 0
    return part["value"] / max(part["value"].sum(), 1e-9) - ended / max(ended.sum(), 1)


def _moved(part: Durations, shifts: Floats, scales: Floats) -> Durations:
    moves = zip(part.tables, shifts, scales, strict=True)
    return Durations(
        np.array([np.interp(shift + scale * SCORES, SCORES, table) for table, shift, scale in moves])
    )
