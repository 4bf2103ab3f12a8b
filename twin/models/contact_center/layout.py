"""The arrays that the contact centre's kernel is given. Time is in seconds from the snapshot."""

from typing import NamedTuple

from twin.core.arrays import Floats, Ints
from twin.submodels.arrivals.rates import PackedRates
from twin.submodels.durations.table import Packed
from twin.submodels.durations.varying import Varying
from twin.submodels.surrogates.evaluate import PackedFunctions

NONE = -1
# The uses that a class has for submodels. A remainder is for work under way whose age is not known.
PATIENCE, SERVICE, WRAP_UP, SERVICE_REMAINDER, WRAP_UP_REMAINDER, ARRIVALS, ROUTING = range(USES := 7)
# In the place of a routing submodel's row: the group with most idle agents, or the class with most waiting.
BY_COUNT = -2
# What is tallied for each class.
LEFT, WAITED, ABANDONED, IN_TIME, QUEUED, PRESENT = range(TALLIES := 6)
# What a submodel can read.
WAITING, LONGEST_WAIT, IDLE, IS_CLASS, IS_GROUP, OWN_WAIT, HOUR = range(7)
# The columns of `readings`: one of the above, and the class or group that it is read of.
WHAT, WHICH = range(2)


class Centre(NamedTuple):
    """The system. Lists by class or by group are padded with NONE."""

    groups_to_try: Ints  # (classes, groups): where an arrival looks for a free agent, in order
    skills: Ints  # (groups, classes): the classes that a group serves, first priority first
    new_priority: Ints  # (groups, classes): whether each of those ranks below the one before it
    sources: Ints  # (classes,): each class's arrival process, among the packed ones
    threshold: float
    counts_present: bool  # whether a KPI needs the time with agents, which is not tallied otherwise
    edges: Floats  # of the run's epochs, from zero to its end


class Start(NamedTuple):
    """The snapshot. The first `waiting` of its contacts wait, the longest first; the others have an agent."""

    idle: Ints  # by group; negative while more are busy than on duty
    waiting: int
    classes: Ints
    groups: Ints
    uses: Ints  # the duration that is under way
    spent: Floats


class Inputs(NamedTuple):
    """One configuration in one epoch: the row of its instance for each use of a submodel, or NONE."""

    rates: PackedRates
    durations: Packed
    rows: Ints  # (classes, USES)
    routing: Ints  # (groups,)


class Learned(NamedTuple):
    """Inputs that a plain centre does not need. It is given None, and compiled without their code."""

    varying: Varying
    functions: PackedFunctions
    leaders: Ints  # (classes, 3): the earlier of a contact's durations to which a copula joins this one
    readings: Ints  # (features, 2)
    hour: float  # on the local clock, at the snapshot
