"""Holidays, outages and maintenance windows."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from twin.core.sections import PositiveDuration, Section
from twin.settings.schedule import Schedule

_FORMS = (
    'write a day, "2026-12-25"; a span, { from = "2026-03-02T22:00", to = "2026-03-03T02:00" }; '
    'or a recurring window, { cron = "0 2 * * sun", lasting = "2h" }'
)


class _Recurring(Section):
    cron: str
    lasting: PositiveDuration


def _moment(given: object, *, whole_day: bool) -> datetime:
    """Read a time. A bare date means the start of that day or, with `whole_day`, its end."""
    try:
        text = given.isoformat() if isinstance(given, date) else str(given).strip()
        if len(text) > len("2026-12-25"):
            return datetime.fromisoformat(text)
        return datetime.combine(date.fromisoformat(text) + timedelta(days=whole_day), time())
    except ValueError:
        raise ValueError(f"{given!r} is not a date or a time; {_FORMS}") from None


def _seconds(moment: datetime, zone: ZoneInfo) -> float:
    return (moment if moment.tzinfo else moment.replace(tzinfo=zone)).timestamp()


class Exclusion(ABC):
    """One entry of `exclude`. Times with no offset are in the twin's zone."""

    @staticmethod
    def parse(given: object) -> "Exclusion":
        if isinstance(given, dict) and "cron" in given:
            recurring = _Recurring.model_validate(given)
            return _Window(Schedule.parse(recurring.cron), recurring.lasting)
        if isinstance(given, dict) and set(given) != {"from", "to"}:
            raise ValueError(f"the keys {', '.join(given)} do not make an exclusion; {_FORMS}")
        first, last = (given["from"], given["to"]) if isinstance(given, dict) else (given, given)
        span = _Span(_moment(first, whole_day=False), _moment(last, whole_day=True))
        if span.last.replace(tzinfo=None) <= span.first.replace(tzinfo=None):
            raise ValueError(f"{first} to {last} ends before it starts; {_FORMS}")
        return span

    @abstractmethod
    def overlaps(self, start: float, end: float, zone: ZoneInfo) -> bool: ...


@dataclass(frozen=True)
class _Span(Exclusion):
    first: datetime
    last: datetime

    def overlaps(self, start: float, end: float, zone: ZoneInfo) -> bool:
        return _seconds(self.first, zone) < end and start < _seconds(self.last, zone)


@dataclass(frozen=True)
class _Window(Exclusion):
    opens: Schedule
    lasting: float

    def overlaps(self, start: float, end: float, zone: ZoneInfo) -> bool:
        opening = self.opens.next_after(start - self.lasting, zone)
        return opening is not None and opening < end
