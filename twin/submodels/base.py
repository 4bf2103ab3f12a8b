"""What the pipeline asks of every submodel."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field

from twin.core.arrays import Floats, Ints
from twin.core.rows import Column, Rows
from twin.core.sections import LocalPath, Name, Section
from twin.submodels.parametric import Parametric, without_parameters


@dataclass(frozen=True)
class Training:
    """The data and random stream for one fit.

    `rows` describe the system as it is now. `earlier` rows are from before a change: a fit may borrow a
    shape from them, never a level. `instances` is B. `rng` is this fit's own. `row_numbers` stay with a row
    from fit to fit (live rows count up from 0, a file's down from -1) and `seed` is the twin's, so that
    tied submodels can resample alike.
    """

    rows: Rows
    earlier: Rows
    instances: int
    rng: np.random.Generator
    zone: ZoneInfo
    row_numbers: Ints
    seed: int


@dataclass(frozen=True)
class Evidence:
    """How one epoch's observations depart from a fit, on a scale where zero is no departure.

    With nothing wrong, `departure` is about normal, with `variance` from the new observations alone and
    a further standard deviation of `fit_error` that all epochs share. `observed / expected`, each summed
    over epochs, is the size of the change as a user would state it. A stream that is known to stray by
    itself gives the standard deviation of that `wander`, and the seconds over which it is forgotten.
    """

    departure: float
    variance: float
    fit_error: float
    observed: float
    expected: float
    wander: float = 0.0
    wander_seconds: float = 0.0


@dataclass(frozen=True)
class OddDay:
    """A `whole` day, or a part of one, on which far fewer or more were `seen` than `expected`.

    Until it has `passed`, it may yet prove to be the first day of a lasting change.
    """

    start: float
    end: float
    whole: bool
    seen: float
    expected: float
    passed: bool


@dataclass(frozen=True)
class Comparison:
    """A fit beside recent data, as two curves over one axis, for a chart."""

    x_title: str
    y_title: str
    x: list[float]
    model: list[float]
    recent: list[float]


class Instances(Protocol):
    """A submodel's B instances, in the form that models of its role sample from."""

    @property
    def features(self) -> Floats:
        """A few numbers that tell the instances apart, shape (B, features).

        The analysis regresses a KPI on them to tell its spread from simulation noise. The first is the
        logarithm of the quantity that `Evidence` measures (the mean, the rate), where there is one.
        """


class Fitted(ABC):
    """One version of a submodel. Subclasses are frozen dataclasses that `twin.core.serial` can store."""

    observations: int

    @abstractmethod
    def for_epoch(self, start: float, horizon: float, recent: Rows) -> Instances:
        """Return the instances for the `horizon` seconds from `start`, given the latest live rows."""

    def for_epochs(self, start: float, epoch: float, count: int, recent: Rows) -> Instances:
        """Return the instances for one run through `count` epochs of `epoch` seconds each."""
        return self.for_epoch(start, epoch * count, recent)

    @abstractmethod
    def evidence(self, rows: Rows) -> Evidence | None:
        """Measure how new rows depart from the fit, for the drift monitor; None if they say nothing."""

    @abstractmethod
    def loss(self, rows: Rows) -> float:
        """Score the fit on rows that it has not seen, by a proper score. Lower is better."""

    @abstractmethod
    def describe(self) -> str:
        """Describe the fit in a few words."""

    @abstractmethod
    def compare(self, rows: Rows) -> Comparison | None:
        """Set the fit beside the latest observations; None where there is nothing to draw."""

    def further_evidence(self, rows: Rows) -> Mapping[str, Evidence]:
        """Measure what else can drift (a correlation, a scatter), by aspect. Each gets its own monitor."""
        return {}

    def single_values(self, rows: Rows) -> Floats | None:
        """Give a number for each row that keeps to one level while nothing changes, or NaN where unknown."""
        return None

    def odd_days(self, recent: Rows) -> list[OddDay]:
        """List the holidays and the like among the latest live rows. A fit leaves out those that passed."""
        return []

    def parametric(self, start: float, horizon: float, recent: Rows) -> Parametric | None:
        """Express what `for_epoch` gives as a few named numbers; None where no few numbers describe it."""
        return None

    def rhythm_known_from(self) -> float:
        """Return when it will have seen its cycle (a day, a week) repeat. Until then monitors are wary."""
        return -math.inf

    def is_placeholder(self) -> bool:
        """Tell whether it rests on too few data, and only stands in until a proper fit can be made."""
        return False

    def blind_spots(self) -> int:
        """Count its parts (time slots, say) that are guessed for want of data."""
        return 0

    def held_out_accuracy(self) -> float | None:
        return None

    def notes(self) -> list[str]:
        """List what `twin check` should tell about this fit."""
        return []


class FittedOrNeutral(Fitted):
    """A fit of a kind that keeps no twin waiting: with too few rows it counts none, and has no effect."""

    def is_placeholder(self) -> bool:
        return not self.observations

    def parametric(self, start: float, horizon: float, recent: Rows) -> Parametric | None:
        """Give a placeholder no parameters, so that it stands in the way of no study of the others'."""
        if self.observations:
            return None
        own = self.for_epoch(start, horizon, recent)
        return without_parameters(len(own.features), lambda _: own)


class Submodel(Section, ABC):
    """A table under `submodels` in the settings, and the way to fit what it describes."""

    kind: str
    data: LocalPath | None = None
    window: int = Field(20_000, ge=10, le=5_000_000)
    tie: Name | None = None

    @property
    @abstractmethod
    def role(self) -> str:
        """What a model can use it as, such as "duration" or "arrivals"."""

    @property
    @abstractmethod
    def columns(self) -> tuple[Column, ...]:
        """The keys of one observation. A bare number stands for the column `value`."""

    @abstractmethod
    def lacks(self, rows: Rows) -> str | None:
        """Say what is missing before these rows can be fitted, or return None."""

    def can_guess(self, rows: Rows) -> bool:
        """Tell whether `fit` can make a placeholder from these rows, though `lacks` finds them too few."""
        return False

    @abstractmethod
    def fit(self, training: Training) -> Fitted: ...

    @abstractmethod
    def restore(self, stored: bytes) -> Fitted:
        """Load a fit that `twin.core.serial.dump` wrote."""

    def known_by(self, rows: Rows, time: float) -> Rows:
        """Leave out the rows that lie after `time`, in whole or in part. Rows of no time all stay."""
        clocks = [rows[each.name] for each in self.columns if each.kind == "time"]
        return rows.take(np.max(clocks, axis=0) <= time) if clocks else rows

    def first_bad_row(self, rows: Rows) -> tuple[int, str] | None:
        """Find a row that is impossible though each of its values is fine. Return its index, and why."""
        return None

    def notes(self) -> list[str]:
        """List what `twin check` should tell about these settings."""
        return []
