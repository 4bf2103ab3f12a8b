"""A twin. The daemon and the backtest both call `Twin.step`, so they cannot disagree."""

import logging
import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from time import monotonic

from twin.analysis.monitor import Allowance
from twin.core.errors import InputError, TwinError, suggest
from twin.core.results import Event, Observed, Result, Standing, Step, SubmodelResult, Trigger
from twin.core.rows import Rows
from twin.core.snapshot import Snapshot
from twin.decisions.scenarios import with_decisions
from twin.experiments.setup import Setup
from twin.experiments.sizing import Sizer
from twin.experiments.workers import Workers
from twin.models.blueprint import Blueprint
from twin.pipeline.archive import Archive
from twin.pipeline.events import REFIT_EVENTS, EventLog, describe_odd_day
from twin.pipeline.jump_search import look_for_jump
from twin.pipeline.learner import Learner, RefitOutcome
from twin.pipeline.ledger import Ledger, is_due
from twin.pipeline.load_probe import LoadProbe
from twin.pipeline.memory import Announced, load_memory, memory_saver
from twin.pipeline.outlook import Outlook
from twin.submodels.base import Comparison, Fitted
from twin.submodels.hidden_load import FittedHiddenLoad, HiddenLoad

log = logging.getLogger(__name__)


class Twin:
    """A digital twin: it scores its last forecast, learns and forecasts again at each snapshot.

    It knows no wall clock, file or socket, and serves one thread at a time. It restores itself from `archive`
    and writes to it. `read_data` gives a submodel's data file. `stopwatch` matters only to a time budget.
    """

    def __init__(
        self,
        blueprint: Blueprint,
        archive: Archive,
        workers: Workers,
        read_data: Callable[[str], Rows],
        stopwatch: Callable[[], float] = monotonic,
    ) -> None:
        self._blueprint, self._settings = blueprint, blueprint.settings
        self._workers = workers
        self._sizer, self._stopwatch = Sizer(self._settings), stopwatch
        self._memory = memory = load_memory(archive, blueprint)
        self._saver = memory_saver(archive)
        self._ledgers = {kpi: Ledger(kpi, blueprint, memory.ledgers[kpi]) for kpi in self._settings.kpis}
        # In order of name, so that the order of the settings decides nothing.
        self._learners = {
            name: Learner(name, blueprint, archive, memory.learners.get(name), read_data, memory.time)
            for name in sorted(self._settings.submodels)
        }
        for name, learner in self._learners.items():
            memory.learners[name] = learner.memory
            learner.warm_up()
        self._outlook = Outlook(blueprint, archive)
        self._events = EventLog(blueprint.name, memory)
        # The name of the hidden load's submodel, of which there is at most one, and the KPI that sizes it.
        self._hidden_load = next(
            (
                (name, each.kpi or self._settings.kpis[0])
                for name, each in self._settings.submodels.items()
                if isinstance(each, HiddenLoad)
            ),
            None,
        )

    def step(self, snapshot: Snapshot, *, forecast: bool = True) -> Step:
        """Take the next stored snapshot. With `forecast` false it is only scored and learned from."""
        memory, time = self._memory, snapshot.time
        excluded = snapshot.excluded or self._settings.excludes(time - self._settings.epoch)
        late = memory.time is not None and time <= memory.time
        self._outlook.score(snapshot, late=late, excluded=excluded)
        if late:
            if not excluded:
                self._learn(snapshot)
            return Step(time, late=True)
        previous, memory.time = memory.time, time
        for learner in self._learners.values():
            learner.advance(time)
        self._apply_promotions()
        if excluded:
            memory.observed = {kpi: Observed(value) for kpi, value in snapshot.kpis.items()}
        else:
            # The twin is young until every fit has seen its daily or weekly cycle repeat.
            young = any(time < each.rhythm_known_from() for each in self._champions().values())
            memory.observed = {
                kpi: self._ledgers[kpi].score(time, value, young=young)
                for kpi, value in snapshot.kpis.items()
            }
            snapshot = self._with_own_record(snapshot)
            self._watch_submodels(snapshot, young=young)
            self._learn(snapshot)
            self._look_for_jumps(snapshot)
            self._note_odd_days(previous, time)
        self._plan_retraining(previous, time, self._note_episodes("it is back in line"))
        memory.excluded = snapshot.excluded or self._settings.excludes(time)
        memory.result, memory.failure = None, None
        if forecast:
            self._forecast(snapshot)
        return Step(time, False, memory.result, memory.observed, self._events.collect())

    def _with_own_record(self, snapshot: Snapshot) -> Snapshot:
        """Add what the outcome of the last forecast shows of the hidden load, as an observation of it."""
        probe = self._memory.load_probe
        seen = self._memory.observed.get(probe.kpi) if probe else None
        if not (probe and seen and self._hidden_load) or not is_due(
            probe.time, snapshot.time, self._settings.epoch
        ):
            return snapshot
        row = probe.observation(seen.value, self._settings.seed)
        return replace(snapshot, observations={**snapshot.observations, self._hidden_load[0]: row})

    def _watch_submodels(self, snapshot: Snapshot, *, young: bool) -> None:
        for name, rows in snapshot.observations.items():
            learner = self._learners[name]
            if not len(rows) or learner.champion is None:
                continue
            if evidence := learner.champion.evidence(rows):
                learner.watch.add(snapshot.time, evidence, self._allowance(learner, young=young))
            for aspect, evidence in learner.champion.further_evidence(rows).items():
                learner.watch.add(snapshot.time, evidence, Allowance(wary=young), aspect)

    def _allowance(self, learner: Learner, *, young: bool) -> Allowance:
        """Express the KPIs' tolerance and scatter as relative changes of a submodel. A choice has no size."""
        if learner.submodel.role == "choice":
            return Allowance(wary=young)

        def least(change: Callable[[Ledger, str], float | None]) -> float:
            changes = (change(ledger, learner.name) for ledger in self._ledgers.values())
            return min((each for each in changes if each is not None), default=0.0)

        return Allowance(least(Ledger.harmless_change), least(Ledger.noticeable_change), young)

    def _learn(self, snapshot: Snapshot) -> None:
        for name, rows in snapshot.observations.items():
            if len(rows):
                self._learners[name].data.live.add(rows, snapshot.time)
                self._learners[name].warm_up()
        waiting = [each for each in self._learners.values() if each.champion is None]
        if waiting and any(each.has_plenty for each in self._learners.values()):
            for learner in waiting:
                learner.warm_up(scarce=True)

    def _look_for_jumps(self, snapshot: Snapshot) -> None:
        for name, rows in snapshot.observations.items():
            if len(rows):
                learner = self._learners[name]
                look_for_jump(learner, snapshot.time, self._allowance(learner, young=False).tolerance)

    def _note_odd_days(self, previous: float | None, time: float) -> None:
        new_day = previous is not None and self._settings.day_of(previous) != self._settings.day_of(time)
        for name, learner in self._learners.items():
            firing = learner.watch.firing
            for day in learner.passed_odd_days(new_day=new_day):
                self._events.announce(
                    "odd_day", describe_odd_day(name, day, self._settings.zone), submodel=name
                )
            if firing and not learner.watch.firing:
                self._note_episodes("it was an odd day, and arrivals are back")

    def _forecast(self, snapshot: Snapshot) -> None:
        memory, time = self._memory, snapshot.time
        if len(champions := self._champions()) < len(self._learners):
            return
        started = self._stopwatch()
        size = self._sizer.next_size(ledger.noise_ratio() for ledger in self._ledgers.values())
        recent = {name: each.data.live.rows for name, each in self._learners.items()}
        setup = Setup(self._blueprint, self._workers, snapshot, champions, recent=recent, size=size)
        try:
            outputs = setup.run()
            # Snapshots may come faster than epochs, and then a probe waits for its own outcome.
            if self._hidden_load and not (
                memory.load_probe and time - memory.load_probe.time < 0.9 * setup.horizon
            ):
                memory.load_probe = LoadProbe.run(setup, *self._hidden_load)
        except TwinError as error:
            log.error("%s: no forecast: %s", self._blueprint.name, error)
            memory.failure = str(error)
            return
        kpis = {
            kpi: ledger.analyse(setup, outputs, memory.observed.get(kpi), excluded=memory.excluded)
            for kpi, ledger in self._ledgers.items()
        }
        hidden = next(
            (each.spread for each in champions.values() if isinstance(each, FittedHiddenLoad)), None
        )
        result = Result(self._blueprint.name, time, kpis, self._summaries(), memory.excluded, design=size)
        result = replace(result, roster=snapshot.roster, unexplained_load=hidden)
        memory.result = with_decisions(result, setup, outputs)
        self._sizer.record_time(size, self._stopwatch() - started)
        memory.result = self._outlook.added_to(memory.result, setup)

    def _champions(self) -> dict[str, Fitted]:
        return {name: each.champion for name, each in self._learners.items() if each.champion}

    def _summaries(self) -> dict[str, SubmodelResult]:
        return {name: summary for name, each in self._learners.items() if (summary := each.summary())}

    def _note_episodes(self, why_ended: str) -> list[Announced]:
        kpis = [each.watch for each in self._ledgers.values()]
        submodels = [each.watch for each in self._learners.values()]
        return self._events.note_episodes(kpis, submodels, why_ended)

    def _plan_retraining(self, previous: float | None, time: float, begun: list[Announced]) -> None:
        retrain, learners = self._settings.retrain, self._learners
        cause_named = any(each.watch.firing for each in learners.values())
        if retrain.on_drift and any(each.kpi for each in begun) and not cause_named:
            self._request(learners.values(), "drift")
        if previous is not None:
            firing = retrain.schedule.next_after(previous, self._settings.zone)
            if firing is not None and firing <= time:
                self._request(learners.values(), "schedule")
        for learner in learners.values():
            unconfirmed = learner.watch.firing and learner.awaits_confirmation
            if unconfirmed and not retrain.on_drift and learner.memory.due == "schedule":
                # Put off any longer, it would be the retraining on drift that the user declined.
                learner.memory.due = None
            if trigger := learner.due_by_data():
                self._request([learner], trigger)

    def _request(self, learners: Iterable[Learner], trigger: Trigger) -> None:
        for learner in learners:
            asked = trigger == "request" and learner.champion
            if asked or (learner.can_be_retrained and learner.memory.due is None):
                learner.memory.due = trigger
                message = f"{learner.name} is due for retraining ({trigger})"
                self._events.announce("retraining_requested", message, submodel=learner.name, trigger=trigger)

    def between_epochs(self) -> tuple[Event, ...]:
        """Fit the challengers that are due. A winner takes effect at the next snapshot."""
        for learner in self._learners.values():
            trigger = learner.memory.due
            if trigger == "request" or (trigger and not learner.awaits_confirmation):
                learner.memory.due = None
                refit = learner.challenge(self._memory.time or 0.0)
                if refit is None and trigger == "request":
                    refit = RefitOutcome("rejected", "there are no new data since its last fit")
                if refit is not None:
                    self._record(learner, trigger, refit)
                    self._note_episodes(
                        "a new fit does no better, so the change has passed or is too small to mend"
                    )
        return self._events.collect()

    def _record(self, learner: Learner, trigger: Trigger, refit: RefitOutcome) -> None:
        counts = self._memory.retrainings.setdefault(trigger, {})
        counts[refit.outcome] = counts.get(refit.outcome, 0) + 1
        version = learner.memory.champion.number if learner.memory.champion else None
        kind, template = REFIT_EVENTS[refit.outcome]
        message = f"{template.format(name=learner.name, version=version)}: {refit.reason}"
        self._events.announce(kind, message, submodel=learner.name, trigger=trigger, version=version)
        learner.memory.newly_promoted |= refit.outcome == "promoted"

    def _apply_promotions(self) -> None:
        """Update monitors after a promotion. Not sooner, so an alarm lasts as long as its forecast."""
        for learner in self._learners.values():
            if not learner.memory.newly_promoted:
                continue
            learner.memory.newly_promoted = False
            if (shifted := learner.watch.first_shifted) is not None:
                self._reset_monitors(learner, shifted, f"a new version of {learner.name} took effect")
            else:
                learner.watch.refitted()
                self._tell_kpis_of_refit()

    def _tell_kpis_of_refit(self) -> None:
        for ledger in self._ledgers.values():
            ledger.watch.refitted((1 - 1 / len(self._learners)) ** 0.5)

    def _reset_monitors(self, learner: Learner, since: float | None, why: str) -> None:
        """Reset a submodel's monitors, and drop what its outdated fit did to the KPIs from `since` on.

        A KPI's episode caught before `since` has another cause, and stays open.
        """
        learner.watch.reset()
        for ledger in self._ledgers.values():
            episode = ledger.watch.reading().episode
            start = math.inf if since is None else since - self._settings.epoch
            if episode is None:
                ledger.watch.forget(start)
            elif since is None or episode.began >= since:
                ledger.watch.forget(min(start, episode.since))
        self._tell_kpis_of_refit()
        self._note_episodes(why)

    def _learner(self, name: str) -> Learner:
        if name not in self._learners:
            hint = suggest(name, self._learners)
            raise InputError(f"{self._blueprint.name} has no submodel {name!r}; {hint}")
        return self._learners[name]

    def request_retraining(self, submodel: str | None) -> tuple[Event, ...]:
        """Make one submodel, or all, due at the next `between_epochs`."""
        learners = list(self._learners.values()) if submodel is None else [self._learner(submodel)]
        if not any(each.champion for each in learners):
            lacks = "; ".join(f"{each.name} {each.lacks()}" for each in learners)
            raise InputError(f"{self._blueprint.name} is still warming up: {lacks}")
        self._request(learners, "request")
        return self._events.collect()

    def rollback(self, submodel: str, version: int | None) -> tuple[Event, ...]:
        learner = self._learner(submodel)
        version = learner.roll_back(version)
        message = f"{submodel} was rolled back to version {version}"
        self._events.announce("rolled_back", message, submodel=submodel, version=version)
        self._reset_monitors(learner, None, message)
        return self._events.collect()

    def standing(self) -> Standing:
        memory, learners = self._memory, self._learners
        return Standing(
            twin=self._blueprint.name,
            time=memory.time,
            result=memory.result,
            observed=memory.observed,
            lacks={name: lack for name, each in learners.items() if (lack := each.lacks())},
            failure=memory.failure,
            excluded=memory.excluded,
            submodels=self._summaries(),
            kpi_drift={kpi: ledger.watch.reading() for kpi, ledger in self._ledgers.items()},
            retrainings={
                (trigger, outcome): count
                for trigger, counts in memory.retrainings.items()
                for outcome, count in counts.items()
            },
            failed_fits={name: each.memory.failure for name, each in learners.items() if each.memory.failure},
        )

    def ended_days(self) -> dict[tuple[str, float], float]:
        """Give the values of the days that ended last, by KPI and the day's end, if the outlook is on."""
        return self._outlook.ended_days()

    def comparisons(self) -> dict[str, Comparison]:
        """Compare each champion with its latest live observations."""
        return {
            name: comparison
            for name, champion in self._champions().items()
            if len(rows := self._learners[name].data.live.rows) and (comparison := champion.compare(rows))
        }

    def save(self) -> None:
        self._saver.save(self._memory)
        self._outlook.save()
        for learner in self._learners.values():
            learner.data.live.save()

    def close(self) -> None:
        self._blueprint.close()
