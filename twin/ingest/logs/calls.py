"""The calls of a log, and what was known of them at a given time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from twin.core.arrays import Flags, Floats, Ints
from twin.core.clock import DAY
from twin.settings.importing import Import


@dataclass(frozen=True)
class Calls:
    """Calls as parallel arrays, in order of arrival. Times are Unix seconds; NaN has not happened.

    A call that `ended` and never `started` was given up. Classes and groups are indices in the order of
    the settings. `agents` holds a number that stands for the agent's name, or NaN.
    """

    arrived: Floats
    started: Floats
    ended: Floats
    classes: Ints
    groups: Ints
    agents: Floats
    queues: Floats  # a number that stands for the log's own word for the class, or 0
    wrapped: Floats  # when the agent's work after the call ended, if logged; infinity while it goes on
    untimed: (
        Flags  # the log does not say how long the caller waited, and they count as leaving the queue at once
    )

    def take(self, which: slice | Flags | Ints) -> "Calls":
        if isinstance(which, np.ndarray) and which.dtype == bool:
            which = np.flatnonzero(which)
        return Calls(*[getattr(self, name)[which] for name in self.__match_args__])

    @cached_property
    def skills(self) -> Floats:
        """A number for what it takes to answer each call: its queue where that is read, or else its class."""
        return np.where(self.queues == 0, -1.0 - self.classes, self.queues)

    @cached_property
    def left_queue(self) -> Floats:
        return np.fmin(self.started, self.ended)

    @cached_property
    def answered(self) -> Flags:
        return ~np.isnan(self.started)

    @property
    def in_service(self) -> Flags:
        return self.answered & np.isnan(self.ended)


class CallHistory:
    """All of a log's calls, and the views of them that snapshots are made from.

    A call counts until it `expires`, which one with a logged end does only if `longest_call` is set.
    """

    def __init__(self, calls: Calls, settings: Import) -> None:
        self._calls, self.expires = calls, calls.arrived + settings.longest_call
        if "longest_call" not in settings.model_fields_set:
            lengths = calls.ended - calls.arrived
            long = np.flatnonzero(lengths > settings.longest_call)
            # Where stays are long, one that is still open may be as long as those of the day before.
            for call in np.flatnonzero(np.isnan(lengths)) if len(long) else ():
                lately = (calls.ended[long] <= self.expires[call]) & (
                    calls.ended[long] > calls.arrived[call] - DAY
                )
                self.expires[call] = calls.arrived[call] + lengths[long[lately]].max(
                    initial=settings.longest_call
                )
            self.expires[~np.isnan(lengths)] = np.inf
        self._over = np.where(np.isnan(calls.ended), np.nan, np.fmax(calls.ended, calls.wrapped))
        self._reach = np.maximum.accumulate(np.fmin(self._over, self.expires))

    def known_at(self, time: float, since: float) -> Calls:
        """Select the calls that were under way at any moment from `since`, hiding all from `time` on."""
        first = int(np.searchsorted(self._reach, since))
        rows = slice(first, max(first, int(np.searchsorted(self._calls.arrived, time))))
        counts = np.fmin(self._calls.ended[rows], time) <= self.expires[rows]
        calls = self._calls.take(first + np.flatnonzero(counts & ~(self._over[rows] < since)))
        answered, ended = calls.started < time, calls.ended < time
        return Calls(
            calls.arrived,
            np.where(answered, calls.started, np.nan),
            np.where(ended, calls.ended, np.nan),
            calls.classes,
            np.where(answered, calls.groups, -1),
            np.where(answered, calls.agents, np.nan),
            calls.queues,
            np.where(ended, np.where(calls.wrapped >= time, np.inf, calls.wrapped), np.nan),
            calls.untimed,
        )
