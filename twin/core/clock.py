"""Read and write times and durations. Inside the program both are seconds, a time being Unix time."""

import re
from datetime import UTC, datetime, timedelta, tzinfo

DAY = 86_400.0
_UNITS = {"d": DAY, "h": 3600.0, "m": 60.0, "s": 1.0, "ms": 0.001}
_PART = r"(\d+(?:\.\d+)?)\s*(ms|[dhms])\s*"


def iso(time: float) -> str:
    """Format a time as ISO 8601 in UTC, such as 2026-03-02T09:30:00Z."""
    return datetime.fromtimestamp(time, UTC).isoformat().replace("+00:00", "Z")


def time_of_day(time: float, zone: tzinfo) -> int:
    """Return the whole seconds since midnight, as the local clock shows them."""
    clock = datetime.fromtimestamp(time, zone)
    return clock.hour * 3600 + clock.minute * 60 + clock.second


def midnight(time: float, zone: tzinfo, days_on: int = 0) -> float:
    """Return when the local day of `time` began, or when one so many days later will."""
    day = datetime.fromtimestamp(time, zone).date() + timedelta(days=days_on)
    return datetime.combine(day, datetime.min.time(), zone).timestamp()


def parse_duration(value: object) -> float:
    """Read a duration as seconds, from a number or from text such as "30m" or "1h30m"."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, str) and re.fullmatch(f"(?:{_PART})+", text := value.strip().lower()):
        return sum(float(number) * _UNITS[unit] for number, unit in re.findall(_PART, text))
    raise ValueError(f'{value!r} is not a duration; write it like "20s", "30m", "2h" or "7d"')
