"""How a log writes its dates, and the time zone that it suggests."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from connectors.cells import AmbiguousError
from connectors.times import infer_date_order, parse_time
from twin.core.arrays import Floats
from twin.core.errors import InputError
from twin.core.wording import listed
from twin.ingest.survey.columns import DIGITS_DATE, Column, columns_of
from twin.ingest.survey.draft import Draft
from twin.ingest.survey.logs import Logs
from twin.reading.moments import SECOND, stems_of
from twin.reading.sheets import spelt_out

_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_OPEN_DATE = re.compile(r"(?:[^\W\d]+\.?,? )?(?:\d\d?([-/. ]) ?\d\d?\1 ?\d{2,4}\.?|\d{6}|\d{8})(?:[ ,T_].*)?")
# In the wrong order, days that follow each other lie a month apart.
_SCATTERED = 5
# Many zones share their offsets. Those of most people are tried first.
_USUAL_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York", "America/Chicago"),
    *("America/Denver", "America/Los_Angeles", "America/Sao_Paulo", "Asia/Kolkata", "Asia/Shanghai"),
    *("Asia/Tokyo", "Australia/Sydney"),
)


def find_date_order(logs: Logs, draft: Draft) -> None:
    """Settle the order of dates like 03/04/2026, from all the files. Raises InputError if nothing does."""
    if draft.get("files.date_order"):
        return
    columns = columns_of(logs.sample, draft.reading())
    for column in columns:
        is_digits = column.mostly(DIGITS_DATE)
        if is_digits and (column.hints & {"id", "number"} or not any(each.is_clock for each in columns)):
            continue
        if not column.mostly(_OPEN_DATE) or ("personal" in column.hints and ":" not in "".join(column.texts)):
            continue
        if len(_days_by_order(_stems(column.texts))) > 0 and _settle(column, logs, draft):
            return


def _stems(texts: Iterable[str]) -> list[str]:
    stems = stems_of([text for text in spelt_out(list(texts)) if _OPEN_DATE.fullmatch(text)])[0]
    return [f"{stem} 00:00" if DIGITS_DATE.fullmatch(stem) else stem for stem in stems]


def _days_by_order(stems: list[str]) -> dict[str, list[int]]:
    """List the days that the dates mean in each order that fits them all."""
    found = {}
    for order in _ORDERS:
        with suppress(ValueError):
            found[order] = [parse_time(stem, order).toordinal() for stem in stems]
    return found


def _settle(column: Column, logs: Logs, draft: Draft) -> bool:
    stems = _stems(logs.words(column.name))
    days = _days_by_order(stems)
    if len(days) == len(_ORDERS) and days["dmy"] == days["mdy"] == days["ymd"]:
        return False
    with suppress(AmbiguousError):
        if order := infer_date_order(stems):
            draft.put("files.date_order", order, _ORDERS[order])
            return True
    spans = {order: max(each) - min(each) for order, each in days.items()}
    likely = [order for order in spans if spans[order] <= _SCATTERED * min(spans.values())]
    if column.mostly(DIGITS_DATE) and "ymd" in likely:
        draft.guess("files.date_order", "ymd", "dates of six digits mostly begin with the year")
    elif len(likely) == 1:
        draft.guess("files.date_order", likely[0], f"{_ORDERS[likely[0]]}, since the days then lie together")
    elif likely:
        raise InputError(
            f"{logs.sample.source}: the dates in column {column.name!r} could be "
            f"{listed([_ORDERS[each] for each in likely]).replace(' and ', ' or ')}; say which with "
            + " or ".join(f"--set files.date_order={each}" for each in likely)
        )
    return bool(likely)


def find_zone(column: Column | None, draft: Draft) -> None:
    """Guess the twin's zone from the offsets of a column of times, and the log's from its header."""
    moments = column.moments if column else None
    if column and "utc" in column.hints:
        draft.guess("import.timezone", "UTC", "the log's own zone, from the header")
    zone, why = "UTC", "the log does not say; set yours before going live"
    if moments is not None and (stated := ~np.isnan(moments.offset) & moments.known).any():
        why = "the log's times are in UTC; set yours, for local days and hours"
        if moments.offset[stated].any():
            offsets = moments.offset[stated] / SECOND
            zone = _zone_with(moments.clock[stated] / SECOND - offsets, offsets)
            why = "one of the zones that have the log's offsets"
    draft.guess("timezone", zone, why)
    if ("timezone",) not in draft.given:
        draft.report("time zone", f"{zone}, a guess; set yours with --timezone")


def _zone_with(times: Floats, offsets: Floats) -> str:
    step = len(times) // 50 + 1
    pairs = list(zip(times[::step].tolist(), offsets[::step].tolist(), strict=True))

    def fits(name: str) -> bool:
        found = (datetime.fromtimestamp(time, ZoneInfo(name)).utcoffset() for time, _ in pairs)
        return [(each and each.total_seconds()) or 0.0 for each in found] == [offset for _, offset in pairs]

    others = sorted(name for name in available_timezones() if "/" in name)
    return next(filter(fits, (*_USUAL_ZONES, *others)), "UTC")
