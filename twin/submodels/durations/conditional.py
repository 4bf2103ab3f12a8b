"""A duration that depends on features: a learned factor on a distribution (accelerated failure time).

The factor is a regression of the logarithms. The family is then fitted to the durations with their
factors taken out, each by a regression that has not seen it, so a flexible estimator hides no scatter.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from twin.core.arrays import Flags, Floats
from twin.core.rows import Rows
from twin.submodels.base import Comparison, Evidence, Fitted, Training
from twin.submodels.durations.fitted import FittedDuration, binned_loss, split, with_values
from twin.submodels.durations.table import Durations
from twin.submodels.durations.varying import MOST_STRETCH, Conditional
from twin.submodels.surrogates.learning import FoldModels, Supervised, leading_components, probes

_MOST_ROUNDS = 12
_SETTLED = 0.005
# Above 2, the rounds would diverge wherever nothing is censored.
_LONGEST_STRIDE = 1.8


def _factors(logarithms: Floats) -> Floats:
    return np.exp(logarithms.clip(-MOST_STRETCH, MOST_STRETCH))


@dataclass(frozen=True)
class FittedConditional(Fitted):
    observations: int
    base: FittedDuration
    instances: Conditional
    witnesses: FoldModels

    def for_epoch(self, start: float, horizon: float, recent: Rows) -> Conditional:
        return self.instances

    def _stretches(self, rows: Rows) -> Floats:
        return _factors(self.witnesses.predict(rows)[:, 0])

    def _rescaled(self, rows: Rows) -> Rows:
        return with_values(rows, rows["value"] / self._stretches(rows))

    def evidence(self, rows: Rows) -> Evidence | None:
        return self.base.evidence(self._rescaled(rows))

    def single_values(self, rows: Rows) -> Floats:
        return self.base.single_values(self._rescaled(rows))

    def loss(self, rows: Rows) -> float:
        stretches = self._stretches(rows)
        return binned_loss(rows, lambda values: self.base.instances.survival(values / stretches))

    def describe(self) -> str:
        inputs = self.instances.functions.inputs
        return f"{self.base.describe()} at typical {', '.join([*inputs.numbers, *inputs.categories])}"

    def notes(self) -> list[str]:
        return self.base.notes()

    def compare(self, rows: Rows) -> Comparison | None:
        found = self.base.compare(self._rescaled(rows.last(500)))
        return found and replace(found, x_title="Seconds, at typical features")


def fit_conditional(
    submodel: Supervised, fit: Callable[[Training], FittedDuration], training: Training
) -> FittedConditional:
    values, ended = split(training.rows)
    logs = np.log(np.maximum(values, values[values > 0].min(initial=1.0) / 2))
    targets = logs - logs.mean() if ended.all() else _working_targets(submodel, training, logs, ended)
    fold_models, held_out = submodel.cross_fit(training, targets, 1)
    base = fit(replace(training, rows=with_values(training.rows, values / _factors(held_out[:, 0]))))
    functions = submodel.fit_instances(training, targets, 1, np.zeros(len(targets)))

    # The base's instances already hold the doubt about the overall level, so the functions give up theirs.
    inputs = submodel.inputs.of_rows(training.rows)
    levels = np.array([functions.evaluate(member, inputs).mean() for member in range(len(functions))])
    scaled = Durations(base.instances.tables * _factors(held_out.mean() - levels)[:, None])
    shapes = functions.evaluate_all(probes(inputs))[:, :, 0]
    features = np.column_stack(
        [
            np.log(scaled.means * _factors(shapes).mean(axis=1) + 1e-12),
            base.instances.features[:, [1, -1]],
            leading_components(shapes - levels[:, None]),
        ]
    )
    return FittedConditional(len(values), base, Conditional(scaled, functions, features), fold_models)


def _working_targets(submodel: Supervised, training: Training, logs: Floats, ended: Flags) -> Floats:
    """Make regression targets from censored data, by Buckley and James's iteration (1979).

    It puts each censored residual at its expectation, which leaves too little scatter for resampling to
    show the error of the fit. Dividing by the share of the variance that is left restores it.
    """
    predicted = np.zeros(len(logs))
    for _ in range(_MOST_ROUNDS):
        residuals, share = _completed(logs - predicted, ended)
        before, stride = predicted, min(1 / share, _LONGEST_STRIDE)
        predicted = submodel.cross_fit(training, predicted + stride * residuals, 1)[1][:, 0]
        if (predicted - before).std() < _SETTLED * residuals.std():
            break
    residuals, share = _completed(logs - predicted, ended)
    return predicted - predicted.mean() + residuals / share


def _completed(residuals: Floats, ended: Flags) -> tuple[Floats, float]:
    """Centre the residuals, censored ones at their Kaplan-Meier mean. Also return the variance share left."""
    order = np.lexsort((~ended, residuals))
    ordered, ends = residuals[order], ended[order].copy()
    ends[-1] = True
    mass = -np.diff(np.cumprod(1 - ends / np.arange(len(ends), 0, -1)), prepend=1.0)
    beyond = np.cumsum((mass * ordered)[::-1])[::-1] / np.cumsum(mass[::-1])[::-1]
    completed = np.empty(len(ends))
    completed[order] = np.where(ends, ordered, beyond) - beyond[0]
    variance = mass @ (ordered - beyond[0]) ** 2
    return completed, max(float(completed.var() / variance), 0.02) if variance > 0 else 1.0
