"""Compare the outlook with and without changes that hold for a span of time."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from twin.analysis.intervals import prediction_quantiles
from twin.core.answers import Compared, Prediction, SpanWhatIf
from twin.core.arrays import Floats
from twin.core.errors import InputError, suggest
from twin.core.results import Difference
from twin.decisions import measures
from twin.decisions.anchor import Anchor
from twin.decisions.editing import changed
from twin.decisions.parameters import changed_instances
from twin.decisions.staffing import corrections, staffable, under_staff
from twin.decisions.targets import Correction, attainment, corrected, observed_chance
from twin.experiments.outlook import Paths, looking_ahead, sized_for
from twin.experiments.setup import Outputs, Setup, WeightedSum
from twin.models.planned import Staffable, StaffSteps
from twin.reading.values import find_name
from twin.settings.changes import Change, as_number
from twin.settings.decisions import Target
from twin.settings.outlook import MOST_EPOCHS
from twin.submodels.arrivals.rates import Rates
from twin.submodels.base import Instances
from twin.submodels.periods import ByTime

_ARRIVALS = 1e7  # in each of the two runs, which then take a second or two
_EPOCHS_AFTER = 2  # are shown after a span that ends beyond the outlook
_MOST_STAFF = 10_000


def what_if_during(setup: Setup, changes: Sequence[Change], start: float, end: float | None) -> SpanWhatIf:
    """Make the changes from `start` to `end`, or from then on. Both runs share their random numbers."""
    now = setup.snapshot.time
    setup = sized_for(looking_ahead(setup, _epochs_to_cover(setup, start, end)), _ARRIVALS)
    span = max(start - now, 0.0), setup.horizon if end is None else end - now
    of_staff = [each for each in changes if _is_of_staff(setup, each)]
    other = _with_changes(setup, [each for each in changes if each not in of_staff], *span)
    notes = []
    if of_staff:
        steps = staffable(setup).planned_staff(setup.experiment)
        setup, other = under_staff(setup, steps), under_staff(other, _changed_steps(steps, of_staff, *span))
        if steps.source == "usual":
            notes.append("there is no roster, so both runs take the usual staffing as planned")
    runs = _Runs(Paths.run(setup), Paths.run(other))
    kpis, edges = setup.settings.kpis, setup.experiment.edges
    during = slice(np.searchsorted(edges, span[0], "right") - 1, np.searchsorted(edges, span[1] - 1e-3))
    return SpanWhatIf(
        [str(each) for each in changes],
        now + span[0],
        now + span[1],
        {kpi: runs.during(kpi, during) for kpi in kpis},
        {kpi: runs.outlook(kpi) for kpi in kpis},
        {kpi: day for kpi in kpis if (day := runs.day(kpi))},
        notes,
    )


def _epochs_to_cover(setup: Setup, start: float, end: float | None) -> int:
    settings, now = setup.settings, setup.snapshot.time
    today = settings.epochs_left_today(now)
    needed = math.ceil(((end or start + settings.epoch) - now) / settings.epoch - 1e-6)
    if needed > MOST_EPOCHS:
        raise InputError(f"the span ends {needed:,} epochs ahead; choose one within {MOST_EPOCHS}")
    after = needed + _EPOCHS_AFTER if needed > today else min(needed + _EPOCHS_AFTER, today)
    return min(max(settings.epochs_ahead(now) if settings.outlook.is_on else today, after), MOST_EPOCHS)


def _is_of_staff(setup: Setup, change: Change) -> bool:
    model = setup.blueprint.model
    return isinstance(model, Staffable) and change.path[0] == "state" and change.path[1] == model.counted


def _changed_steps(steps: StaffSteps, changes: Sequence[Change], begin: float, end: float) -> StaffSteps:
    steps = steps.cut_at(np.array([begin, end]))
    counts, inside = steps.counts.copy(), (begin <= steps.times) & (steps.times < end)
    for change in changes:
        written = ".".join(change.path[2:]) or (steps.groups[0] if len(steps.groups) == 1 else "")
        if (group := find_name(written, steps.groups)) is None:
            raise InputError(f"{change.place}: name one group or station; {suggest(written, steps.groups)}")
        if (number := as_number(change.value)) is None or (change.operator != "*=" and number % 1):
            raise InputError(f"{change}: give a whole number")
        column = steps.groups.index(group)
        own = replace(change, value=number).applied_to(counts[inside, column].astype(float))
        if own.max() > _MOST_STAFF or own.max() < 0:
            raise InputError(f"{change} gives {own.max():g}; keep it between 0 and {_MOST_STAFF:,}")
        counts[inside, column] = np.maximum(own.round(), 0)
    return replace(steps, counts=counts)


def _with_changes(setup: Setup, changes: Sequence[Change], begin: float, end: float) -> Setup:
    if not begin and end >= setup.horizon:
        return changed(setup, changes)
    whole = setup.experiment.instances
    for change in changes:
        submodel = setup.settings.submodels.get(change.path[1]) if change.path[0] == "submodels" else None
        if change.path[0] != "submodels" or (
            submodel and submodel.role not in ("arrivals", "duration", "joint")
        ):
            raise InputError(
                f"{change.place} cannot change within a run, as staff, arrivals and durations can; "
                "give `--from now` and no `--until`, which makes the change at once and keeps it"
            )
    inside = {name: each.between(begin, end) for name, each in whole.items() if isinstance(each, Rates)}
    parts = changed_instances(setup.paired(inside), changes)
    return setup.paired({name: _spliced(whole[name], part, begin, end) for name, part in parts.items()})


def _spliced(whole: Instances, part: Any, begin: float, end: float) -> Instances:
    """Put changed instances in the place of the present ones from `begin` to `end`."""
    if isinstance(whole, Rates):
        ends = np.union1d(whole.ends, [begin or end, end])
        middles = (np.append(0.0, ends[:-1]) + ends) / 2
        rates, inside = (
            whole.rates[:, np.searchsorted(whole.ends, middles)],
            (begin < middles) & (middles < end),
        )
        rates[:, inside] = part.rates[:, np.searchsorted(part.ends, middles[inside] - begin)]
        return replace(whole, rates=rates, ends=ends)
    outer, inner = (
        each if isinstance(each, ByTime) else ByTime(np.array([end + 1]), (each,)) for each in (whole, part)
    )
    ends = np.unique([*outer.ends, *inner.ends, begin or end, end])
    begins = np.append(0.0, ends[:-1]).tolist()
    return ByTime(ends, tuple((inner if begin <= time < end else outer).at(time) for time in begins))


class _Runs:
    """The outlook as it stands, and under the scenario."""

    def __init__(self, present: Paths, scenario: Paths) -> None:
        self.present, self._scenario = present, scenario
        self._setup, self._settings = present.setup, present.setup.settings

    def averages(self, kpi: str, epochs: slice, earlier: WeightedSum | None = None) -> list[Floats]:
        return [
            each.average(kpi, epochs, earlier or WeightedSum()) for each in (self.present, self._scenario)
        ]

    def difference(self, kpi: str, outputs: Outputs, values: Sequence[Floats]) -> Difference:
        setup = self._setup.with_settings(kpis=[kpi])
        estimates = (
            measures.measure(setup, replace(outputs, values=each.reshape(len(outputs.design), -1, 1)), kpi)
            for each in values
        )
        return measures.difference(setup, outputs, *estimates)

    def during(self, kpi: str, epochs: slice) -> Difference:
        """Compare the averages over some epochs, in which each epoch's correction has that epoch's weight."""
        found = self.difference(kpi, self.present.outputs, self.averages(kpi, epochs))
        possible, values = self._setup.blueprint.model.kpi_range(kpi), self.present.values(kpi).T[epochs]
        shifts = [
            corrected(correction, each, possible).mean() - np.nanmean(each) if correction else 0.0
            for correction, each in zip(corrections(self.present, kpi)[epochs], values, strict=True)
        ]
        weights = self.present.weights(kpi)[:, epochs].mean(axis=0)
        if found.present is None or not (any(shifts) and weights.any()):
            return found
        present = np.clip(found.present + np.average(shifts, weights=weights), possible.lower, possible.upper)
        return Anchor(found.present, float(present), possible).difference(found)

    def outlook(self, kpi: str) -> list[Compared]:
        runs, found, target = (self.present, self._scenario), [], self._settings.targets.get(kpi)
        is_open, values = (
            self.present.is_open(kpi) | self._scenario.is_open(kpi),
            [each.values(kpi) for each in runs],
        )
        for epoch, correction in enumerate(corrections(self.present, kpi)):
            start = float(self.present.starts[epoch])
            own = [each[:, epoch] if is_open[epoch] else each[:, epoch] * np.nan for each in values]
            span = start, start + self._settings.epoch
            found.append(self._compared(kpi, span, self.present.in_epoch[epoch], own, correction, target))
        return found

    def day(self, kpi: str) -> Compared | None:
        """Compare the whole day, if the run reaches its end and what has happened so far is known."""
        now, published = self._setup.snapshot.time, self._setup.published.get(kpi)
        left, so_far = self._settings.epochs_left_today(now), self._setup.today.get(kpi)
        if left > len(self.present.starts) or so_far is None:
            return None
        values = self.averages(kpi, slice(left), so_far)
        correction = Correction.of(published.day if published else None, values[0], self._settings.level)
        span, target = (
            (so_far.since or now, self._settings.day_of(now)),
            self._settings.daily_targets.get(kpi),
        )
        return self._compared(kpi, span, self.present.outputs, values, correction, target)

    def _compared(
        self,
        kpi: str,
        span: tuple[float, float],
        outputs: Outputs,
        values: Sequence[Floats],
        correction: Correction | None,
        target: Target | None,
    ) -> Compared:
        possible, found = self._setup.blueprint.model.kpi_range(kpi), self.difference(kpi, outputs, values)
        defined = [corrected(correction, each, possible) for each in values]
        present, scenario = (self._prediction(each) for each in defined)
        if correction and found.present is not None:
            found = Anchor(found.present, float(defined[0].mean()), possible).difference(found)
        before, after = (
            attainment(target, observed_chance(target, each), corrected=found.corrected)
            if target and len(each)
            else None
            for each in defined
        )
        change = found.difference, found.confidence_interval
        return Compared(*span, present, scenario, *change, before, after, found.corrected)

    def _prediction(self, values: Floats) -> Prediction | None:
        if not len(values):
            return None
        lower, median, upper = prediction_quantiles(values, self._settings.level).tolist()
        return Prediction(median, (lower, upper))
