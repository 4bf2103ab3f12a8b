"""Cron schedules as people type them, evaluated by APScheduler's trigger against snapshot time."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from zoneinfo import ZoneInfo

from apscheduler.triggers.cron import CronTrigger

_NICKNAMES = {
    "@hourly": "0 * * * *",
    "@daily": "0 0 * * *",
    "@midnight": "0 0 * * *",
    "@weekly": "0 0 * * 0",
    "@monthly": "0 0 1 * *",
    "@yearly": "0 0 1 1 *",
    "@annually": "0 0 1 1 *",
}
_WEEKDAYS = ("sun", "mon", "tue", "wed", "thu", "fri", "sat")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def _without_steps(field: str, least: int, most: int, names: tuple[str, ...] = ()) -> str:
    """Write each step out as a list. APScheduler ignores one after names, and refuses one such as */24."""

    def number(word: str) -> int:
        return names.index(word) + least if word in names else int(word)

    value, parts = "|".join((r"\d+", *names)), []
    for part in field.split(","):
        if "/" in part:
            found = re.fullmatch(rf"(?:\*|({value})(?:-({value}))?)/0*([1-9]\d*)", part)
            low, high = (number(found[1] or str(least)), number(found[2] or str(most))) if found else (1, 0)
            if not (found and least <= low <= high <= most):
                raise ValueError(f"{part!r} is not a range within {least}-{most} and a step")
            part = ",".join(map(str, range(low, high + 1, int(found[3]))))
        parts.append(part)
    return ",".join(parts)


def _weekday_names(field: str) -> str:
    """Turn cron's weekdays (Sunday is 0 or 7) into names, since APScheduler counts from Monday."""
    days: set[int] = set()
    for part in field.split(","):
        for number, name in enumerate(_WEEKDAYS):
            part = part.replace(name, str(number))
        found = re.fullmatch(r"(?:\*|([0-7])(?:-([0-7]))?)(?:/([1-7]))?", part)
        if not found:
            raise ValueError(f"{field!r} is not a day of the week")
        first, last, step = found.groups()
        low = int(first or 0)
        high = int(last) if last else low if first and not step else 7
        days.update(day % 7 for day in range(low, high + (8 if high < low else 1), int(step or 1)))
    return ",".join(_WEEKDAYS[day] for day in sorted(days))


@dataclass(frozen=True)
class Schedule:
    """A five-field cron line, a nickname such as "@daily", or "never"."""

    text: str

    @classmethod
    def parse(cls, text: object) -> "Schedule":
        schedule = cls(str(text).strip().lower())
        try:
            triggers = schedule._triggers
        except ValueError as error:
            raise ValueError(
                f"{text!r} is not a schedule ({error}); "
                'write "minute hour day month weekday", such as "0 3 * * *", or "never"'
            ) from None
        start = datetime(2000, 1, 1, tzinfo=UTC)
        if triggers and not any(trigger.get_next_fire_time(None, start) for trigger in triggers):
            raise ValueError(f'{text!r} names a day that does not exist; mend it, or write "never"')
        return schedule

    @property
    def never(self) -> bool:
        return self.text == "never"

    @cached_property
    def _triggers(self) -> list[CronTrigger]:
        if self.never:
            return []
        fields = _NICKNAMES.get(self.text, self.text).split()
        if len(fields) != 5:
            raise ValueError(f"it has {len(fields)} fields, not 5")
        minute, hour, day, month, weekday = fields
        weekdays = _weekday_names(weekday)
        # Cron fires on either day field when both are restricted; one trigger would demand both.
        either = not day.startswith("*") and not weekday.startswith("*")
        minute, hour = _without_steps(minute, 0, 59), _without_steps(hour, 0, 23)
        day, month = _without_steps(day, 1, 31), _without_steps(month, 1, 12, _MONTHS)
        return [
            CronTrigger(minute=minute, hour=hour, day=days, month=month, day_of_week=names, timezone=UTC)
            for days, names in ([(day, "*"), ("*", weekdays)] if either else [(day, weekdays)])
        ]

    def next_after(self, time: float, zone: ZoneInfo) -> float | None:
        """Return the first firing after `time`.

        The triggers follow the local clock. An hour that comes twice thus fires once, and a firing in an hour
        that is skipped comes an hour later on the clock.
        """
        face = datetime.fromtimestamp(time, zone).replace(tzinfo=UTC, fold=0)
        while self._triggers:
            after = face.replace(microsecond=1)
            face = min(fire for each in self._triggers if (fire := each.get_next_fire_time(None, after)))
            if (firing := face.replace(tzinfo=zone).timestamp()) > time:
                return firing
        return None
