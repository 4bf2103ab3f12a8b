"""Fit a twin's submodels, hold its model to the rules, and make one small forecast."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

from twin.app.checking.conformance import check_kind, check_model
from twin.app.checking.made_up import made_up_rows
from twin.core.clock import iso
from twin.core.errors import InputError, TwinError
from twin.core.results import KpiResult
from twin.core.rows import Rows
from twin.core.snapshot import Snapshot
from twin.core.wording import counted, listed, number
from twin.experiments.outlook import Paths, looking_ahead
from twin.experiments.setup import Setup, first_fit
from twin.experiments.workers import Workers
from twin.ingest.agent_states import states_of
from twin.ingest.data_files import read_data_file
from twin.ingest.roster import check_roster, staffed_by
from twin.ingest.roster_overlay import local_time, with_roster
from twin.models.base import Experiment
from twin.models.blueprint import Blueprint
from twin.models.plugin.model import PythonModel
from twin.numerics.streams import generator
from twin.pipeline.ledger import first_results
from twin.settings.twins import Design
from twin.submodels.base import Fitted
from twin.submodels.custom import CustomDuration
from twin.submodels.durations.fitted import FittedDuration

_SMALL, _TINY = Design(instances=8, stacks=2, replications=4), Design(instances=8, stacks=1, replications=1)
_SLOW_SECONDS = 0.05


@dataclass(frozen=True)
class Finding:
    """One line of the check. A `doubt` is a warning, which does not keep the twin from running."""

    subject: str
    text: str
    doubt: bool = False


class Trial:
    """A trial run on sample `snapshots`, oldest first. The last gives the state; all give observations."""

    def __init__(self, blueprint: Blueprint, snapshots: list[Snapshot], workers: Workers, now: float) -> None:
        self._settings = blueprint.settings
        self._blueprint = blueprint.with_settings(design=_SMALL, metamodel=None)
        self._snapshots, self._workers = snapshots, workers
        self._time = snapshots[-1].time if snapshots else now
        self._fits: dict[str, Fitted] = {}
        self._made_up = False

    def findings(self) -> Iterator[Finding]:
        """Run the checks. Raise InputError at the first thing that would keep the twin from forecasting."""
        for name in self._settings.submodels:
            yield from self._fit(name)
        yield from self._staff_files()
        model = self._blueprint.model
        if not isinstance(model, PythonModel):
            used = {name.partition(".")[0] for _, name, _ in model.needs()}
            text = "the system does not use it, yet the twin will wait for its data"
            yield from (Finding(name, text, True) for name in self._settings.submodels if name not in used)
        if self._snapshots:
            last = self._snapshots[-1]
        else:
            last = self._blueprint.snapshot_of(model.example_state(), self._time)
        try:
            yield from self._run(Setup(self._blueprint, self._workers, last, self._fits))
        except TwinError as error:
            if not self._snapshots and " raised KeyError" in str(error):
                text = f"not checked: with an empty state {error}; give a sample with --snapshot"
                yield Finding("model", text, True)
                return
            given = "" if self._snapshots else " (with no sample snapshot; --snapshot gives one)"
            raise InputError(f"twins.{self._blueprint.name}.model: {error}{given}") from None

    def _staff_files(self) -> Iterator[Finding]:
        """Report on the roster, at the sample's time or else now, and on the log of agents' states."""
        if roster := check_roster(self._blueprint):
            first, last = (local_time(each, self._settings) for each in (roster.starts[0], roster.reach[-1]))
            staffed, rows = staffed_by(self._blueprint), counted(len(roster.starts), "row")
            whose = f" for {counted(len(set(roster.agents)), 'agent')}" if roster.names_agents else ""
            yield Finding("roster", f"{rows}{whose}, from {first} to {last}")
            if left := [name for index, name in enumerate(staffed.names) if index not in roster.planned]:
                yield Finding("roster", f"no row is for {listed(left)}, which it therefore leaves alone")
        use = (
            self._snapshots[-1].roster if self._snapshots else with_roster({}, self._time, self._blueprint)[1]
        )
        if use and use.problem:
            yield Finding("roster", use.problem, True)
        if states := states_of(self._blueprint):
            yield Finding("states", f"{counted(len(states.starts), 'span')} of time away")

    def _fit(self, name: str) -> Iterator[Finding]:
        submodel, blueprint = self._settings.submodels[name], self._blueprint
        rows = read_data_file(blueprint, name)
        for snapshot in self._snapshots:
            rows = rows.followed_by(snapshot.observations.get(name, Rows.empty(submodel.columns)))
        if lack := submodel.lacks(rows):
            self._made_up = True
            rows = made_up_rows(submodel, self._time, self._settings.epoch, generator("stand-in", name))
        try:
            fitted = self._fits[name] = first_fit(blueprint, name, rows)
            doubts = submodel.notes()
            if isinstance(submodel, CustomDuration) and isinstance(fitted, FittedDuration):
                again = first_fit(blueprint, name, rows)
                assert isinstance(again, FittedDuration)
                doubts = doubts + check_kind(fitted, again, rows)
        # A fit may run anybody's estimator.
        except Exception as error:
            why = error if isinstance(error, TwinError) else f"{type(error).__name__}: {error}"
            place, data = f"twins.{blueprint.name}.submodels.{name}", " on made-up data" if lack else ""
            raise InputError(f"{place}: cannot be fitted{data}: {why}") from None
        if lack:
            yield Finding(name, f"{lack}, so it will warm up on live ones", doubt=submodel.data is not None)
        else:
            basis = f", from {fitted.observations:,} observations" if fitted.observations else ""
            yield Finding(name, fitted.describe() + basis)
            yield from (Finding(name, note) for note in fitted.notes())
        yield from (Finding(name, doubt, True) for doubt in doubts)

    def _run(self, setup: Setup) -> Iterator[Finding]:
        seconds = self._seconds_a_replication(setup.experiment)
        if seconds > _SLOW_SECONDS:
            setup = setup.with_settings(design=_TINY)
        experiment = setup.experiment
        doubts = check_model(setup.blueprint.model, experiment)
        yield Finding("model", f"{self._settings.model} gives the same results however its work is split")
        if not self._made_up:
            yield from (Finding("model", doubt, True) for doubt in doubts)
        yield from self._cost(seconds)
        results = first_results(setup, setup.run())
        source = f"the snapshot of {iso(self._time)}" if self._snapshots else "an example state"
        worth = "; some data are made up, so the values mean nothing" if self._made_up else ""
        replications = len(experiment.design) * experiment.replications
        yield Finding("forecast", f"{replications} replications from {source}{worth}")
        yield from (Finding(kpi, self._summary(result)) for kpi, result in results.items())
        if self._settings.outlook.is_on:
            yield self._outlook(setup)

    def _outlook(self, setup: Setup) -> Finding:
        try:
            paths = Paths.run(looking_ahead(setup, replications=1))
        except TwinError as error:
            return Finding("outlook", f"{error}; only the coming epoch will be forecast", True)
        return Finding("outlook", f"the model runs {counted(len(paths.starts), 'epoch')} ahead")

    def _seconds_a_replication(self, experiment: Experiment) -> float:
        model = self._blueprint.model
        # The first run starts a process, or compiles.
        model.prepare(replace(experiment, replications=1))(0, 1)
        for replications in (1, 16, 256, 4096):
            simulation = model.prepare(replace(experiment, replications=replications))
            began = time.perf_counter()
            simulation(0, 1)
            if (took := time.perf_counter() - began) > _SLOW_SECONDS / 2:
                break
        return took / replications

    def _cost(self, seconds: float) -> Iterator[Finding]:
        settings, design, cores = self._settings, self._settings.design, self._workers.count
        replications = design.instances * design.stacks * design.replications
        if metamodel := settings.metamodel:
            replications = metamodel.points * metamodel.replications
        took = seconds * replications / cores
        shown = f"{took:,.0f}" if took > 10 else f"{took:.2f}"
        yield Finding("speed", f"about {shown} s for {replications:,} replications on {cores} cores")
        own = isinstance(self._blueprint.model, PythonModel)
        limit, name = min([(settings.epoch, "an epoch"), *[(settings.time_limit, "time_limit")] * own])
        if took > limit:
            mend = "shrink the design, or see docs/guides/slow-simulators.md and docs/guides/scaling.md"
            yield Finding("speed", f"that is longer than {name}, {limit:g} s; {mend}", True)

    def _summary(self, result: KpiResult) -> str:
        if result.mean is None or result.prediction_interval is None:
            return "undefined"
        mean, lower, upper = map(number, (result.mean, *result.prediction_interval))
        return f"{mean}; {self._settings.level:.0%} of outcomes from {lower} to {upper}"
