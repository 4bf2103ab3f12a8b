"""The queue network's KPIs, from tallies: the kernel's, or those of a log."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from twin.core.arrays import Floats
from twin.core.snapshot import Snapshot
from twin.models.base import KpiRange, built_in_range
from twin.models.queue_network import layout as at

# Each KPI is one tally over another, or over the length of the epoch.
_RATIOS: dict[str, tuple[int, int | None]] = {
    "throughput_per_hour": (at.COMPLETED, None),
    "mean_work_in_progress": (at.HELD, None),
    "mean_cycle_time_seconds": (at.CYCLES, at.COMPLETED),
    "mean_wait_seconds": (at.WAITED, at.BEGUN),
    "mean_queue_length": (at.QUEUED, None),
    "utilisation_ratio": (at.BUSY, at.ON_DUTY),
    "blocked_ratio": (at.BLOCKED, at.ON_DUTY),
    "down_ratio": (at.BROKEN, at.ON_DUTY),
    "loss_ratio": (at.LOST, at.OFFERED),
}
_OF_A_STATION = [name for name in _RATIOS if name != "mean_cycle_time_seconds"]


def kpi_range(kpi: str, stations: Sequence[str]) -> KpiRange:
    known = [*_RATIOS, *(f"{name}.{each}" for name in stations for each in _OF_A_STATION)]
    return built_in_range(kpi, known, "a queue network")


def measure(kpi: str, tallies: Floats, horizon: float, stations: Sequence[str]) -> tuple[Floats, Any]:
    """Compute a KPI, and what it is averaged over, from `tallies` with last axes of stations and TALLIES."""
    name, _, measured = kpi.rpartition(".")
    counted = [stations.index(name)] if name else range(len(stations))
    above, below = _RATIOS[measured]
    scale = 1.0
    if measured == "throughput_per_hour":
        above, scale = at.PASSED if name else at.COMPLETED, 3600.0
    total = sum(tallies[..., station, above] for station in counted)
    over = horizon if below is None else sum(tallies[..., station, below] for station in counted)
    with np.errstate(invalid="ignore", divide="ignore"):
        # Tallies are differences of large sums. Rounding makes equal outcomes equal, as the scoring needs.
        return np.where(over > 0, np.divide(scale * total, over), np.nan).round(9) + 0.0, over


def weight_parts(kpi: str, snapshot: Snapshot, epoch: float) -> tuple[float | None, float]:
    """Return an observed value's weight, where the snapshot shows it, and no backlog."""
    below, throughput = _RATIOS[kpi.rpartition(".")[2]][1], snapshot.kpis.get("throughput_per_hour")
    if below == at.COMPLETED and throughput is not None:
        return throughput * epoch / 3600, 0.0
    return epoch if below is None else None, 0.0
