"""Dates and times in their usual spellings.

Each parser raises ValueError with a phrase that reads on from the value, such as "is not a time".
"""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import lru_cache

from connectors.cells import AmbiguousError, parse_number

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_NAIVE_EPOCH = datetime(1970, 1, 1)
_LATEST = (datetime(2200, 1, 1, tzinfo=UTC) - _EPOCH).total_seconds()
# As seconds this would be the year 5138, and as milliseconds it is 1973.
_MILLISECONDS_FROM = 1e11
LONGEST_TIME = 80
_NOT_A_TIME = "is not a time; write it like 2026-03-02T09:30:00Z, or as Unix seconds or milliseconds"
_OUT_OF_RANGE = "is not between 1970 and 2200; write ISO 8601, or Unix seconds or milliseconds"

_MONTHS = "january february march april may june july august september october november december"
_CLOCK = (
    r"(?P<hour>\d\d?)(?P<mark>[:.])(?P<minute>[0-5]\d)(?:(?P=mark)(?P<second>[0-5]\d(?:[.,]\d+)?))?"
    r" ?(?:(?P<half>[ap])\.? ?m\.?)?"
    r" ?(?P<utc>z|utc|gmt)? ?(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>[0-5]\d)?)?"
)
_TIME_OF_DAY = re.compile(_CLOCK, re.IGNORECASE)
_DATE_AND_TIME = re.compile(
    rf"(?P<date>.{{6,}}?)(?:,? (?:at |- )?|[t_:]|(?<=^\d{{4}}-\d\d-\d\d)-){_CLOCK}(?P<year> \d{{4}})?"
)
_NUMERIC_DATE = re.compile(r"(\d{1,4})([-/. ]) ?(\d\d?)\2 ?(\d{1,4})\.?")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_COMPACT = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)(\d{4}|\d{6}|)")
_NUMBER = re.compile(r"[+-]?\d+(?:[.,]\d*)?(?:[eE]\+?\d+)?")
_ZONE_NAME = re.compile(r"(Z|[+-]\d\d:\d\d)\[[\w/+-]+\]$")
# What programs write for a time that never came: the zero or the end of their calendar, or dashes.
_NEVER = re.compile(
    r"(?:(?:0001|1601|1753|1900|1970)[-/.]0?1[-/.]0?1|0?1[-/.]0?1[-/.](?:0001|1601|1753|1900|1970)"
    r"|(?:1899|1969|9999)[-/.]12[-/.]3[01]|(?:12[-/.]3[01]|3[01][-/.]12)[-/.](?:1899|1969|9999)"
    r"|0+[-/.]0+[-/.]0+|0?1?[-/.]?0?0[-/.]0?1?[-/.]?1900)(?:[T ].*)?|0+(?:[.,]0*)?|-1|[-_:/. ]+|never"
    r"|no[ _]?answer|(?:not[ _]?|un)(?:answered|connected|started|finished)|missed|abandoned",
    re.IGNORECASE,
)
_DIGITS_DATE = re.compile(r"(\d\d)(\d\d)(\d\d|(?:19|20)\d\d)")
_DIGITS_TIME = re.compile(r"(\d{6}|\d{8})[ T_-]?([0-2]\d)([0-5]\d)([0-5]\d)")
_DIGITS_CLOCK = re.compile(r"([01]\d|2[0-3])([0-5]\d)([0-5]\d)")
_DOTTED_CLOCK = re.compile(r"(?:[01]?\d|2[0-3])\.[0-5]\d\.[0-5]\d")
# A spreadsheet's time of day with no format.
_SHARE_OF_A_DAY = re.compile(r"0[.,]\d+")
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:|$)|\d{8}T")


def from_unix(number: float) -> float:
    """Convert Unix seconds or milliseconds to seconds."""
    if not 0 <= number < _LATEST * 1000 or _LATEST <= number < _MILLISECONDS_FROM:
        raise ValueError(_OUT_OF_RANGE)
    return number / 1000 if number >= _MILLISECONDS_FROM else float(number)


def is_time_of_day(text: str) -> bool:
    return ":" in text[:3] and _TIME_OF_DAY.fullmatch(" ".join(text.split())) is not None


def with_colons(texts: Sequence[str]) -> list[str] | None:
    """Rewrite a column of times of day like 093000, 0930, 09.30.00 or 0.3958. None if it holds others."""
    given = [text for text in texts if text[:1].isdigit() and text != "0"]
    if given and all(map(_DOTTED_CLOCK.fullmatch, given)):
        return [text.replace(".", ":") for text in texts]
    if given and all(map(_SHARE_OF_A_DAY.fullmatch, given)):
        shares = {text: float(text.replace(",", ".")) for text in (*given, "0")}
        spelt = {
            text: str(timedelta(seconds=round(share * 86_400) % 86_400)) for text, share in shares.items()
        }
        return [spelt.get(text, text) for text in texts]
    widths = set(map(len, given))
    # A spreadsheet drops the leading zeros. Without seconds, so few digits could then be anything.
    if not given or not all(map(str.isdigit, given)) or (max(widths) < len("93000") and widths != {4}):
        return None
    clocks = {
        text: _DIGITS_CLOCK.fullmatch(f"{text}00" if widths == {4} else text.zfill(6)) for text in given
    }
    written = {text: ":".join(found.groups()) for text, found in clocks.items() if found}
    # Of counts of seconds, about a third would pass for times.
    if len(written) < 0.9 * len(clocks):
        return None
    return ["00:00:00" if text == "0" else written.get(text, text) for text in texts]


def with_marks(text: str) -> str:
    """Rewrite a time like 990501 093000 as 990501 09:30:00. Any other text is returned as it is."""
    found = _DIGITS_TIME.fullmatch(text)
    # Twelve digits from 19 or 20 on may as well be a year of four digits, and no seconds.
    if not found or _COMPACT.fullmatch(text):
        return text
    return f"{found[1]} {':'.join(found.groups()[1:])}"


def means_never(text: str) -> bool:
    """Tell whether a cell holds a stand-in for no time, such as 0, 1900-01-01 or --:--."""
    return _NEVER.fullmatch(text) is not None


def looks_like_time(text: str) -> bool:
    """Tell whether a cell holds a date, with or without a time of day, or a Unix time from 2001 to 2033."""
    if len(text) > LONGEST_TIME or not any(map(str.isdigit, text)):
        return False
    text = text if text.isdigit() else with_marks(text)
    if _NUMBER.fullmatch(text) and not _COMPACT.fullmatch(text):
        return re.fullmatch(r"1\d{9}(?:\d{3})?(?:[.,]\d*)?", text) is not None
    try:
        parse_time(text)
    except ValueError as error:
        return isinstance(error, AmbiguousError)
    return True


def _day(year: str, month: str | int, day: str) -> date | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    century = 0 if len(year) == 4 else 1900 if int(year) >= 70 else 2000
    try:
        return date(century + int(year), int(month), int(day))
    except ValueError:
        return None


def _named_month(text: str) -> date | None:
    words = re.findall(r"[^\W\d]+", re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", text))
    numbers = re.findall(r"\d+", text)
    if len(words) != 1 or len(words[0]) < 3 or len(numbers) != 2:
        return None
    day, year = sorted(numbers, key=lambda number: len(number) == 4)
    months = [index for index, name in enumerate(_MONTHS.split(), 1) if name.startswith(words[0])]
    return _day(year, months[0], day) if months else None


@lru_cache(maxsize=4096)
def _readings(text: str) -> dict[str, date]:
    """List the days that a date can mean, by order. The key is "" where its form leaves no choice."""
    text = _WEEKDAY.sub("", text)
    if _COMPACT.fullmatch(text) and len(text) == len("20260302"):
        days = {"": _day(text[:4], text[4:6], text[6:])}
    elif found := _DIGITS_DATE.fullmatch(text):
        return _readings("/".join(found.groups()))
    elif not (found := _NUMERIC_DATE.fullmatch(text)):
        days = {"": _named_month(text)}
    elif len(found[1]) == 4:
        days = {"": _day(found[1], found[3], found[4])}
    else:
        first, _, second, third = found.groups()
        days = {
            "dmy": _day(third, second, first),
            "mdy": _day(third, first, second),
            "ymd": _day(first, second, third),
        }
    return {order: day for order, day in days.items() if day}


def _split(text: str) -> tuple[str, re.Match[str] | None]:
    """Split a text into the date and, if there is one, the time of day."""
    text = " ".join(text.lower().split())
    found = _DATE_AND_TIME.fullmatch(text)
    return (found["date"] + (found["year"] or ""), found) if found else (text, None)


def infer_date_order(cells: Iterable[str]) -> str | None:
    """Find the one order that fits every date of a file, or None. Raises AmbiguousError if none fits all."""
    spelt = (cell for cell in set(cells) if len(cell) <= LONGEST_TIME and not _NUMBER.fullmatch(cell))
    dates = {_split(cell)[0] for cell in spelt if not _ISO.match(cell)}
    open_dates = {text: days for text in sorted(dates) if (days := _readings(text)) and "" not in days}
    if not open_dates:
        return None
    spans = {
        order: max(fits) - min(fits)
        for order in ("dmy", "mdy", "ymd")
        if len(fits := [each[order] for each in open_dates.values() if order in each]) == len(open_dates)
    }
    if not spans:
        examples = {tuple(days): text for text, days in open_dates.items()}
        shown = " and ".join(repr(examples[orders]) for orders in sorted(examples, key=len)[:2])
        raise AmbiguousError(f"dates such as {shown} are in different orders", "date_order", ("dmy", "mdy"))
    # The likes of 260325 are mostly year first, and in the other orders a log's days scatter over years.
    if all(map(str.isdigit, open_dates)) and spans.get("ymd", timedelta.max) < min(
        (span for order, span in spans.items() if order != "ymd"), default=timedelta.max
    ):
        return "ymd"
    # Most dates with a two-digit year can be read year first, but then they scatter over decades.
    if "ymd" in spans and spans["ymd"] > min(spans.values()):
        del spans["ymd"]
    # Dates with dots are written day first wherever they are in use.
    if "dmy" in spans and "ymd" not in spans and all("." in text for text in open_dates):
        return "dmy"
    return next(iter(spans)) if len(spans) == 1 else None


def _choose_day(text: str, order: str | None) -> date:
    days = _readings(text)
    if not days:
        raise ValueError(_NOT_A_TIME)
    if "" in days:
        return days[""]
    if order is None and len(set(days.values())) > 1:
        meanings = " or ".join(f"{day.day} {day:%B %Y}" for day in dict.fromkeys(days.values()))
        raise AmbiguousError(f"could be {meanings}", "date_order", days)
    if order is not None and order not in days:
        raise ValueError(f'is not a date in the order "{order}"')
    return days[order or next(iter(days))]


def _at(day: date, clock: re.Match[str]) -> datetime:
    hour = int(clock["hour"])
    if hour > (12 if clock["half"] else 24):
        raise ValueError(_NOT_A_TIME)
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] == "p" else 0)
    zone = UTC if clock["utc"] else None
    if clock["sign"]:
        offset = timedelta(hours=int(clock["hours"]), minutes=int(clock["minutes"] or 0))
        if offset.days:
            raise ValueError(_NOT_A_TIME)
        zone = timezone(offset if clock["sign"] == "+" else -offset)
    seconds = hour * 3600 + int(clock["minute"]) * 60 + float((clock["second"] or "0").replace(",", "."))
    return datetime(day.year, day.month, day.day, tzinfo=zone) + timedelta(seconds=seconds)


# The spans in one message begin and end at the same few times.
@lru_cache(maxsize=64)
def _parse(text: str, order: str | None) -> datetime:
    if _ISO.match(text):
        with suppress(ValueError):
            # Java adds the zone's name in brackets after the offset.
            return datetime.fromisoformat(_ZONE_NAME.sub(r"\1", text) if text.endswith("]") else text)
    if found := _COMPACT.fullmatch(text):
        with suppress(ValueError):
            return datetime.fromisoformat(f"{found[1]}T{found[2] or '00'}")
    if _NUMBER.fullmatch(text):
        if re.search(r"[eE]", text) and len(text) < len("1.772443800E+9"):
            raise ValueError("has lost digits, as in a narrow spreadsheet column; export it in full")
        return _EPOCH + timedelta(seconds=from_unix(parse_number(text, ".")))
    day_text, clock = _split(text)
    day = _choose_day(day_text, order)
    return _at(day, clock) if clock else datetime(day.year, day.month, day.day)


def parse_time(text: str, order: str | None = None) -> datetime:
    """Parse a time. It has no zone unless the text has an offset or is a Unix time.

    `order` is "dmy", "mdy" or "ymd", for dates that do not begin with a four-digit year.
    """
    if len(text) > LONGEST_TIME:
        raise ValueError(_NOT_A_TIME)
    try:
        moment = _parse(text, order)
    except OverflowError:
        raise ValueError(_OUT_OF_RANGE) from None
    if not 1970 <= moment.year < 2200:
        raise ValueError(_OUT_OF_RANGE)
    return moment


def zone_offsets(moment: datetime, zone: tzinfo) -> tuple[float, float]:
    """Return a zone's offset in seconds at a clock's reading: before a change of the clocks, and after it."""
    before, after = (zone.utcoffset(moment.replace(fold=fold)) or timedelta() for fold in (0, 1))
    return before.total_seconds(), after.total_seconds()


def instants(moment: datetime, zone: tzinfo) -> tuple[float, float]:
    """Return the earlier and the later Unix time that a clock's reading can mean.

    They differ only in the hour that comes twice when clocks go back. A reading in the hour that is
    skipped is taken from a clock that has not yet been put forward.
    """
    if moment.tzinfo:
        return (time := moment.timestamp()), time
    naive = (moment - _NAIVE_EPOCH).total_seconds()
    before, after = zone_offsets(moment, zone)
    return naive - before, naive - min(before, after)
