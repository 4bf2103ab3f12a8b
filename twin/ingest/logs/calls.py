"""The calls of a log, and what was known of them at a given time."""

from dataclasses import dataclass

import numpy as np

from twin.core.arrays import Flags, Floats, Ints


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

    def take(self, which: slice | Flags | Ints) -> "Calls":
        return Calls(*(array[which] for array in vars(self).values()))

    def known_at(self, time: float, since: float, longest: float) -> "Calls":
        """Select the calls that were under way at any moment from `since`, hiding all from `time` on.

        Snapshots are made from this view alone, so none can see the future. A call that has gone on for
        more than `longest` seconds is taken to have lost its end, and is left out.
        """
        calls = self.take(slice(*np.searchsorted(self.arrived, [since - longest, time])))
        until = np.fmin(calls.ended, time)
        calls = calls.take((until >= since) & (until - calls.arrived <= longest))
        answered = calls.started < time
        return Calls(
            calls.arrived,
            np.where(answered, calls.started, np.nan),
            np.where(calls.ended < time, calls.ended, np.nan),
            calls.classes,
            np.where(answered, calls.groups, -1),
            np.where(answered, calls.agents, np.nan),
            calls.queues,
        )

    @property
    def skills(self) -> Floats:
        """A number for what it takes to answer each call: its queue where that is read, or else its class."""
        return np.where(self.queues == 0, -1.0 - self.classes, self.queues)

    @property
    def left_queue(self) -> Floats:
        return np.fmin(self.started, self.ended)

    @property
    def answered(self) -> Flags:
        return ~np.isnan(self.started)

    @property
    def in_service(self) -> Flags:
        return self.answered & np.isnan(self.ended)
