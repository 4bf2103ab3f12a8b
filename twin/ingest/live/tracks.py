"""What the messages of one published value come to in an epoch: the latest, an average, a count or a list."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from twin.core.wording import duration
from twin.settings.values import Take

# A counter that falls may have wrapped if that means a step of at most this part of its range.
_WRAP_MARGIN = 0.25
# It has if the step is small, or at most so many times its largest yet. Else it may be a reset.
_SMALL_STEP, _UNUSUAL_STEP = 100, 10
# A controller that loses its link may show zero once. No real reset regains so much by the next message.
_TOO_MANY_TO_REGAIN = 100
# An average needs a current value for this share of the epoch.
_LEAST_COVER = 0.9
# A publisher that has sent an unchanged value so often keeps to a timer, and is gone after so many of its
# longest pauses. It is given a minute in any case, which is about what a reconnection can take.
_REPEATS_OF_A_TIMER, _MISSED_PAUSES, _LEAST_AGE = 10, 5, 60.0
MOST_ENTRIES = 10_000
_IF_ON_CHANGE = 'if it is sent only on change, set stale_after = "never"'
_IF_BEHIND = ', and if the sending clock is wrong, set time = ""'


@dataclass(frozen=True)
class Sample:
    """One published value, or the `problem` that leaves it unknown. `time` places it in an epoch.

    `as_of` is when it was last known to hold, or None if only that it is newer than the one before. It is
    `dated` if its sender said that. A `replay`, such as a retained message, shows a value but is no event.
    """

    key: str
    time: float
    as_of: float | None
    value: Any = None
    problem: str | None = None
    dated: bool = False
    replay: bool = False
    wraps_at: float | None = None


@dataclass
class Memory:
    """A track's last value, and what has added up `since` a time: a `total` over `seconds`, or a list."""

    value: Any = None
    as_of: float | None = None
    dated: bool = False
    problem: str | None = "has not been published"
    repeats: int = 0
    longest_pause: float = 0.0
    since: float | None = None
    total: float = 0.0
    seconds: float = 0.0
    highest: float = 0.0
    largest_step: float = 0.0
    before_reset: float | None = None
    entries: list[Any] = field(default_factory=list)


class Count(NamedTuple):
    start: float
    end: float
    number: float


class Track:
    """The latest value. Subclasses add up an epoch's values."""

    def __init__(self, memory: Memory, stale_after: float | None, epoch: float) -> None:
        self.memory, self._stale_after, self._epoch = memory, stale_after, epoch
        self._seen: list[Any] = []

    @property
    def longest_age(self) -> float:
        """How long a value is current: as the settings say, or an epoch, or less if it comes on a timer."""
        if self._stale_after or self.memory.repeats < _REPEATS_OF_A_TIMER:
            return self._stale_after or self._epoch
        return min(max(_MISSED_PAUSES * self.memory.longest_pause, _LEAST_AGE), self._epoch)

    @property
    def holds(self) -> bool:
        """Whether the value is taken to hold until another comes."""
        return math.isinf(self.longest_age)

    def add(self, sample: Sample) -> None:
        """Take the next sample in order of time."""
        memory = self.memory
        if self._is_outdated(sample):
            if not (memory.problem and sample.as_of == memory.as_of):
                return
            sample = replace(sample, replay=True)  # A repeat is no event, but shows that the value is back.
        self._add(sample)
        memory.problem = sample.problem
        if sample.problem is None:
            self._learn_pace(sample)
            memory.value, memory.dated = sample.value, sample.dated
            memory.as_of = memory.as_of if sample.as_of is None else sample.as_of

    def problem(self, time: float) -> str | None:
        """Say why there is no current value at `time`, if there is none."""
        memory = self.memory
        if memory.problem or self.holds:
            return memory.problem
        if memory.as_of is None:
            return f"is only a retained message of unknown age; {_IF_ON_CHANGE}"
        if time - memory.as_of > self.longest_age:
            return f"is {duration(time - memory.as_of)} old; {_IF_ON_CHANGE}{_IF_BEHIND * memory.dated}"
        return None

    def close(self, start: float, end: float) -> Any:
        """Return what the epoch came to, or None, and begin the next."""
        return None if self.problem(end) else self.memory.value

    def _add(self, sample: Sample) -> None:
        pass

    def _learn_pace(self, sample: Sample) -> None:
        memory = self.memory
        if not sample.replay and sample.as_of and memory.as_of and sample.as_of > memory.as_of:
            memory.repeats += sample.value == memory.value
            memory.longest_pause = max(memory.longest_pause, sample.as_of - memory.as_of)

    def _is_outdated(self, sample: Sample) -> bool:
        """Tell a repeat, or a value that has been overtaken, by its sender's time."""
        memory = self.memory
        if not (sample.dated and memory.dated) or sample.as_of is None or memory.as_of is None:
            return False
        if sample.as_of != memory.as_of:
            self._seen = [] if sample.as_of > memory.as_of else self._seen
            return sample.as_of < memory.as_of
        if sample.problem or sample.replay:
            return False
        self._seen.append(memory.value)
        return sample.value in self._seen


class _Average(Track):
    """The average over time, as of a queue's length or of whether a machine runs."""

    def _add(self, sample: Sample) -> None:
        self._advance(sample.time)

    def _advance(self, time: float) -> None:
        memory = self.memory
        if memory.since is not None and memory.problem is None:
            expires = math.inf if self.holds else (memory.as_of or -math.inf) + self.longest_age
            seconds = max(min(time, expires) - memory.since, 0.0)
            memory.total, memory.seconds = memory.total + seconds * memory.value, memory.seconds + seconds
        memory.since = time

    def close(self, start: float, end: float) -> float | None:
        memory = self.memory
        self._advance(end)
        total, seconds, memory.total, memory.seconds = memory.total, memory.seconds, 0.0, 0.0
        return total / seconds if _LEAST_COVER <= seconds / (end - start) <= 1 / _LEAST_COVER else None


class _Sum(Track):
    """A count, of which each message gives the part since the one before."""

    def _learn_pace(self, sample: Sample) -> None:
        """Leave it: equal counts show no timer, since each message may be one arrival."""

    def _add(self, sample: Sample) -> None:
        memory = self.memory
        if sample.problem or sample.as_of is None:
            return
        if memory.since is None or self.problem(sample.as_of):
            self._begin(sample.as_of)
        elif not sample.replay:
            memory.total += sample.value

    def _begin(self, time: float) -> None:
        """Count from here on, since some of what came before is not known."""
        self.memory.since, self.memory.total = time, 0.0

    def close(self, start: float, end: float) -> Count | None:
        """The count is over the span that the messages really cover, whatever their pace."""
        memory = self.memory
        until = end if self.holds and not memory.problem else min(memory.as_of or 0.0, end)
        if memory.since is None or until <= memory.since:
            return None
        count = Count(memory.since, until, memory.total)
        self._begin(until)
        return count


class _Counter(_Sum):
    """A count from a running total, which may wrap or be reset."""

    def _add(self, sample: Sample) -> None:
        memory = self.memory
        if sample.problem or sample.as_of is None:
            return
        new, old, before_reset = sample.value, memory.highest, memory.before_reset
        memory.highest, memory.before_reset = new, None
        size = sample.wraps_at or math.inf
        if memory.since is None:
            self._begin(sample.as_of)
        elif before_reset is not None and new >= before_reset >= _TOO_MANY_TO_REGAIN:
            memory.total += new - before_reset
        elif new - old > (1 - _WRAP_MARGIN) * size:  # A repeat from before it wrapped.
            memory.highest = old
        elif new >= old:
            memory.total += new - old
            memory.largest_step = max(memory.largest_step, new - old)
        elif 0 <= (step := new + size - old) <= _WRAP_MARGIN * size:
            if step <= max(_SMALL_STEP, _UNUSUAL_STEP * memory.largest_step):
                memory.total += step
            else:
                self._begin(sample.as_of)
        elif new < 0 or self.problem(sample.as_of):
            self._begin(sample.as_of)
        elif new <= old / 2:
            memory.total += new
            memory.before_reset = old if new == 0 else None
        else:  # A repeat or a correction. It counts again once it has made that good.
            memory.highest = old

    def close(self, start: float, end: float) -> Count | None:
        memory = self.memory
        if memory.since is not None and memory.value != memory.highest and memory.as_of is not None:
            memory.highest = memory.value
            self._begin(end if self.holds else memory.as_of)
        return super().close(start, end)


class _Each(Track):
    """A list of observations, one a message."""

    def _add(self, sample: Sample) -> None:
        if not (sample.problem or sample.replay) and len(self.memory.entries) < MOST_ENTRIES:
            self.memory.entries.append(sample.value)

    def close(self, start: float, end: float) -> list[Any]:
        entries, self.memory.entries = self.memory.entries, []
        return entries


class _Changes(_Each):
    """The same from a tag that repeats its last value, such as the last cycle's time."""

    def _add(self, sample: Sample) -> None:
        if self.memory.value not in (None, sample.value):
            super()._add(sample)


TRACKS: dict[Take, type[Track]] = {
    "latest": Track,
    "average": _Average,
    "counter": _Counter,
    "sum": _Sum,
    "each": _Each,
    "changes": _Changes,
}
