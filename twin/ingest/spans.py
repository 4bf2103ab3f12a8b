"""Read the `start` and `end` of rows that are spans of time, such as shifts."""

import numpy as np

from connectors.times import is_time_of_day
from twin.core.arrays import Floats
from twin.reading.moments import DAY, HOUR, Moments
from twin.reading.sheets import Sheet

COLUMNS = ("date", "start", "end")
# From 22:00 to 06:00 is a night shift. From 17:00 to 09:00 is more likely a day's, the wrong way round.
_LONGEST_NIGHT = 16 * HOUR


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
        undated & sheet.where(start, is_time_of_day),
        lambda row: f"{sheet.cell(row, start)} has no date; add it, there or in a column 'date'",
    )
    began = sheet.moments(start, dates)
    ended = _overnight(began, sheet.moments(end, dates, began))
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


def _overnight(starts: Moments, ends: Moments) -> Moments:
    """Move each end that was written with no date to the next day, if that makes a likely span."""
    length = ends.clock - starts.clock
    return ends.a_day_later(ends.bare & (length <= 0) & (ends.at_midnight | (length + DAY < _LONGEST_NIGHT)))


def _refuse_blanks(sheet: Sheet, column: int) -> None:
    sheet.refuse(
        sheet.blanks(column), lambda row: f"{sheet.cell(row, column)} is no time; give one, or remove the row"
    )
