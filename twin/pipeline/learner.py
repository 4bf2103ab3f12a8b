"""The life of one submodel: warming up, champion and challenger, versions."""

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
from twin.models.blueprint import Blueprint
from twin.numerics.streams import generator
from twin.pipeline.archive import Archive, fingerprint, forget
from twin.pipeline.training_data import StampedRows, TrainingData
from twin.pipeline.watch import Watch
from twin.submodels.base import Fitted, Training

log = logging.getLogger(__name__)

_HELD_BACK = 1 / 3
# A champion fitted on less than this, or with blind spots, is challenged each time its data have grown.
_SCANT_OBSERVATIONS = 500
_GROWTH = 1.5
_ENOUGH_AFTER_DRIFT = 10_000


@dataclass(frozen=True)
class Version:
    """`since` is the stamp of the first rows that it was fitted on."""

    number: int
    since: float


@dataclass
class LearnerMemory:
    """Live rows from number `seen` on are new to the champion.

    The last attempt at a fit had `tried` rows, stamped `tried_since` or later.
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


@dataclass(frozen=True)
class RefitOutcome:
    outcome: Outcome
    reason: str


class Learner:
    def __init__(
        self,
        name: str,
        blueprint: Blueprint,
        archive: Archive,
        memory: LearnerMemory | None,
        read_data: Callable[[str], Rows],
    ) -> None:
        self.name, self._twin, self._settings = name, blueprint.name, blueprint.settings
        self.submodel = self._settings.submodels[name]
        self._archive, self._read_data = archive, read_data
        self.memory = self._still_valid(memory)
        self.data = TrainingData(name, self.submodel, archive)
        self.watch = Watch(name, self.memory.monitors, self._settings, of_submodel=True)
        self.champion = self._restore(self.memory.champion) if self.memory.champion else None
        if self.champion is None:
            self.data.offer_file(self._file_rows())

    def _still_valid(self, memory: LearnerMemory | None) -> LearnerMemory:
        """Observations outlive any change but that of their columns; fits, any that leaves them the same."""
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
        return self._read_data(self.name) if self.submodel.data else Rows.empty(self.submodel.columns)

    def lacks(self) -> str | None:
        """Why there is no champion yet."""
        if self.champion is not None:
            return None
        return self.submodel.lacks(self.data.history().rows) or self.memory.failure or "is about to be fitted"

    def summary(self) -> SubmodelResult | None:
        if self.champion is None or self.memory.champion is None:
            return None
        fitted = self.champion
        return SubmodelResult(
            self.memory.champion.number,
            fitted.observations,
            self.watch.reading(),
            fitted.describe(),
            fitted.held_out_accuracy(),
        )

    def warm_up(self) -> None:
        """Make the first fit, if the data now allow one. It has no champion to beat."""
        if self.champion is None and not self.submodel.lacks((history := self.data.history()).rows):
            try:
                self._crown(self._fit(history, -math.inf, "final"), -math.inf)
            except Exception as error:
                self._fail(error)

    def _since(self) -> float:
        """Only rows stamped from here on describe the system as it is."""
        shifted = self.watch.first_shifted
        if shifted is not None:
            return shifted - 1e-3
        return self.memory.champion.since if self.memory.champion else -math.inf

    @property
    def awaits_confirmation(self) -> bool:
        """Whether a fit should wait.

        One made during a burst would be wrong once the burst has passed, and one made just before an alarm
        would absorb the change and blur the evidence of it.
        """
        return not self.watch.has_lasted if self.watch.firing else self.watch.suspicious

    def due_by_data(self) -> Trigger | None:
        """Whether enough has come in, after a drift or a thin first fit, for another attempt."""
        if self.champion is None or self.awaits_confirmation:
            return None
        retrain, since = self._settings.retrain, self._since()
        tried = self.memory.tried if since == self.memory.tried_since else 0
        if self.data.count_after(since) < _GROWTH * tried:
            return None
        if retrain.on_drift and since > -math.inf and (self.watch.firing or tried < _ENOUGH_AFTER_DRIFT):
            return "drift"
        if self.watch.firing:
            return None
        scant = self.champion.observations < _SCANT_OBSERVATIONS or self.champion.blind_spots()
        return "growth" if scant and not retrain.schedule.never else None

    def challenge(self, now: float) -> RefitOutcome | None:
        """Fit a challenger and promote it if it wins. None where the champion has seen all there is."""
        try:
            self._note_attempt(self._since())
            self.memory.file_is_new |= self.data.offer_file(self._file_rows(), now)
            refit = self._contest()
        except Exception as error:
            return RefitOutcome("failed", self._fail(error))
        self.memory.failure = None
        return refit

    def _contest(self) -> RefitOutcome | None:
        assert self.champion is not None
        history, since = self.data.history(), self._since()
        unseen = np.flatnonzero((history.numbers >= self.memory.seen) & (history.stamps >= since))
        if not len(unseen) and self.memory.file_is_new:
            unseen = np.flatnonzero(history.numbers < 0)
        if not len(unseen):
            return None
        held = np.isin(np.arange(len(history.rows)), unseen[-math.ceil(len(unseen) * _HELD_BACK) :])
        rest, test = history.take(~held), history.rows.take(held)
        if lack := self.submodel.lacks(rest.rows.take(rest.stamps >= since)):
            return RefitOutcome("rejected", f"with recent data held back, the challenger {lack}")
        challenger = self._fit(rest, since, "trial")
        old, new = self.champion.loss(test), challenger.loss(test)
        rows = f"{len(test):,} held-back row{'' if len(test) == 1 else 's'}"
        scores = f"a loss of {new:.4g} against the champion's {old:.4g}, on {rows}"
        # New slots of a profile cannot be tested on rows from other slots, and have no champion to beat.
        fills_gaps = new <= old and challenger.blind_spots() < self.champion.blind_spots()
        if not (new < old or fills_gaps):
            return RefitOutcome("rejected", scores)
        self._crown(self._fit(history, since, "final"), since)
        return RefitOutcome("promoted", scores)

    def _fit(self, history: StampedRows, since: float, purpose: str) -> Fitted:
        settings, current = self._settings, history.stamps >= since
        return self.submodel.fit(
            Training(
                rows=history.rows.take(current),
                earlier=history.rows.take(~current),
                instances=settings.design.instances,
                rng=generator(settings.seed, self._twin, self.name, self.memory.last_number, purpose),
                zone=settings.zone,
                row_numbers=history.numbers[current],
                seed=settings.seed,
            )
        )

    def _fail(self, error: Exception) -> str:
        """A fit may run anybody's code on any data, and whatever it raises must not cost the champion."""
        known = isinstance(error, TwinError)
        log.error("%s: fitting %s failed: %s", self._twin, self.name, error, exc_info=not known)
        self.memory.failure = str(error) if known else f"{type(error).__name__}: {error}"
        return self.memory.failure

    def _crown(self, fitted: Fitted, since: float) -> None:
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
        number = (
            max((each for each in kept if each < champion.number), default=None) if number is None else number
        )
        if number not in kept or number == champion.number:
            others = ", ".join(str(each) for each in kept if each != champion.number) or "none"
            wanted = "no earlier version" if number is None else f"no other version {number}"
            raise InputError(
                f"{self.name} is at version {champion.number} and keeps {wanted}; others kept: {others}"
            )
        self._install(kept[number])
        return number
