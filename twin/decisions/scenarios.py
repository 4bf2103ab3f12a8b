"""Compare scenarios with the present, using the same instances and the same random numbers."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from twin.core.answers import Enough, Point, Sweep, WhatIf
from twin.core.arrays import Floats
from twin.core.errors import TwinError
from twin.core.results import Attainment, Difference, Quantile, Result, Scenario
from twin.decisions import measures
from twin.decisions.anchor import Anchor
from twin.decisions.editing import changed
from twin.decisions.targets import Correction, attainment, corrected, expected_chance, observed_chance
from twin.experiments.setup import Outputs, Setup
from twin.settings.changes import Change, split_quantile

log = logging.getLogger(__name__)


class _Run:
    """One experiment's outputs, each KPI of which is measured when it is first asked for."""

    def __init__(self, setup: Setup, outputs: Outputs) -> None:
        self.setup, self.outputs = setup, outputs
        self._measures: dict[str, measures.Estimate | None] = {}

    def measure(self, name: str) -> measures.Estimate | None:
        if name not in self._measures:
            self._measures[name] = measures.measure(self.setup, self.outputs, name)
        return self._measures[name]

    def values(self, name: str) -> Floats:
        return measures.replications(self.setup, self.outputs, name)


class _Present:
    """The run with nothing changed, which scenarios are compared with.

    Where the twin has recalibrated a KPI, every figure on it starts from that corrected forecast.
    """

    def __init__(self, setup: Setup, outputs: Outputs) -> None:
        self.run, self._settings = _Run(setup, outputs), setup.settings
        self._corrections: dict[str, Correction | None] = {}
        self._anchors: dict[str, Anchor | None] = {}

    def _correction(self, kpi: str) -> Correction | None:
        if kpi not in self._corrections:
            published = self.run.setup.published.get(kpi)
            self._corrections[kpi] = Correction.of(published, self.run.values(kpi), self._settings.level)
        return self._corrections[kpi]

    def _anchor(self, name: str) -> Anchor | None:
        if name not in self._anchors:
            self._anchors[name] = self._find_anchor(name)
        return self._anchors[name]

    def _find_anchor(self, name: str) -> Anchor | None:
        (kpi, probability), setup = split_quantile(name, self._settings.kpis), self.run.setup
        if not ((correction := self._correction(kpi)) and (measured := self.run.measure(name))):
            return None
        possible = setup.blueprint.model.kpi_range(kpi)
        values = corrected(correction, self.run.values(kpi), possible)
        if probability is not None:
            return Anchor(measured.estimate, float(np.quantile(values, probability)), possible)
        expected = setup.published[kpi].expected
        return Anchor(measured.estimate, float(values.mean()) if expected is None else expected, possible)

    def _measure(self, run: _Run, name: str) -> measures.Estimate | None:
        anchor, measured = self._anchor(name), run.measure(name)
        return anchor.estimate(measured) if anchor and measured else measured

    def under(self, changes: Sequence[Change]) -> _Run:
        if not changes:
            return self.run
        setup = changed(self.run.setup, changes)
        return _Run(setup, setup.run())

    def differences(self, run: _Run) -> dict[str, Difference]:
        setup, outputs, found = self.run.setup, self.run.outputs, {}
        for name in [*self._settings.kpis, *self._settings.quantiles]:
            simulated = measures.difference(setup, outputs, self.run.measure(name), run.measure(name))
            found[name] = anchor.difference(simulated) if (anchor := self._anchor(name)) else simulated
        return found

    def quantiles(self, run: _Run) -> dict[str, Quantile]:
        found = {}
        for name in self._settings.quantiles:
            found[name] = measures.quantile_record(run.setup, run.outputs, name, self._measure(run, name))
            if self._anchor(name) and (simulated := run.measure(name)):
                found[name] = replace(found[name], corrected=True, simulated=simulated.estimate)
        return found

    def targets(self, run: _Run) -> dict[str, Attainment]:
        found = {}
        for name, target in self._settings.targets.items():
            observed, measured = None, self._measure(run, name)
            if measured and name in self._settings.kpis:
                possible = run.setup.blueprint.model.kpi_range(name)
                values = corrected(self._correction(name), run.values(name), possible)
                observed = observed_chance(target, values)
            expected = expected_chance(target, measured) if measured else None
            found[name] = attainment(target, observed, expected, corrected=bool(self._anchor(name)))
        return found


def with_decisions(result: Result, setup: Setup, outputs: Outputs) -> Result:
    """Add the settings' quantiles, targets and scenarios to a result. A failed scenario stops no other."""
    present, scenarios = _Present(setup.paired(published=result.kpis), outputs), {}
    for name, changes in setup.settings.scenarios.items():
        written = [str(each) for each in changes]
        try:
            run = present.under(changes)
        except TwinError as error:
            log.warning("%s: the scenario %s was not run: %s", result.twin, name, error)
            scenarios[name] = Scenario(written, failure=str(error))
        else:
            scenarios[name] = Scenario(written, present.differences(run), present.targets(run))
    quantiles, targets = present.quantiles(present.run), present.targets(present.run)
    return replace(result, quantiles=quantiles, targets=targets, scenarios=scenarios)


def what_if(setup: Setup, changes: Sequence[Change], swept: Sequence[Change]) -> WhatIf:
    """Compare a scenario with the present. Each of `swept` is made after all of `changes`."""
    # A mistake should not wait for the simulations before it.
    for more in [[], *([each] for each in swept)]:
        changed(setup, [*changes, *more])
    present = _Present(setup, setup.run())
    run, notes = present.under(changes), []
    if changes and np.array_equal(run.outputs.values, present.run.outputs.values, equal_nan=True):
        notes.append(
            "no replication came out differently; check that the value is new, and that the model uses it"
        )
    return WhatIf(
        [str(each) for each in changes],
        present.differences(run),
        present.targets(run),
        present.targets(present.run),
        present.quantiles(run),
        _sweep(present, changes, swept) if swept else None,
        notes,
    )


def _sweep(present: _Present, changes: Sequence[Change], swept: Sequence[Change]) -> Sweep:
    points = []
    for change in swept:
        run = present.under([*changes, change])
        points.append(Point(change.value, present.differences(run), present.targets(run)))
    observed, expected = (
        [each.value for each in points if _all_met(each.targets, sense)] for sense in ("observed", "expected")
    )
    return Sweep(
        swept[0].place if swept[0].operator == "=" else f"{swept[0].place} {swept[0].operator}",
        points,
        Enough(min(observed, default=None), min(expected, default=None)),
        Enough(max(observed, default=None), max(expected, default=None)),
    )


def _all_met(targets: Mapping[str, Attainment], sense: str) -> bool:
    """Say whether every target is met. One on a quantile has only the expected sense, used for both."""
    chances = [(each, getattr(each, sense) or each.expected) for each in targets.values()]
    met = [chance and chance.probability >= each.probability for each, chance in chances]
    return bool(met) and all(met)
