"""Fit and retrain one submodel: warming up, champion and challenger, versions."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from twin.analysis.monitor import Monitor
from twin.core import serial
from twin.core.errors import InputError, TwinError
from twin.core.results import Outcome, SubmodelResult, Trigger
from twin.core.rows import Rows
from twin.experiments.setup import fit_submodel
from twin.models.blueprint import Blueprint
from twin.pipeline.archive import Archive, fingerprint, forget
from twin.pipeline.training_data import StampedRows, TrainingData
from twin.pipeline.watch import Watch
from twin.submodels.base import Fitted, OddDay

log = logging.getLogger(__name__)

_HOLDOUT_SHARE = 1 / 3  # of the rows that the champion has not seen, the newest
# A champion fitted on less than this, or with blind spots, is challenged each time its data have grown.
_FEW_OBSERVATIONS = 500
_GROWTH = 1.5
_PLENTY_OF_ROWS, _PLENTY_OF_EPOCHS = 20, 5  # twice what a fit needs, and as long as anyone would wait
_ENOUGH_AFTER_DRIFT = 10_000  # rows since a change, after which their growth alone prompts no refit


@dataclass(frozen=True)
class Version:
    """One kept fit of a submodel. `since` is the stamp of the first rows that it was fitted on."""

    number: int
    since: float


@dataclass
class LearnerMemory:
    """What a learner stores between snapshots.

    Live rows from number `seen` on are new to the champion. The last attempt at a fit had `tried` rows,
    stamped `tried_since` or later. `file_is_ahead`: the data file had rows from the future. Odd days have
    been announced up to `odd_until`, and `odd_day_open` says that a later one has not passed yet.
    """

    columns: int
    fitting: int
    monitors: dict[str, Monitor] = field(default_factory=dict)
    versions: list[Version] = field(default_factory=list)
    champion: Version | None = None
    last_number: int = 0
    seen: int = 0
    tried: int = 0
    tried_since: float = -math.inf
    file_is_new: bool = False
    newly_promoted: bool = False
    due: Trigger | None = None
    failure: str | None = None
    file_is_ahead: bool = False
    odd_until: float = -math.inf
    odd_day_open: bool = False


@dataclass(frozen=True)
class RefitOutcome:
    outcome: Outcome
    reason: str


class Learner:
    """One submodel of a twin: its data, its drift monitors, the fit in use (the champion) and older fits."""

    def __init__(
        self,
        name: str,
        blueprint: Blueprint,
        archive: Archive,
        memory: LearnerMemory | None,
        read_data: Callable[[str], Rows],
        now: float | None,
    ) -> None:
        """`now` is the newest snapshot's time. Before the first, the whole data file is taken to be past."""
        self._now = math.inf if now is None else now
        self.name, self._blueprint, self._settings = name, blueprint, blueprint.settings
        self.submodel = self._settings.submodels[name]
        self._archive, self._read_data = archive, read_data
        self.memory = self._still_valid(memory)
        self.data = TrainingData(name, self.submodel, archive)
        self.watch = Watch(name, self.memory.monitors, self._settings, of_submodel=True)
        self.champion = self._restore(self.memory.champion) if self.memory.champion else None
        if self.champion is None:
            self.data.update_file(self._file_rows())

    def _still_valid(self, memory: LearnerMemory | None) -> LearnerMemory:
        """Restore what is still valid.

        Observations are kept unless their columns changed. A fit is kept unless its settings changed.
        """
        settings = self._settings
        fresh = LearnerMemory(
            columns=fingerprint([(each.name, each.kind, each.choices) for each in self.submodel.columns]),
            fitting=fingerprint(self.submodel, settings.design.instances, settings.timezone),
            last_number=memory.last_number if memory else 0,
        )
        if memory is None or memory.columns != fresh.columns:
            TrainingData.forget(self.name, self._archive)
        elif memory.fitting == fresh.fitting:
            return memory
        forget(self._archive, f"instances/{self.name}/")
        return fresh

    @staticmethod
    def forget(name: str, archive: Archive) -> None:
        TrainingData.forget(name, archive)
        forget(archive, f"instances/{name}/")

    def _key(self, version: Version) -> str:
        return f"instances/{self.name}/{version.number}"

    def _restore(self, version: Version) -> Fitted:
        return self.submodel.restore(self._archive[self._key(version)])

    def _file_rows(self) -> Rows:
        rows = self._read_data(self.name) if self.submodel.data else Rows.empty(self.submodel.columns)
        known = self.submodel.known_by(rows, self._now)
        self.memory.file_is_ahead = len(known) < len(rows)
        return known

    def advance(self, now: float) -> None:
        """Move on to a snapshot's time, after which no row of the data file may be fitted.

        The first snapshot can show that the first fit saw the future. It is then dropped.
        """
        first, self._now, filed = self._now == math.inf, now, self.data.file_rows
        if first and len(self.submodel.known_by(filed, now)) < len(filed):
            log.warning(
                "%s: the data of %s go on after the first snapshot; later rows are fitted once they are past",
                self._blueprint.name,
                self.name,
            )
            forget(self._archive, f"instances/{self.name}/")
            self.champion, self.memory.champion, self.memory.versions = None, None, []
            self.memory.last_number, self.memory.file_is_ahead = 0, True
        if self.memory.file_is_ahead and (self.champion is None or self.champion.is_placeholder()):
            try:
                self.data.update_file(self._file_rows())
            except InputError as error:
                self._fail(error)
                self.data.update_file(self.submodel.known_by(filed, now))
            self.warm_up()

    def lacks(self) -> str | None:
        """Say why there is no champion yet, or return None if there is one."""
        if self.champion is not None:
            return None
        return self.submodel.lacks(self.data.history().rows) or self.memory.failure or "is about to be fitted"

    def summary(self) -> SubmodelResult | None:
        if self.champion is None or self.memory.champion is None:
            return None
        fit, version, drift = self.champion, self.memory.champion.number, self.watch.reading()
        return SubmodelResult(version, fit.observations, drift, fit.describe(), fit.held_out_accuracy())

    def warm_up(self, *, scarce: bool = False) -> None:
        """Make the first fit, if the data now allow one. It has no champion to beat.

        A submodel that is `scarce` beside the others gets a provisional fit, where its kind has one.
        """
        champion = self.champion
        if champion and not champion.is_placeholder():
            return
        history, since = self.data.history(), self._since()
        rows = history.rows.take(history.stamps >= since)
        ready, guessed = not self.submodel.lacks(rows), bool(champion and champion.observations)
        grown = len(rows) >= _GROWTH * champion.observations if champion else scarce
        if not (ready or (grown and self.submodel.can_guess(rows))):
            return
        try:
            fitted = self._fit(history, since, "final")
            if not champion or fitted.observations or not fitted.is_placeholder():
                self._promote(fitted, since)
                self.memory.newly_promoted |= guessed
        except Exception as error:
            self._fail(error)

    @property
    def has_plenty(self) -> bool:
        """Whether it has had so many live observations that a submodel still waiting is scarce."""
        stamps = self.data.live.stamps
        return len(stamps) >= _PLENTY_OF_ROWS and len(np.unique(stamps)) >= _PLENTY_OF_EPOCHS

    def passed_odd_days(self, *, new_day: bool) -> list[OddDay]:
        """Return the odd days that have newly passed, and take them out of the monitors' evidence."""
        memory, watch, rows = self.memory, self.watch, self.data.live.rows
        if not (self.champion and len(rows) and (new_day or memory.odd_day_open or watch.firing)):
            return []
        # Days from before a change look odd only because the fit is of those after it.
        after = max(memory.odd_until, self.fitted_since)
        days = [each for each in self.champion.odd_days(rows) if each.start >= after]
        passed = [each for each in days if each.passed]
        memory.odd_day_open = len(passed) < len(days)
        for day in passed:
            watch.forget(day.start, day.end)
            memory.odd_until = day.end
        return passed

    @property
    def can_be_retrained(self) -> bool:
        """Whether there is a fit to challenge. Live data replace a placeholder by themselves."""
        return self.champion is not None and (
            not self.champion.is_placeholder() or self.submodel.data is not None
        )

    def _since(self) -> float:
        """Return the earliest stamp of the rows that describe the system as it is now."""
        shifted = self.watch.first_shifted
        if shifted is not None:
            return shifted - 1e-3
        return self.fitted_since

    @property
    def fitted_since(self) -> float:
        """The stamp of the first rows that the champion was fitted on."""
        return self.memory.champion.since if self.memory.champion else -math.inf

    @property
    def awaits_confirmation(self) -> bool:
        """Whether a fit should wait until drift is confirmed or ruled out.

        One made during a burst would be wrong once the burst has passed, and one made just before an alarm
        would absorb the change and blur the evidence of it. A holiday is such a burst.
        """
        if self.memory.odd_day_open:
            return True
        return not self.watch.has_lasted if self.watch.firing else self.watch.suspicious

    def due_by_data(self) -> Trigger | None:
        """Return the trigger for a refit, if enough data have come in since a drift or a thin first fit."""
        if self.champion is None or self.awaits_confirmation:
            return None
        retrain, since = self._settings.retrain, self._since()
        tried = self.memory.tried if since == self.memory.tried_since else 0
        trigger: Trigger
        if retrain.on_drift and since > -math.inf and (self.watch.firing or tried < _ENOUGH_AFTER_DRIFT):
            trigger = "drift"
        elif self.watch.firing or retrain.schedule.never:
            return None
        elif self.champion.observations < _FEW_OBSERVATIONS or self.champion.blind_spots():
            trigger = "growth"
        else:
            return None
        return trigger if self.data.count_after(since) >= _GROWTH * tried else None

    def challenge(self, now: float) -> RefitOutcome | None:
        """Retrain, keeping the champion unless it loses. Return None if it has seen all the data."""
        try:
            self._note_attempt(self._since())
            self.memory.file_is_new |= self.data.update_file(self._file_rows(), now)
            refit = self._test_challenger()
        except Exception as error:
            return RefitOutcome("failed", self._fail(error))
        self.memory.failure = None
        return refit

    def _test_challenger(self) -> RefitOutcome | None:
        """Fit a challenger without the newest unseen rows, and promote it if it wins on those."""
        assert self.champion is not None
        history, since = self.data.history(), self._since()
        unseen = np.flatnonzero((history.numbers >= self.memory.seen) & (history.stamps >= since))
        if not len(unseen) and self.memory.file_is_new:
            unseen = np.flatnonzero(history.numbers < 0)
        if not len(unseen):
            return None
        held = np.isin(np.arange(len(history.rows)), unseen[-math.ceil(len(unseen) * _HOLDOUT_SHARE) :])
        rest, test = history.take(~held), history.rows.take(held)
        rows = rest.rows.take(rest.stamps >= since)
        if (lack := self.submodel.lacks(rows)) and not (self.watch.jumped and self.submodel.can_guess(rows)):
            return RefitOutcome("rejected", f"with recent data held back for a test, a new fit {lack}")
        champion, challenger = self.champion, self._fit(rest, since, "trial")
        old, new = champion.loss(test), challenger.loss(test)
        log.debug("%s: a loss of %.4g against the champion's %.4g", self.name, new, old)
        tested = f"the latest {len(test):,} observations" if len(test) > 1 else "the latest observation"
        # New slots of a profile cannot be tested on rows from other slots, and have no champion to beat.
        fills_gaps = new <= old and challenger.blind_spots() < champion.blind_spots()
        if not (new < old or fills_gaps):
            self.watch.give_up()
            return RefitOutcome("rejected", f"a new fit did no better on {tested}")
        self._promote(self._fit(history, since, "final"), since)
        return RefitOutcome("promoted", f"now {self.champion.describe()}; before, {champion.describe()}")

    def _fit(self, history: StampedRows, since: float, purpose: str) -> Fitted:
        current, stream = history.stamps >= since, (self.memory.last_number, purpose)
        rows, earlier = history.rows.take(current), history.rows.take(~current)
        return fit_submodel(self._blueprint, self.name, rows, earlier, history.numbers[current], stream)

    def _fail(self, error: Exception) -> str:
        """Log and record a failed fit. It may run anybody's code, so no error may cost the champion."""
        known = isinstance(error, TwinError)
        log.error("%s: fitting %s failed: %s", self._blueprint.name, self.name, error, exc_info=not known)
        self.memory.failure = str(error) if known else f"{type(error).__name__}: {error}"
        return self.memory.failure

    def _promote(self, fitted: Fitted, since: float) -> None:
        memory = self.memory
        version = Version(memory.last_number + 1, since)
        self._archive[self._key(version)] = serial.dump(fitted)
        memory.versions.append(version)
        while len(memory.versions) > self._settings.retrain.keep_versions:
            del self._archive[self._key(memory.versions.pop(0))]
        memory.last_number, memory.file_is_new, memory.failure = version.number, False, None
        self._install(version)

    def _install(self, version: Version) -> None:
        # As it will be after a restart: the layout of an array in memory changes the last digits.
        self.champion, self.memory.champion = self._restore(version), version
        self.memory.seen = self.data.live.total
        self._note_attempt(version.since)

    def _note_attempt(self, since: float) -> None:
        self.memory.tried, self.memory.tried_since = max(self.data.count_after(since), 1), since

    def roll_back(self, number: int | None) -> int:
        """Return to a kept version, by default the one before the champion."""
        champion, kept = self.memory.champion, {each.number: each for each in self.memory.versions}
        if champion is None:
            raise InputError(f"{self.name} has not been fitted yet, so it has no version to return to")
        if number is None:
            number = max((each for each in kept if each < champion.number), default=None)
        if number not in kept or number == champion.number:
            others = ", ".join(str(each) for each in kept if each != champion.number) or "none"
            wanted = "no earlier version" if number is None else f"no other version {number}"
            raise InputError(
                f"{self.name} is at version {champion.number} and keeps {wanted}; others kept: {others}"
            )
        self._install(kept[number])
        return number
