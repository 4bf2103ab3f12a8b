"""The arrays that describe single agents to the kernel. Time is in seconds from the snapshot."""

from typing import NamedTuple

import numpy as np

from twin.core.arrays import Flags, Floats, Ints
from twin.numerics.streams import Streams

# How an agent's shift ends: not in this run, at the learned hazard, at that hazard but only until the
# snapshot (a roster of numbers takes over from there), or at its planned end.
STAYS, BY_PATTERN, BY_PATTERN_SO_FAR, AS_PLANNED = range(4)
# The columns of `Staff.chosen`. Each group's staffing follows, and then each group's adherence.
PROFILES, HIDDEN_LOAD, BY_GROUP = range(3)
# The further random streams.
QUEUES, AT_START, COMINGS, LOAD = range(STREAMS := 4)
START, END = JOINING, LEAVING = range(2)
# In the place of a cut's size: the roster goes to zero, so everyone in the group leaves.
EVERYONE = -1
# How often comings and goings are set against the number on duty. Their feedback is fitted for this span.
REVIEW_SECONDS = 1800.0


class Agents(NamedTuple):
    """The agents known at the snapshot. The first have the snapshot's contacts, in their order.

    One with a contact was last seen at work at `seen`, and would have answered until `missed` if there.
    Another is first free at `begins`, give or take the adherence if `planned`.
    """

    groups: Ints
    endings: Ints
    ends: Floats
    seen: Floats
    missed: Floats
    begins: Floats
    planned: Flags
    last_queue: float  # when a caller last waited, whom any agent on duty would have answered
    added_from: int  # those from here on are a scenario's, and no part of the usual pattern


class Skills(NamedTuple):
    """By instance: the profiles of the agents, followed by those that each group's newcomers draw from."""

    factors: Floats  # (B, profiles): on the length of a call
    masks: Ints  # (B, profiles): a bit for each queue
    pools: Ints  # (groups + 1,): where each group's newcomers' profiles begin
    first_queues: Ints  # (classes + 1,): where each class's queues begin
    bits: Ints  # (queues,)
    queue_factors: Floats
    shares: Floats  # (B, queues): cumulative within a class
    of_contacts: Ints  # the queue of each of the snapshot's contacts


class Shifts(NamedTuple):
    """The learned comings and goings, and the roster's cuts. Instance b of submodel s is row s * B + b."""

    edges: Floats
    rates: Floats  # (2, rows, edges): cumulative
    usual: Floats  # (rows, edges)
    feedback: Floats  # (groups, 2)
    joining: Flags  # by group: whether agents join by the pattern
    delay_edges: Floats
    delays: Floats  # (2, rows, delay edges)
    absence: Floats
    surplus: Ints  # by group: how many more are at work than on duty at the start
    cut_times: Floats
    cut_groups: Ints
    cut_sizes: Ints


class Staff(NamedTuple):
    """All that a centre with single agents needs. A plain centre is given None, and compiled without it."""

    agents: Agents
    skills: Skills
    shifts: Shifts
    load_spreads: Floats
    ringing: Floats  # equally likely waits of a contact who is answered at once
    chosen: Ints  # (configurations, BY_GROUP + 2 * groups): each submodel's row, or NONE


class StaffSpace(NamedTuple):
    """One replication's agents. Each group's idle ones form a list, the longest idle first."""

    given: Staff
    streams: Streams
    rows: Ints  # this configuration's row of `Staff.chosen`
    gone: Floats  # by agent of the snapshot: the chance that their shift is over
    enlisted: Ints  # one number: the agents so far
    wanted: Ints  # one number: the bit of the arriving contact's queue, or the mask of the free agent
    ringing: Floats  # one number: that of this replication
    groups: Ints
    factors: Floats
    masks: Ints
    since: Floats
    leaves: Floats
    by_pattern: Flags
    next_idle: Ints  # by agent, and then by group for the head of its list
    last_idle: Ints
    found: Ints  # by group: the place in its list before the agent that was found
    surplus: Ints
    queued: Ints  # (classes, room): the bit of each waiting contact's queue
    places: Ints  # by class: the place of the first waiting contact that the free agent can serve


def allocate_staff(staff: Staff, most_agents: int, room: int) -> StaffSpace:
    groups, classes = len(staff.shifts.surplus), len(staff.skills.first_queues) - 1

    def ints(*shape: int) -> Ints:
        return np.empty(shape, np.int64)

    return StaffSpace(
        staff,
        np.empty(STREAMS, np.uint64),
        ints(staff.chosen.shape[1]),
        np.empty(len(staff.agents.groups)),
        ints(1),
        ints(1),
        np.empty(1),
        ints(most_agents),
        np.empty(most_agents),
        ints(most_agents),
        np.empty(most_agents),
        np.empty(most_agents),
        np.empty(most_agents, np.bool_),
        ints(most_agents + groups),
        ints(groups),
        ints(groups),
        ints(groups),
        ints(classes, room),
        ints(classes),
    )
