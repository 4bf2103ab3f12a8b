"""A snapshot once it has been read and checked."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from twin.core.results import RosterUse
from twin.core.rows import Rows


@dataclass(frozen=True)
class Snapshot:
    """The state at `time` (Unix seconds), and what was seen in the epoch that ended then.

    `state` is what the model's `read_state` made of `written_state`. `kpis` holds only the twin's own
    KPIs, and only those that were defined. `excluded` marks the epoch that ended as one not to learn from
    or score. `kpi_weights` say how many calls or parts a KPI was averaged over, where the message gives that.
    """

    time: float
    state: Any
    kpis: Mapping[str, float] = field(default_factory=dict)
    observations: Mapping[str, Rows] = field(default_factory=dict)
    excluded: bool = False
    written_state: Mapping[str, Any] = field(default_factory=dict)
    roster: RosterUse | None = None
    kpi_weights: Mapping[str, float] = field(default_factory=dict)
