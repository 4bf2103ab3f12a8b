"""The `state` of a contact centre's snapshot."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from twin.arrays import Floats, Ints
from twin.models.contact_center.system import System


@dataclass(frozen=True)
class Contacts:
    """Parallel arrays. Classes and groups are indices, in the order of the settings.

    `spent` is the seconds spent so far, or NaN where only a count was given: the simulation then takes a
    waiting contact as just arrived, and one in service as caught at a random moment of its service.
    """

    classes: Ints
    groups: Ints
    spent: Floats


@dataclass(frozen=True)
class State:
    """`agents` is by group. `groups` means nothing for `waiting`."""

    agents: Ints
    waiting: Contacts
    in_service: Contacts
    wrapping_up: Contacts


def read_state(system: System, state: Mapping[str, Any]) -> State:
    classes, groups = list(system.classes), list(system.groups)

    def contacts(key: str, clock: str) -> Contacts:
        listed = state.get(key, [])
        return Contacts(
            np.array([classes.index(each["class"]) for each in listed], np.int64),
            np.array([groups.index(each.get("group", groups[0])) for each in listed], np.int64),
            np.array([each[clock] for each in listed], float),
        )

    return State(
        np.array([state["agents"][name] for name in groups], np.int64),
        contacts("waiting", "waited"),
        contacts("in_service", "elapsed"),
        contacts("wrapping_up", "elapsed"),
    )
