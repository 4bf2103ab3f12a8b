"""A fitted duration, and how it is scored against new observations."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from twin.analysis.summaries import quantiles
from twin.core.arrays import Flags, Floats
from twin.core.rows import Rows
from twin.submodels.base import Comparison, Evidence, Fitted
from twin.submodels.durations.baseline import Baseline
from twin.submodels.durations.families import PARAMETRIC
from twin.submodels.durations.sample import Sample
from twin.submodels.durations.table import Durations
from twin.submodels.parametric import Parametric
from twin.submodels.resampled import widened

NEVER = 1e12
_SCORE_BINS = 16


def split(rows: Rows) -> tuple[Floats, Flags]:
    """Return the values, and which of them ended rather than being censored."""
    return np.minimum(rows["value"], NEVER), rows["censored"] == 0


def with_values(rows: Rows, values: Floats) -> Rows:
    return Rows(rows.names, np.where(np.array(rows.names) == "value", values[:, None], rows.values))


def binned_loss(rows: Rows, survival: Callable[[Floats], Floats]) -> float:
    """Return the log score on bins of the rows' own quantiles, which no outlier or tie can dominate.

    `survival` takes a value for each row, and gives the chance that this row's exceeds it.
    """
    values, ended = split(rows)
    lower, upper = values.copy(), values.copy()
    if ended.any():
        edges = np.unique(np.quantile(values[ended], np.linspace(0, 1, _SCORE_BINS + 1)))
        raised = edges[1:] + 0.001 * abs(edges[1:]) if len(edges) > 1 else edges + 0.01 * abs(edges)
        edges = np.append(edges[0] - 0.01 * abs(edges[0]) - 1e-9, raised)
        bins = np.searchsorted(edges, values[ended])
        lower[ended], upper[ended] = edges[bins - 1], edges[bins]
    return float(-np.log(survival(lower) - ended * survival(upper) + 1e-4).mean())


@dataclass(frozen=True)
class FittedDuration(Fitted):
    """One version of a duration.

    `parameters` and `reason` are those of its `FamilyFit`. `estimate` is the fit to all rows.
    """

    family: str
    observations: int
    instances: Durations
    baseline: Baseline
    parameters: dict[str, Floats] = field(default_factory=dict)
    estimate: dict[str, float] = field(default_factory=dict)
    reason: str = ""
    design_effect: float = 1.0
    left_out: int = 0
    provisional: bool = False

    def for_epoch(self, start: float, horizon: float, recent: Rows) -> Durations:
        return self.instances

    def parametric(self, start: float, horizon: float, recent: Rows) -> Parametric | None:
        if not self.parameters:
            return None
        family = PARAMETRIC[self.family]
        return Parametric(
            family.parameters,
            np.column_stack([self.parameters[name] for name in family.parameters]),
            np.array([self.estimate[name] for name in family.parameters]),
            family.lower,
            np.full(len(family.parameters), np.inf),
            lambda values: Durations(np.maximum.accumulate(family.tables(*values.T), axis=1)),
        )

    def evidence(self, rows: Rows) -> Evidence | None:
        found = None if self.provisional else self.baseline.evidence(*split(rows))
        return found and widened(found, self.design_effect, len(rows))

    def single_values(self, rows: Rows) -> Floats:
        return np.where(rows["censored"] == 0, rows["value"], np.nan)

    def is_placeholder(self) -> bool:
        return self.provisional

    def loss(self, rows: Rows) -> float:
        return binned_loss(rows, self.instances.survival)

    @property
    def name(self) -> str:
        if self.provisional:
            return f"provisional, from {self.observations} observations"
        return f"{self.family} (auto)" if self.reason else self.family

    def describe(self) -> str:
        mean = self.instances.typical_mean
        digits = 0 if mean >= 100 else 1
        return "never ends" if mean >= NEVER / 2 else f"{self.name}, mean {mean:,.{digits}f} s"

    def notes(self) -> list[str]:
        notes = [f"auto chose {self.family}: {self.reason}"] if self.reason else []
        if self.left_out:
            notes.append(f"left out {self.left_out:,} far longer than all the others; check their unit")
        return notes

    def compare(self, rows: Rows, *, lowest: float = 0.0) -> Comparison | None:
        values, ended = split(rows.last(500))
        if not values.any():
            return None
        sample = Sample.of(values, ended)
        times = lowest + np.linspace(0, 1.1 * (quantiles(values[values > 0], [0.98])[0] - lowest), 60)
        survival = np.append(1.0, sample.kaplan_meier(sample.counts[None])[0])
        recent = survival[np.searchsorted(np.maximum.accumulate(sample.values), times, side="right")]
        model = self.instances.survival(times)
        return Comparison("Seconds", "Share lasting longer", times.tolist(), model.tolist(), recent.tolist())
