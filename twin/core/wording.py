"""Names, numbers and times as people read them."""

import math
from dataclasses import dataclass
from datetime import datetime, tzinfo

from twin.core.clock import DAY
from twin.core.results import Interval

UNKNOWN = "\N{EN DASH}"
_UNITS = {"_seconds": (" s", 1.0), "_ratio": ("%", 100.0), "_per_hour": ("/h", 1.0)}
_SHOWN_IN_SECONDS, _SHOWN_IN_MINUTES = 180, 600  # In between, a time has both.
_SPANS = (("d", DAY), ("h", 3600.0), ("min", 60.0), ("s", 1.0))


def number(value: float) -> str:
    """Format to about three figures, and never with an exponent where a person would not write one."""
    size = abs(value)
    if size >= 1e9 or 0 < size < 1e-4:
        return f"{value:.2e}"
    return _fixed(value, _places(size)) if size else "0"


def _places(size: float) -> int:
    return max(0, 2 - math.floor(math.log10(size)))


def _fixed(value: float, places: int) -> str:
    text = f"{value:z,.{places}f}"
    return text.rstrip("0").rstrip(".") if places else text


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: list[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else "".join(names)


def origin(corrected: bool) -> str:
    """Say whether a figure follows the twin's recalibration, or is the simulation's own."""
    return "corrected" if corrected else "simulated"


def percent(share: float) -> str:
    """Format a level or a limit as a percentage, without rounding it."""
    return f"{share * 100:.6g}%"


def likelihood(chance: float | None) -> str:
    """Format a probability, never as certain, since a simulation cannot tell that."""
    if chance is None:
        return UNKNOWN
    return "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"


def span(seconds: float) -> str:
    """Format a duration in the largest unit of which there are at least two."""
    unit, size = next((each for each in _SPANS if seconds >= 2 * each[1]), _SPANS[-1])
    return f"{round(seconds / size, 1 if seconds < 10 * size else None):g} {unit}"


def duration(seconds: float) -> str:
    """Format a measured time to about three figures: "38.2 s", "4 min 10 s", "18 min", "2 h 5 min"."""
    size = abs(seconds)
    if size < _SHOWN_IN_SECONDS:
        return f"{number(seconds)} s"
    if round(size) < _SHOWN_IN_MINUTES:
        parts = zip(divmod(round(size), 60), ("min", "s"), strict=True)
    elif round(size / 60) < 48 * 60:
        minutes = round(size / 60)
        parts = zip(divmod(minutes, 60) if minutes >= 100 else (0, minutes), ("h", "min"), strict=True)
    else:
        return f"{number(seconds / DAY)} d"
    return "-" * (seconds < 0) + " ".join(f"{count} {unit}" for count, unit in parts if count)


@dataclass(frozen=True)
class KpiFormat:
    """How a KPI is shown. Its unit comes from the ending of its name."""

    label: str
    unit: str = ""
    scale: float = 1.0

    @classmethod
    def of(cls, kpi: str) -> "KpiFormat":
        part, _, name = kpi.rpartition(".")
        ending = next((each for each in _UNITS if name.endswith(each) and name != each), "")
        # "Abandon" alone would not say what is measured.
        words = (name if ending == "_ratio" else name.removesuffix(ending)).replace("_", " ")
        label = words[:1].upper() + words[1:]
        return cls(f"{label} ({part})" if part else label, *_UNITS.get(ending, ()))

    @property
    def in_sentence(self) -> str:
        return self.label if self.label[:2].isupper() else self.label[:1].lower() + self.label[1:]

    @property
    def difference_unit(self) -> str:
        return " points" if self.unit == "%" else self.unit

    def value(self, value: float | None) -> str:
        if value is None:
            return UNKNOWN
        return duration(value) if self.unit == " s" else number(value * self.scale) + self.unit

    def interval(self, interval: Interval | None) -> str:
        """Format both ends to the same decimal place, and to as many as tell them apart."""
        if interval is None:
            return UNKNOWN
        lower, upper = (end * self.scale for end in interval)
        is_long = self.unit == " s" and max(abs(lower), abs(upper)) >= _SHOWN_IN_MINUTES
        if is_long and (duration(lower) != duration(upper) or lower == upper):
            return f"{duration(lower)} to {duration(upper)}"
        if not 1e-3 < upper - lower < 1e9:
            return f"{number(lower)} to {number(upper)}{self.unit}"
        places = max(_places(max(abs(lower), abs(upper))), _places(upper - lower) - 1)
        return f"{_fixed(lower, places)} to {_fixed(upper, places)}{self.unit}"

    def error(self, bias: float) -> str:
        return f"{self.difference(abs(bias))} too {'high' if bias > 0 else 'low'}"

    def difference(self, value: float) -> str:
        """Format a difference or a score. These stay in seconds for longer, to be compared down a column."""
        if self.unit == " s" and abs(value) >= _SHOWN_IN_MINUTES:
            return duration(value)
        return number(value * self.scale) + self.difference_unit


@dataclass(frozen=True)
class Clock:
    """Times in a twin's zone, with seconds only where its epochs need them."""

    zone: tzinfo
    epoch: float

    def time(self, time: float) -> str:
        return f"{datetime.fromtimestamp(time, self.zone):%H:%M{':%S' if self.epoch % 60 else ''}}"

    def date(self, time: float) -> str:
        local = datetime.fromtimestamp(time, self.zone)
        return f"{local.day} {local:%b %Y}"

    def full(self, time: float) -> str:
        return f"{self.date(time)}, {self.time(time)}"

    def near(self, time: float, now: float) -> str:
        """Format a time, with its date unless that is the day of `now`."""
        date, hour = self.date(time), self.time(time)
        return hour if date == self.date(now) else f"{hour} on {date.rpartition(' ')[0]}"

    def span(self, start: float, end: float, now: float) -> str:
        """Format "14:00 to 15:30". The end has a date only if it is past the midnight after the start."""
        same_day = self.date(start) == self.date(end - 1)
        return f"{self.near(start, now)} to {self.time(end) if same_day else self.near(end, start)}"

    def epoch_from(self, start: float) -> str:
        end = start + self.epoch
        return f"{self.full(start)} to {self.time(end) if self.epoch < DAY else self.full(end)}"

    def wall(self, time: float) -> float:
        """Return what the zone's clocks show, in seconds as if that were UTC. Charts know no zones."""
        offset = datetime.fromtimestamp(time, self.zone).utcoffset()
        return time + (offset.total_seconds() if offset else 0)
