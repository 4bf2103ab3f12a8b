"""A duration as a submodel."""

from dataclasses import dataclass

import numpy as np
from pydantic import Field

from twin import serial
from twin.arrays import Flags, Floats
from twin.rows import Column, Rows
from twin.submodels.base import Comparison, Evidence, Fitted, Submodel, Training
from twin.submodels.durations.baseline import Baseline
from twin.submodels.durations.families import FAMILIES
from twin.submodels.durations.sample import Sample
from twin.submodels.durations.table import HAZARDS, Durations
from twin.submodels.resampling import bootstrap, poisson_means

_FEW_EVENTS = 10
_NEVER = 1e12
_SCORE_BINS = 16


def _split(rows: Rows) -> tuple[Floats, Flags]:
    return np.minimum(rows["value"], _NEVER), rows["censored"] == 0


@dataclass(frozen=True)
class FittedDuration(Fitted):
    family: str
    observations: int
    instances: Durations
    baseline: Baseline

    def for_epoch(self, start: float, horizon: float, recent: Rows) -> Durations:
        return self.instances

    def evidence(self, rows: Rows) -> Evidence | None:
        return self.baseline.evidence(*_split(rows))

    def loss(self, rows: Rows) -> float:
        """The log score on bins of the rows' own quantiles, which no outlier or tie can dominate."""
        values, ended = _split(rows)
        chances = self.instances.survival(values[~ended])
        if ended.any():
            edges = np.unique(np.quantile(values[ended], np.linspace(0, 1, _SCORE_BINS + 1)))
            edges = np.append(edges[0] * 0.99 - 1e-9, edges[1:] * 1.001 if len(edges) > 1 else edges * 1.01)
            in_bins = -np.diff(self.instances.survival(edges))
            chances = np.append(chances, in_bins[np.searchsorted(edges, values[ended]) - 1])
        return float(-np.log(chances + 1e-4).mean())

    def describe(self) -> str:
        mean = float(np.median(self.instances.means))
        return (
            "never ends"
            if mean >= _NEVER / 2
            else f"{self.family}, mean {mean:,.{0 if mean >= 100 else 1}f} s"
        )

    def compare(self, rows: Rows) -> Comparison | None:
        values, ended = _split(rows.last(500))
        if not values.any():
            return None
        sample = Sample.of(values, ended)
        times = np.linspace(0, 1.1 * np.quantile(values[values > 0], 0.98), 60)
        survival = np.append(1.0, sample.kaplan_meier(sample.counts[None])[0])
        recent = survival[np.searchsorted(np.maximum.accumulate(sample.values), times, side="right")]
        model = self.instances.survival(times)
        return Comparison("Seconds", "Share lasting longer", times.tolist(), model.tolist(), recent.tolist())


class Duration(Submodel):
    min_observations: int = Field(10, ge=2)

    @property
    def role(self) -> str:
        return "duration"

    @property
    def columns(self) -> tuple[Column, ...]:
        return Column("value", "seconds"), Column("censored", "flag", default=0)

    def lacks(self, rows: Rows) -> str | None:
        enough = min(self.min_observations, self.window)
        return f"has {len(rows)} of the {enough} observations that it needs" if len(rows) < enough else None

    def fit(self, training: Training) -> FittedDuration:
        values, ended = _split(training.rows)
        family, tables = self._tables(Sample.of(values, ended), training)
        if not np.isfinite(tables).all():
            raise ArithmeticError(f"the {family} fit does not converge on these data; try another kind")
        instances = Durations(np.maximum.accumulate(tables, axis=1))
        return FittedDuration(family, len(values), instances, Baseline.of(values, ended))

    def _tables(self, sample: Sample, training: Training) -> tuple[str, Floats]:
        events, exposure = sample.counts @ sample.ended, sample.counts @ sample.values
        if exposure == 0:
            return self.kind, np.full((training.instances, len(HAZARDS)), 0.0 if events else _NEVER)
        if events < _FEW_EVENTS and not sample.ended.all():
            # So few ends show no shape, and resampling them understates how little is known of the rate.
            ends = poisson_means(events + 0.5, 1.0, training.instances, training.rng)
            return "exponential", np.outer(np.minimum(exposure / ends, _NEVER), HAZARDS)
        weights = bootstrap(sample.counts, sample.time_an_event, training.instances, training.rng)
        return self.kind, FAMILIES[self.kind](sample, weights)

    def restore(self, stored: bytes) -> FittedDuration:
        return serial.load(FittedDuration, stored)
