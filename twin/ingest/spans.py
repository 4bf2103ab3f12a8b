"""Read the `start` and `end` of rows that are spans of time, such as shifts."""

from datetime import datetime, timedelta

import numpy as np

from connectors.times import is_time_of_day
from twin.core.arrays import Floats
from twin.reading.sheets import Sheet

COLUMNS = ("date", "start", "end")
# From 22:00 to 06:00 is a night shift. From 17:00 to 09:00 is more likely a day's, the wrong way round.
_LONGEST_NIGHT = timedelta(hours=16)


def read_spans(sheet: Sheet, mend: str, *, open_ended: bool = False) -> tuple[Floats, Floats]:
    """Return each row's start and end in Unix seconds, and refuse the rows that have no proper span.

    With `open_ended`, an empty end is infinity and a span may have no length. `mend` says which columns
    the file should have.
    """
    start, end = (_column(sheet, name, mend) for name in ("start", "end"))
    dates = sheet.find("date")
    for column in (start,) if open_ended else (start, end):
        _refuse_blanks(sheet, column)
    undated = np.ones(len(sheet), bool) if dates is None else sheet.blanks(dates)
    sheet.refuse(
        undated & np.array([is_time_of_day(text) for text in sheet.texts(start)], bool),
        lambda row: f"{sheet.cell(row, start)} has no date; add it, there or in a column 'date'",
    )
    began = sheet.moments(start, dates)
    ended = [
        _overnight(first, last) if first and last and is_time_of_day(text) else last
        for first, last, text in zip(began, sheet.moments(end, dates, began), sheet.texts(end), strict=True)
    ]
    # A log's order shows which pass of the hour that comes twice is meant. A plan's does not.
    starts = sheet.in_order(sheet.readings(began)) if open_ended else sheet.readings(began).first
    ends = sheet.readings(ended).not_before(starts)
    sheet.refuse(
        ends < starts if open_ended else ends <= starts,
        lambda row: f"{sheet.cell(row, end)} is not after the start; correct it, or give the end's own date",
    )
    return starts, np.where(np.isnan(ends), np.inf, ends)


def _column(sheet: Sheet, name: str, mend: str) -> int:
    if (column := sheet.find(name)) is None:
        raise sheet.no_column(name, mend)
    return column


def _overnight(start: datetime, end: datetime) -> datetime:
    """Move an end that was written with no date to the next day, if that makes a likely span."""
    length = end.replace(tzinfo=None) - start.replace(tzinfo=None)
    day, at_midnight = timedelta(days=1), end.time() == datetime.min.time()
    return end + day if length <= timedelta() and (at_midnight or length + day < _LONGEST_NIGHT) else end


def _refuse_blanks(sheet: Sheet, column: int) -> None:
    sheet.refuse(
        sheet.blanks(column), lambda row: f"{sheet.cell(row, column)} is no time; give one, or remove the row"
    )
