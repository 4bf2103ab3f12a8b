"""The servers that a roster gives a line's stations while its log is replayed."""

import numpy as np

from twin.ingest.logs.grid import Grid
from twin.ingest.roster import roster_of
from twin.ingest.roster_overlay import lapse
from twin.models.blueprint import Blueprint


def planned_servers(blueprint: Blueprint, begin: float, end: float) -> dict[float, dict[int, int]]:
    """Return the servers by station, at `begin` and from each change before `end` on.

    An epoch in which a forecast would not follow the roster has none, so that both mean the same by a KPI.
    """
    if (roster := roster_of(blueprint)) is None or end <= begin:
        return {}
    settings, times = blueprint.settings, roster.levels[0]
    grid = Grid(settings.epoch, settings.zone)
    changes = times[np.searchsorted(times, begin, "right") : np.searchsorted(times, end)].tolist()
    return {
        time: {} if lapse(roster, grid.start_of(time), settings) else roster.at(time)
        for time in (begin, *changes)
    }
