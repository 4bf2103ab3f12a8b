"""The arrays that the kernel is given, and what their indices mean."""

from typing import NamedTuple

from twin.arrays import Flags, Floats, Ints
from twin.submodels.arrivals.rates import PackedRates
from twin.submodels.durations.table import Packed
from twin.submodels.durations.varying import Varying
from twin.submodels.surrogates.evaluate import PackedFunctions

NONE = -1
# A way is a place in a station's `next`. A finished part takes one of them, or any that has room.
ANY_WAY, UNDECIDED = -2, -3
ONE_WAY, BY_CHANCE, ROUND_ROBIN, FIRST_WITH_ROOM, SHORTEST_QUEUE, BY_FITTED_CHANCE, BY_SURROGATE = range(7)
# A station's durations. The transport along way w is TRANSPORT + w.
SERVICE, UPTIME, REPAIR, TRANSPORT = range(4)
# A duration is drawn whole, or as what remains of one that is under way and whose age is not known.
WHOLE, REMAINDER = range(2)
# What submodels can read of station s, at FEATURES * s and on.
FEATURE_NAMES = ("parts", "waiting", "down")
PARTS, WAITING, DOWN = range(FEATURES := len(FEATURE_NAMES))
# What is tallied for each station: counts, then sums of seconds.
PASSED, COMPLETED, OFFERED, LOST, CYCLES, HELD, QUEUED, BUSY, BLOCKED, BROKEN, ON_DUTY = range(TALLIES := 11)
FINISHED, OUT_OF_ROOM, ENDLESS = range(3)
MOST_EVENTS = 5_000_000


class Network(NamedTuple):
    """The system, by station. A destination of NONE is the exit; a part that is sent to `end` is complete."""

    places: Floats
    ways: Ints  # how many
    destinations: Ints  # (stations, ways)
    chances: Floats  # (stations, ways), cumulative
    policies: Ints
    fixed: Floats  # (stations, durations): the seconds of those that have no submodel
    sources: Ints  # the arrival process among the packed ones, or NONE
    never_starved: Flags
    fails_when_idle: Flags
    end: int
    horizon: float


class Machines(NamedTuple):
    """The snapshot's machines, station by station. Times are NaN where unknown."""

    firsts: Ints  # (stations + 1,): each station's first machine
    surplus: Ints  # by station: how many go off duty as they come free
    stations: Ints
    ages: Floats  # of its part, or NaN where it has none
    elapsed: Floats
    ways: Ints  # of a blocked part; otherwise UNDECIDED
    down: Flags
    spells: Floats


class Parts(NamedTuple):
    """The snapshot's parts that are on no machine, first in line first. Those that wait have no origin."""

    stations: Ints
    ages: Floats
    origins: Ints
    ways: Ints
    elapsed: Floats


class Inputs(NamedTuple):
    """Rows of `rates`, of `durations` and of the learned functions, or NONE.

    The kernel is given those of several configurations, along one more axis in front.
    """

    rates: PackedRates
    durations: Packed
    arrival_rows: Ints  # (stations,)
    duration_rows: Ints  # (stations, durations, WHOLE and REMAINDER)
    routing_rows: Ints  # (stations,)


class Learned(NamedTuple):
    """Needed only for routing by a submodel, and for durations that vary with time or features."""

    varying: Varying
    functions: PackedFunctions
