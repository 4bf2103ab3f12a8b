"""Servers that come on duty and go off it within a run, as a roster says.

Idle servers go first. Each of the others goes when its part has left it, or when it is repaired.
"""

from twin.models.queue_network import layout as at
from twin.models.queue_network import workspace as on
from twin.models.queue_network.layout import Record, Records
from twin.models.queue_network.workspace import Workspace
from twin.numerics.compiled import routine, step


@step
def schedule_change(space: Workspace, changes: Records, index: int) -> None:
    if index < len(changes):
        on.schedule(space, changes[index]["due"], on.CHANGE, index)


@step
def _call_in(space: Workspace, station: Record, down: bool, left: float) -> None:
    """Put off-duty machines on duty while the station is short, either those that are `down` or the rest."""
    for number in range(len(space.machines)):
        machine = space.machines[number]
        spare = machine["station"] == station["number"] and machine["status"] == at.OFF_DUTY
        if spare and machine["down"] == down and station["surplus"] < 0:
            station["surplus"] += 1
            station["tally"][at.ON_DUTY] += left
            on.stand_by(space, station, number, left)
            if down:
                on.set_down(station, machine, True, left)


@routine
def change_servers(space: Workspace, changes: Records, index: int) -> None:
    """Make one of the roster's changes, and schedule the next."""
    change = changes[index]
    station, left = space.stations[change["station"]], space.horizon - change["time"]
    station["places"] += change["more"]
    # A rise first keeps those who were about to go.
    station["surplus"] -= change["more"]
    while station["surplus"] > 0 and station["idle"] >= 0:
        number = station["idle"]
        station["idle"] = space.machines[number]["below"]
        on.stand_by(space, station, number, left)
    _call_in(space, station, False, left)
    _call_in(space, station, True, left)
    schedule_change(space, changes, index + 1)
