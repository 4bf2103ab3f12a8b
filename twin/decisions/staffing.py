"""Plan the fewest agents or servers for each epoch of the outlook that meet a target."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from twin.core.arrays import Flags, Floats, Ints
from twin.core.errors import InputError, TwinError, suggest
from twin.core.results import StaffGap, StaffNeed, StaffPlan
from twin.core.wording import KpiFormat
from twin.decisions.fewest import fewest
from twin.decisions.targets import Correction, corrected, meets
from twin.experiments.outlook import Paths
from twin.experiments.setup import Setup
from twin.models.planned import Staffable, StaffSteps
from twin.reading.values import find_name
from twin.settings.decisions import Target
from twin.settings.twins import TwinSettings

_MOST_STAFF = 2000
# More staff that bring a KPI less than this much nearer to its target are taken not to help.
_HELPS = 0.02


def staffable(setup: Setup) -> Staffable:
    if not isinstance(model := setup.blueprint.model, Staffable):
        raise InputError(
            "staff can be planned only for contact_center and queue_network; "
            "for a model of your own, try each number with `twin whatif --sweep`"
        )
    return model


def under_staff(setup: Setup, steps: StaffSteps) -> Setup:
    """Return a paired setup in which exactly these staff are planned."""
    state = staffable(setup).with_staff(setup.snapshot.state, setup.snapshot.time, steps)
    return setup.paired(snapshot=replace(setup.snapshot, state=state))


def corrections(paths: Paths, kpi: str) -> list[Correction | None]:
    """Measure, for each epoch, what takes these replications to the forecast that the twin published."""
    result, level = paths.setup.published.get(kpi), paths.setup.settings.level
    leads = dict(enumerate(result.outlook if result else ()))
    return [Correction.of(leads.get(epoch), each, level) for epoch, each in enumerate(paths.values(kpi).T)]


class _Planner:
    """One search. Numbers of staff have the shape (epochs, groups). All runs share their random numbers."""

    def __init__(self, setup: Setup, kpi: str, target: Target, groups: Sequence[str]) -> None:
        self._setup, self._kpi, self._target = setup, kpi, target
        self._model, self._edges = staffable(setup), setup.experiment.edges
        self._steps = self._model.planned_staff(setup.experiment)
        self._planned = self._steps.by_epoch(self._edges)
        self._varied = _marked(groups or self._model.groups_behind(kpi), self._steps.groups)
        self._as_planned = Paths.run(under_staff(setup, self._steps))
        # Without a roster, recalibration mostly mends the twin's guess of the staff, which a plan replaces.
        self._corrections = corrections(self._as_planned, kpi) if self._steps.source == "roster" else []
        self._known: dict[bytes, Floats] = {}
        self._find_ceiling()

    def _run(self, counts: Ints) -> Paths:
        return Paths.run(
            under_staff(self._setup, replace(self._steps, times=self._edges[:-1], counts=counts))
        )

    def _find_ceiling(self) -> None:
        """Find ample staff, which show when there is work, and in which epochs any number will do."""
        self._most = min(2 * int(self._planned[:, self._varied].max()) + 10, _MOST_STAFF)
        self._take_as_ample(self._run(self._with_each(self._most)))
        while self._hopeless.any() and self._most < _MOST_STAFF:
            more = min(4 * self._most, _MOST_STAFF)
            try:
                paths = self._run(self._with_each(more))
            except TwinError:  # So many servers may make more events than a run is allowed.
                return
            sign = -1 if self._target.at_most is None else 1
            before, after = (self._means(each) for each in (self._ample, paths))
            if not (sign * (before - after) > _HELPS * abs(before - self._target.bound))[
                self._hopeless
            ].any():
                return
            self._most = more
            self._take_as_ample(paths)

    def _with_each(self, number: int) -> Ints:
        return np.where(self._varied, number, self._planned)

    def _means(self, paths: Paths) -> Floats:
        values = paths.values(self._kpi)
        return np.nansum(values, axis=0) / np.maximum((~np.isnan(values)).sum(axis=0), 1)

    def _take_as_ample(self, paths: Paths) -> None:
        self._ample, self._open = paths, paths.is_open(self._kpi)
        self._hopeless = self._open & (self._chances(paths) < self._target.probability)

    def _chances(self, paths: Paths) -> Floats:
        """Return each epoch's chance of meeting the target. To serve none of those who came misses it."""
        values, possible = paths.values(self._kpi), self._setup.blueprint.model.kpi_range(self._kpi)
        with_work = (~np.isnan(values) | ~np.isnan(self._ample.values(self._kpi))).sum(axis=0)
        met = [
            meets(self._target, corrected(correction, each, possible)).sum()
            for each, correction in zip(values.T, self._corrections or [None] * len(self._open), strict=True)
        ]
        return np.where(self._open, met / np.maximum(with_work, 1), 1.0)

    def _chances_with(self, counts: Ints) -> Floats:
        if (key := counts.tobytes()) not in self._known:
            self._known[key] = self._chances(self._run(counts))
        return self._known[key]

    def _filled(self, counts: Ints) -> Ints:
        """Fill in the epochs that are not searched.

        One without work needs nobody. A hopeless one gets as many as the next that is not, or those planned.
        """
        counts, following = counts.copy(), np.zeros(len(self._varied), np.int64)
        for epoch in reversed(range(len(counts))):
            if self._ample.excluded[epoch]:
                counts[epoch] = self._planned[epoch]
            elif self._hopeless[epoch]:
                counts[epoch] = np.maximum(self._planned[epoch], following * self._varied)
            elif not self._open[epoch]:
                counts[epoch, self._varied] = 0
            else:
                following = counts[epoch]
        return counts

    def _search(
        self, counts_at: Callable[[Ints], Ints], start: Ints, least: int, most: Ints, rounds: int
    ) -> Ints:
        searched = self._open & ~self._hopeless

        def passes(levels: Ints) -> Flags:
            chances = self._chances_with(self._filled(counts_at(levels)))
            return ~searched | (chances >= self._target.probability)

        bounds = np.where(searched, least, start), np.where(searched, most, start)
        return self._filled(counts_at(fewest(passes, start, *bounds, rounds)))

    def needed(self, rounds: int) -> Ints:
        """Scale the groups together, in their planned proportions, and then cut what each can spare."""
        shares = (self._planned + 1) / (self._planned[:, self._varied].max(axis=1, keepdims=True) + 1)

        def scaled(levels: Ints) -> Ints:
            ample = levels[:, None] == self._most
            counts = np.where(ample, self._most, np.ceil(levels[:, None] * shares - 1e-9))
            return np.where(self._varied, counts, self._planned).astype(np.int64)

        start = self._planned[:, self._varied].max(axis=1)
        counts = self._search(scaled, start, 1, np.full(len(start), self._most), rounds)
        for group in np.flatnonzero(self._varied).tolist() if self._varied.sum() > 1 else ():
            counts = self._thinned(counts, group, rounds)
        return counts

    def _thinned(self, counts: Ints, group: int, rounds: int) -> Ints:
        def with_own(levels: Ints) -> Ints:
            return np.where(np.arange(len(self._varied)) == group, levels[:, None], counts)

        # Another group may take over a centre's calls, but every station of a network has its own work.
        least = int(self._model.counted == "servers")
        return self._search(with_own, counts[:, group], least, counts[:, group], rounds)

    def plan(self, rounds: int) -> StaffPlan:
        counts, groups, target = self.needed(rounds), self._steps.groups, self._target
        chances, as_planned = self._chances_with(counts), self._chances(self._as_planned)
        needs = [
            StaffNeed(
                start,
                dict(zip(groups, counts[epoch].tolist(), strict=True)),
                None if excluded else float(chances[epoch]),
                dict(zip(groups, self._planned[epoch].tolist(), strict=True)),
                None if excluded else float(as_planned[epoch]),
                self._reason(epoch)
                if chances[epoch] < target.probability and self._hopeless[epoch]
                else None,
            )
            for epoch, (start, excluded) in enumerate(
                zip(self._ample.starts.tolist(), self._ample.excluded, strict=True)
            )
        ]
        return StaffPlan(
            self._kpi,
            target.at_least,
            target.at_most,
            target.probability,
            self._model.counted,
            self._steps.source,
            any(self._corrections),
            needs,
            list(_gaps(needs, self._setup.settings.epoch)),
        )

    def _reason(self, epoch: int) -> str:
        ample = f"{self._most:,} {self._model.counted}{' each' if self._varied.sum() > 1 else ''}"
        best = f"even with {ample} the chance is {self._chances(self._ample)[epoch]:.0%}"
        if not self._hopeless[: epoch + 1].all() or not (self._open & ~self._hopeless).any():
            mean = KpiFormat.of(self._kpi).value(self._means(self._ample)[epoch])
            return f"{best}, and {self._kpi} averages {mean}: it is not staff that hold it back"
        return f"{best}: what is already waiting or under way counts against it"


def _marked(names: Sequence[str], groups: Sequence[str]) -> Flags:
    found = [find_name(name, groups) for name in names]
    if None in found:
        unknown = names[found.index(None)]
        raise InputError(f"there is no group or station {unknown!r}; {suggest(unknown, groups)}")
    return np.array([each in found for each in groups])


def _gaps(needs: Sequence[StaffNeed], epoch: float) -> Iterator[StaffGap]:
    """Join the epochs in which a group is the same number short, or has the same number to spare."""
    for group in needs[0].agents:
        shorts = [
            (0 if each.reason else each.agents[group] - each.planned[group], each.start) for each in needs
        ]
        for short, stretch in groupby(shorts, key=lambda each: each[0]):
            starts = [start for _, start in stretch]
            if short:
                yield StaffGap(group, starts[0], starts[-1] + epoch, short)


def staff_target(settings: TwinSettings) -> tuple[str, Target] | None:
    """Return the target that staff are planned for: the first that is on a KPI, and not on a quantile."""
    return next(((kpi, each) for kpi, each in settings.targets.items() if kpi in settings.kpis), None)


def plan_staff(
    setup: Setup, kpi: str, target: Target, groups: Sequence[str] = (), rounds: int = 4
) -> StaffPlan:
    """Plan the staff for an outlook's `setup`: of these groups, or of all that bear on the KPI."""
    return _Planner(setup.with_settings(kpis=[kpi]), kpi, target, groups).plan(rounds)
