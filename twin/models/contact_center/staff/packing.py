"""Pack the agents of a snapshot, and the instances of the staff's submodels, into the kernel's arrays."""

from typing import Any

import numpy as np

from twin.core.arrays import Floats, Ints
from twin.models.base import Experiment
from twin.models.contact_center.layout import NONE
from twin.models.contact_center.staff import layout as of
from twin.models.contact_center.staff.lineup import Known, Lineup, line_up
from twin.models.contact_center.state import State
from twin.models.contact_center.system import System
from twin.reading.values import name_number
from twin.submodels.periods import ByTime
from twin.submodels.staff.adherence import DELAY_EDGES
from twin.submodels.staff.agents import MOST_QUEUES, Profiles

# The skill that everyone has, for a contact whose queue is not known.
_ANY_QUEUE = 1 << MOST_QUEUES
# The latest agents at work, whom those who join with no name are taken to be like.
_POOL = 32


class PackedStaff:
    """An experiment's staff. `state` has a contact for each agent who may be away."""

    def __init__(self, system: System, experiment: Experiment, known: Known) -> None:
        self._system, self._instances = system, dict[str, Any](experiment.instances)
        self._chosen = dict(zip(experiment.instances, experiment.design.T, strict=True))
        self._rows = np.full((len(experiment.design), of.BY_GROUP + 2 * len(system.groups)), NONE)
        self._rows[:, : of.BY_GROUP] = 0
        lineup = line_up(system, experiment.state, experiment.start, experiment.horizon, known)
        self.state: State = lineup.state
        shifts, spreads = self._shifts(lineup, known), np.zeros(1)
        if name := system.hidden_load:
            self._rows[:, of.HIDDEN_LOAD], spreads = self._chosen[name], self._instances[name].spreads
        ringing = self._instances[system.agents].ringing if system.agents else np.zeros(1)
        self.staff = of.Staff(
            _agents(lineup), self._skills(lineup), shifts, np.array(spreads), ringing, self._rows
        )
        # Room for those who join: feedback can double their number or more, and chance adds to it.
        joining = float(np.ptp(shifts.rates[of.JOINING][:, shifts.edges >= -1e-6], axis=1).max(initial=0))
        self.most_agents = len(lineup.agents) + int(3 * joining + 12) * sum(lineup.joining)
        self.most_events = self.most_agents + len(lineup.cuts) + 1

    def _stacked(self, names: list[str | None], first_column: int) -> list[Any]:
        """List the instances of the groups' submodels, and fill the groups' columns of the rows."""
        found: list[Any] = []
        for group, name in enumerate(names):
            if name:
                found.append(self._instances[name])
                self._rows[:, first_column + group] = (len(found) - 1) * len(
                    found[0].features
                ) + self._chosen[name]
        return found

    def _shifts(self, lineup: Lineup, known: Known) -> of.Shifts:
        groups = list(self._system.groups.values())
        names = [each.staffing if used else None for each, used in zip(groups, known.staffing, strict=True)]
        patterns = self._stacked(names, of.BY_GROUP)
        keeping = [
            each.adherence if used else None for each, used in zip(groups, known.adherence, strict=True)
        ]
        deviations = self._stacked(keeping, of.BY_GROUP + len(groups))
        edges = patterns[0].edges if patterns else np.zeros(1)
        cuts = np.array(lineup.cuts).reshape(-1, 3).T

        def stacked(parts: list[Floats], *shape: int) -> Floats:
            return np.concatenate([np.empty((0, *shape)), *parts])

        return of.Shifts(
            edges,
            np.array(
                [
                    stacked([getattr(each, key) for each in patterns], len(edges))
                    for key in ("joining", "leaving")
                ]
            ),
            np.ascontiguousarray(stacked([each.usual for each in patterns], len(edges))),
            np.array([self._instances[name].feedback if name else (0.0, 0.0) for name in names]),
            np.array(lineup.joining),
            DELAY_EDGES,
            stacked([each.delays for each in deviations], 2, len(DELAY_EDGES)).transpose(1, 0, 2).copy(),
            stacked([each.absence for each in deviations]),
            np.array(lineup.surplus, np.int64),
            cuts[0].copy(),
            cuts[1].astype(np.int64),
            cuts[2].astype(np.int64),
        )

    def _skills(self, lineup: Lineup) -> of.Skills:
        """Each class has its own queues, and a last one that is open to all."""
        system, name, state = self._system, self._system.agents, lineup.state
        profiles: Profiles = (
            self._instances[name] if name and len(self._instances[name].names) else _ALL_ALIKE
        )
        if profiles is not _ALL_ALIKE and name:
            self._rows[:, of.PROFILES] = self._chosen[name]
        own = [_queues_of(profiles, each) for each in system.classes]
        first_queues = np.cumsum([0, *(len(each) + 1 for each in own)])
        bits = np.concatenate([np.append(1 << each, _ANY_QUEUE) for each in own])
        factors = np.concatenate([np.append(profiles.queue_factors[each], 1.0) for each in own])
        shares = np.hstack([_cumulative_shares(profiles.shares[:, each]) for each in own])

        waiting = np.argsort(-np.nan_to_num(state.waiting.spent), kind="stable")
        kinds, queues = (
            np.concatenate(
                [
                    getattr(state.waiting, key)[waiting],
                    getattr(state.in_service, key),
                    getattr(state.wrapping_up, key),
                ]
            )
            for key in ("classes", "queues")
        )
        of_contacts = first_queues[kinds + 1] - 1
        for kind, each in enumerate(own):
            for place, queue in enumerate(profiles.queues[each].tolist(), first_queues[kind]):
                of_contacts[(kinds == kind) & (queues == queue)] = place

        classes = list(system.classes)
        served = [
            np.concatenate([own[classes.index(name)] for name in each.priorities()])
            for each in system.groups.values()
        ]
        pools = [_pool(profiles, queues) for queues in served]
        names = np.concatenate([[each.name for each in lineup.agents], *pools])
        speeds, masks = _speeds_and_masks(profiles, names)
        # A queue that nobody at work has been seen to answer would overflow to the others.
        at_work = np.flatnonzero([each.begins <= 0 and not np.isnan(each.name) for each in lineup.agents])
        masks |= ~np.bitwise_or.reduce(masks[:, at_work], axis=1, initial=0, keepdims=True)
        bounds = len(lineup.agents) + np.cumsum([0, *map(len, pools)])
        return of.Skills(
            speeds, masks, bounds, first_queues, bits, factors, np.ascontiguousarray(shares), of_contacts
        )


_NONE, _ONE, _EMPTY_ROW = np.empty(0), np.zeros(1), np.empty((1, 0))
_ALL_ALIKE = Profiles(0, _NONE, _ONE, _ONE, _EMPTY_ROW, _NONE, _NONE, _NONE, _NONE, _EMPTY_ROW)


def pack_staff(system: System, experiment: Experiment) -> PackedStaff | None:
    """Pack the staff, or return None where counts of agents who are all alike say all that is known."""
    state, instances = experiment.state, dict[str, Any](experiment.instances)
    groups = system.groups.values()
    known = Known(
        [bool(each.away) and _is_ever_away(instances[each.away or ""]) for each in system.classes.values()],
        [bool(each.staffing and instances[each.staffing].leaving.any()) for each in groups],
        [bool(each.adherence and instances[each.adherence].observed) for each in groups],
    )
    changes = (state.roster.of(group, experiment.start)[1] for group in range(len(groups)))
    needed = (
        state.between_calls is not None
        or any(each and each[0][0] < experiment.horizon for each in changes)
        or any((*known.away, *known.staffing))
        or (system.agents and len(instances[system.agents].names))
        or (system.hidden_load and instances[system.hidden_load].spreads.any())
    )
    return PackedStaff(system, experiment, known) if needed else None


def _is_ever_away(instances: Any) -> bool:
    return bool((instances.pieces[0] if isinstance(instances, ByTime) else instances).means.any())


def _agents(lineup: Lineup) -> of.Agents:
    def column(key: str, kind: type) -> Any:
        return np.array([getattr(each, key) for each in lineup.agents], kind)

    times = (column(key, float) for key in ("end", "seen", "missed", "begins"))
    ints = column("group", np.int64), column("ending", np.int64)
    return of.Agents(*ints, *times, column("planned", np.bool_), lineup.last_queue, lineup.added_from)  # type: ignore[call-arg]


def _queues_of(profiles: Profiles, class_name: str) -> Ints:
    """Find a class's queues: those seen with it or, if there are none, those seen with no class."""
    own = np.flatnonzero(profiles.classes == name_number(class_name))
    return own if len(own) else np.flatnonzero(profiles.classes == 0)


def _cumulative_shares(shares: Floats) -> Floats:
    """Add up the shares of a class's queues. The open one, which comes last, is drawn only if it is alone."""
    totals = np.cumsum(shares, axis=1)
    return np.hstack([totals / totals[:, -1:], np.ones((len(shares), 1))])


def _pool(profiles: Profiles, queues: Ints) -> Floats:
    """Name the latest agents who serve any of these queues, or else one agent who is like the group."""
    able = np.flatnonzero((profiles.chances[:-1, queues] == 1).any(axis=1) & (profiles.active > 0))
    return (
        profiles.names[able[np.argsort(-profiles.active[able], kind="stable")[:_POOL]]]
        if len(able)
        else np.array([np.nan])
    )


def _speeds_and_masks(profiles: Profiles, names: Floats) -> tuple[Floats, Ints]:
    """An agent with no name has the group's speed and every skill."""
    size = len(profiles.shares), len(names)
    speeds, masks, named = np.ones(size), np.full(size, -1, np.int64), ~np.isnan(names)
    if len(profiles.names):
        speeds[:, named], skills = profiles.of(names[named])
        masks[:, named] = skills @ (1 << np.arange(skills.shape[2])) | _ANY_QUEUE
    return speeds, masks
