"""What a contact centre's submodels can read, by name."""

from twin.models.contact_center import layout as at
from twin.models.contact_center.system import System

# What is known, beyond the queues and idle agents, at each use of a submodel.
_KNOWN = {
    "patience": (at.IS_CLASS,),
    "service": (at.IS_CLASS, at.IS_GROUP, at.OWN_WAIT),
    "wrap_up": (at.IS_CLASS, at.IS_GROUP, at.OWN_WAIT),
    "contact_routing": (at.IS_CLASS,),
    "agent_routing": (at.IS_GROUP,),
}


def readings(system: System) -> dict[str, tuple[int, int]]:
    """Map each feature's name to what is read, and of which class or group."""
    found = {"hour": (at.HOUR, 0), "waited": (at.OWN_WAIT, 0)}
    for index, name in enumerate(system.classes):
        found[f"{name}.waiting"] = at.WAITING, index
        found[f"{name}.longest_wait"] = at.LONGEST_WAIT, index
        found[f"class={name}"] = at.IS_CLASS, index
    for index, name in enumerate(system.groups):
        found[f"{name}.idle"] = at.IDLE, index
        found[f"group={name}"] = at.IS_GROUP, index
    return found


def offered(system: System, use: str) -> list[str]:
    known = (at.HOUR, at.WAITING, at.LONGEST_WAIT, at.IDLE, *_KNOWN[use])
    return [name for name, (what, _) in readings(system).items() if what in known]
