"""What `twin status` and /api/status say. These records are public: fields may be added, never changed."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

from twin.core.results import Coverage, Interval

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
    tone: Literal["bad", "warn", "idle", "good"]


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


@dataclass(frozen=True)
class Outlook:
    """One KPI in the coming epoch. `drifting` is about the KPI's own monitor."""

    median: float | None
    prediction_interval: Interval | None
    coverage: Coverage | None
    drifting: bool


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


@dataclass(frozen=True)
class Overview:
    """Every twin's verdict, worst first. `problems` are why the daemon is not ready."""

    time: str
    problems: tuple[str, ...]
    twins: tuple[Verdict, ...]
