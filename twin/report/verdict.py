"""What `twin status` and /api/status say. These records are public: fields may be added, never changed.

An added field has a default, so that the answer of an older daemon can still be read.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

from twin.core.results import Attainment, Coverage, Interval

Tone = Literal["bad", "warn", "idle", "good"]
State = Literal[
    "stalled",
    "failing",
    "stale",
    "drifting",
    "unreliable",
    "at_risk",
    "warming_up",
    "waiting",
    "excluded",
    "healthy",
]


class Look(NamedTuple):
    """How a state is shown. Each tone has a sign of its own, so that colour is never the only cue."""

    label: str
    tone: Tone


# Worst first.
LOOKS: dict[State, Look] = {
    "stalled": Look("Stalled", "bad"),
    "failing": Look("Failing", "bad"),
    "stale": Look("Stale", "bad"),
    "drifting": Look("Drifting", "warn"),
    "unreliable": Look("Unreliable", "warn"),
    "at_risk": Look("At risk", "warn"),
    "warming_up": Look("Warming up", "idle"),
    "waiting": Look("Waiting", "idle"),
    "excluded": Look("Excluded", "idle"),
    "healthy": Look("Healthy", "good"),
}


SUBJECTS = {"system": "System", "forecasts": "Forecasts", "simulation": "Simulation", "alarms": "Alarms"}


@dataclass(frozen=True)
class Check:
    """One thing that is judged by itself: a `label` of a few words, and a `sentence` with the figures."""

    subject: Literal["system", "forecasts", "simulation", "alarms"]
    tone: Tone
    label: str
    sentence: str


@dataclass(frozen=True)
class PastAlarm:
    """A drift episode of a KPI or a submodel that has ended, with the `reason` why."""

    kpi: str | None
    submodel: str | None
    began: str
    ended: str
    change: str
    reason: str


@dataclass(frozen=True)
class LaterEpoch:
    """One KPI in the epoch that is so many `ahead`, 1 being the coming one. `coverage` is this lead's own."""

    ahead: int
    start: str
    median: float | None
    prediction_interval: Interval | None
    coverage: Coverage | None
    beyond_limit: float | None
    expected: float | None = None


@dataclass(frozen=True)
class WholeDay:
    """One KPI over the local day: so far, and as forecast for its end, with any daily `target`."""

    so_far: float | None
    median: float | None
    prediction_interval: Interval | None
    coverage: Coverage | None
    target: Attainment | None


@dataclass(frozen=True)
class ShortStaff:
    """An unbroken stretch in which a group has too few agents or servers: at worst so many `short`."""

    group: str
    start: str
    end: str
    short: int


@dataclass(frozen=True)
class Outlook:
    """One KPI in the coming epoch, and beyond. `drifting` is about the KPI's own monitor.

    `later` holds a few epochs of the outlook. `crossing` is the first that is likely to cross a limit.
    """

    median: float | None
    prediction_interval: Interval | None
    coverage: Coverage | None
    drifting: bool
    later: tuple[LaterEpoch, ...] = ()
    crossing: LaterEpoch | None = None
    day: WholeDay | None = None
    expected: float | None = None


@dataclass(frozen=True)
class Verdict:
    """A twin's state and what to do about it.

    `time` is the newest snapshot's, which came at `received`. With no fresh forecast `kpis` is empty.
    """

    twin: str
    state: State
    headline: str
    advice: str | None
    notes: tuple[str, ...]
    drifting_submodels: tuple[str, ...]
    time: str | None
    received: str | None
    timezone: str
    epoch_seconds: float
    level: float
    kpis: Mapping[str, Outlook]
    shortages: tuple[ShortStaff, ...] = ()
    outlook_problem: str | None = None
    checks: tuple[Check, ...] = ()
    past_alarms: tuple[PastAlarm, ...] = ()
    odd_days: tuple[str, ...] = ()

    @property
    def further_notes(self) -> list[str]:
        """The notes that no check repeats."""
        return [note for note in self.notes if not any(note in each.sentence for each in self.checks)]

    @property
    def forecasts_in_doubt(self) -> bool:
        return any(each.subject == "forecasts" and each.tone == "warn" for each in self.checks)


@dataclass(frozen=True)
class Overview:
    """Every twin's verdict, worst first. `problems` are why the daemon is not ready."""

    time: str
    problems: tuple[str, ...]
    twins: tuple[Verdict, ...]
