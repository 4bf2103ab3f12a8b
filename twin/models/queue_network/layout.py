"""The records that the kernel works on.

Stations, machines and parts are NumPy records, not parallel arrays: a field is then at a fixed distance
from one pointer, which is much quicker. In each, what the kernel changes comes last.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from twin.submodels.durations.varying import Varying
from twin.submodels.surrogates.evaluate import PackedFunctions

Record: TypeAlias = Any
Records: TypeAlias = NDArray[np.void]

NONE = -1
# A way is a place in a station's `next`. A finished part takes one of them, or any that has room.
ANY_WAY, UNDECIDED = -2, -3
ONE_WAY, BY_CHANCE, ROUND_ROBIN, FIRST_WITH_ROOM, SHORTEST_QUEUE, BY_SURROGATE = range(6)
IDLE, WORKING, BLOCKING, OFF_DUTY = range(4)
# What submodels can read of each station.
FEATURE_NAMES = ("parts", "waiting", "down")
# What is tallied for each station: counts, then sums of seconds.
PASSED, COMPLETED, OFFERED, LOST, BEGUN = range(5)
WAITED, CYCLES, HELD, QUEUED, BUSY, BLOCKED, BROKEN, ON_DUTY = range(5, TALLIES := 13)
# The tallies of which a share of the machines' time is made. Unlimited servers have no such share.
MACHINE_TIME = [BUSY, BLOCKED, BROKEN, ON_DUTY]
# A station has a random stream for each of these, and a machine one for its breakdowns.
ARRIVALS, LEVELS, SERVICES, ROUTES, TRANSPORTS, RESUMING = range(PURPOSES := 6)
FINISHED, OUT_OF_ROOM, ENDLESS = range(3)
MOST_EVENTS = 5_000_000
# Never NONE. Unsigned, so that Numba need not allow for a negative index at each use.
_INDEX = np.uint32


def _record(**fields: Any) -> np.dtype[np.void]:
    return np.dtype(list(fields.items()), align=True)


# A use of the submodel in a `column` of the design, or else a `fixed` value. Its instances are the rows
# from `first` on, of the rates, durations, chances or functions; `row` is this configuration's, or NONE.
USE = _record(fixed=float, column=np.int64, first=np.int64, row=np.int64)
# A destination of NONE is the exit. `chance` is that of this way or an earlier one.
WAY = _record(destination=np.int64, chance=USE, transport=USE)
STATION = _record(
    number=_INDEX,
    first_places=float,
    leaving=np.int64,  # how many machines go off duty as they come free
    first_way=_INDEX,
    ways=np.int64,
    policy=np.int64,
    source=np.int64,  # the arrival process among the packed ones, or NONE
    never_starved=bool,
    fails_when_idle=bool,
    rostered=bool,  # its servers change within the run
    arrivals=USE,
    routing=USE,
    service=USE,
    uptime=USE,
    repair=USE,
    places=float,
    parts=float,
    waiting=float,
    down=float,
    head=np.int64,  # of its queue of parts
    tail=_INDEX,
    idle=np.int64,  # the top of its stack of machines that are ready
    surplus=np.int64,
    turn=np.int64,
    level=float,
    piece=np.int64,
    next_service=float,
    streams=(np.uint64, PURPOSES),
    tally=(float, TALLIES),
)
# What a snapshot does not say is NaN, and so is the age where there is no part.
MACHINE = _record(
    station=_INDEX,
    stream=np.int64,  # its place among the seeds
    age=float,
    elapsed=float,
    blocked_way=np.int64,  # UNDECIDED unless its part is blocked
    starts_down=bool,
    starts_off_duty=bool,
    spell=float,
    status=np.int64,
    down=bool,
    part=_INDEX,
    way=np.int64,
    finish=float,
    life=float,  # how much more it can work before it fails
    below=np.int64,  # in its station's stack
    streams=(np.uint64, 1),
)
# `link` is the next in its queue or among the spare parts; in transit, its destination.
PART = _record(born=float, queued=float, link=np.int64)
# A part of the snapshot that is on no machine. One that waits has no `origin`; `elapsed` is its wait.
LOOSE_PART = _record(station=np.int64, age=float, origin=np.int64, way=np.int64, elapsed=float)
# A station gets `more` servers at `time`. It is `due` an instant sooner, so as to come before other events.
CHANGE = _record(time=float, due=float, station=_INDEX, more=np.int64)
# How many events and blocked machines there are, how many parts were ever made, and the first to reuse;
# when the epoch ends; and whether the heap's first event has been handled, so that another may replace it.
SIZES = _record(
    events=np.int64, blocked=np.int64, made=np.int64, spare=np.int64, epoch_end=float, first_is_spent=bool
)


class Learned(NamedTuple):
    """The inputs for routing by a submodel, and for durations that vary with time or features."""

    varying: Varying
    functions: PackedFunctions
