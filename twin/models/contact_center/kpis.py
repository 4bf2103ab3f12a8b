"""The contact centre's KPIs, from the kernel's tallies."""

from collections.abc import Sequence

import numpy as np

from twin.core.arrays import Floats
from twin.models.base import KpiRange, built_in_range
from twin.models.contact_center.layout import ABANDONED, IN_TIME, LEFT, QUEUED, WAITED

_TALLY_OF = {
    "mean_wait_seconds": WAITED,
    "abandon_ratio": ABANDONED,
    "service_level_ratio": IN_TIME,
    "mean_queue_length": QUEUED,
}


def kpi_range(kpi: str, classes: Sequence[str]) -> KpiRange:
    known = [*_TALLY_OF, *(f"{name}.{each}" for name in classes for each in _TALLY_OF)]
    return built_in_range(kpi, known, "a contact centre")


def measure(kpi: str, tallies: Floats, classes: Sequence[str], horizon: float) -> Floats:
    """Compute a KPI from `tallies` of shape (configurations, replications, classes, TALLIES)."""
    name, _, measured = kpi.rpartition(".")
    counted = [classes.index(name)] if name else range(len(classes))
    total = sum(tallies[:, :, kind, _TALLY_OF[measured]] for kind in counted)
    over = horizon if measured == "mean_queue_length" else sum(tallies[:, :, kind, LEFT] for kind in counted)
    with np.errstate(invalid="ignore"):
        return np.divide(total, over)
