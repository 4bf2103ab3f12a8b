"""The contact centre's KPIs, from the kernel's tallies."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from twin.core.arrays import Floats
from twin.core.snapshot import Snapshot
from twin.models.base import KpiRange, built_in_range
from twin.models.contact_center.layout import ABANDONED, IN_TIME, LEFT, PRESENT, QUEUED, WAITED
from twin.models.contact_center.system import System

_TALLY_OF = {
    "mean_wait_seconds": WAITED,
    "abandon_ratio": ABANDONED,
    "service_level_ratio": IN_TIME,
    "mean_queue_length": QUEUED,
    "mean_work_in_progress": PRESENT,
}
_TIME_AVERAGES = ("mean_queue_length", "mean_work_in_progress")


def counts_present(kpis: Sequence[str]) -> bool:
    """Tell whether any of these KPIs counts the contacts that are with an agent."""
    return any(_TALLY_OF.get(kpi.rpartition(".")[2]) == PRESENT for kpi in kpis)


def kpi_range(kpi: str, classes: Sequence[str]) -> KpiRange:
    known = [*_TALLY_OF, *(f"{name}.{each}" for name in classes for each in _TALLY_OF)]
    return built_in_range(kpi, known, "a contact centre")


def measure(kpi: str, tallies: Floats, horizon: float, classes: Sequence[str]) -> tuple[Floats, Any]:
    """Compute a KPI, and what it is averaged over, from `tallies` whose last axes are classes and TALLIES."""
    name, _, measured = kpi.rpartition(".")
    counted = [classes.index(name)] if name else range(len(classes))
    total = sum(tallies[..., kind, _TALLY_OF[measured]] for kind in counted)
    over = horizon if measured in _TIME_AVERAGES else sum(tallies[..., kind, LEFT] for kind in counted)
    with np.errstate(invalid="ignore"):
        return np.divide(total, over), over


def weight_parts(kpi: str, system: System, snapshot: Snapshot, epoch: float) -> tuple[float | None, float]:
    """Return how many calls arrived in the epoch that ended, if the snapshot says, and how many wait now.

    With those who waited at its start, that gives how many left the queue. A time average has the seconds.
    """
    name, _, measured = kpi.rpartition(".")
    if measured in _TIME_AVERAGES:
        return epoch, 0.0
    waiting = snapshot.state.waiting.classes
    backlog = float((waiting == list(system.classes).index(name)).sum() if name else len(waiting))
    arrived = 0.0
    for each in [system.classes[name]] if name else system.classes.values():
        if (rows := snapshot.observations.get(each.arrivals)) is None:
            return None, backlog
        inside = np.minimum(rows["end"], snapshot.time) - np.maximum(rows["start"], snapshot.time - epoch)
        if (inside := np.maximum(inside, 0.0)).sum() < epoch / 2:
            return None, backlog
        # Classes that share a submodel each give a row, and each is taken to have had the average.
        arrived += epoch * float(np.average(rows["count"] / (rows["end"] - rows["start"]), weights=inside))
    return arrived, backlog
