"""The times of a row that holds a whole operation: its arrival, its start and its finish."""

from collections.abc import Sequence

import numpy as np

from twin.core.arrays import Floats
from twin.ingest.logs.base import Columns
from twin.reading.moments import HOUR, Moments
from twin.reading.sheets import Sheet

# A time of day that is earlier than the row's first by more than any clock is wrong is on the next day.
_CLOCK_ERROR = HOUR


def operation_times(sheet: Sheet, columns: Columns) -> tuple[Floats, Floats, Floats]:
    """Read when each row's part arrived, was started and was finished. Any one of them will do."""
    arrival, start, finish, wait, service, whole = (
        columns.find(sheet, role)
        for role in ("arrived", "started", "finished", "wait", "service", "duration")
    )
    if finish is None and service is None and whole is None:
        raise columns.missing(sheet, "finished", ", or the operation's length in columns.service")
    own_dates = (None, columns.find(sheet, "started_date"), columns.find(sheet, "finished_date"))
    arrived, started, finished = _in_turn(
        sheet, (arrival, start, finish), columns.find(sheet, "date"), own_dates
    )
    if arrival is None and start is None:
        arrived, started = _counted_back(sheet, finished, wait, service, whole)
    elif finish is None and whole is not None:
        finished = np.fmin(arrived, started) + sheet.seconds(whole)
    if start is None and arrival is not None and wait is not None:
        started = arrived + sheet.seconds(wait)
    if finish is None and whole is None and service is not None:
        finished = (arrived if start is None and wait is None else started) + sheet.seconds(service)
    if start is None and arrival is not None and wait is None:
        if service is None or (finish is None and whole is None):
            # With no more than an admission to a ward, say, a part is served as it arrives.
            arrived, started = started, arrived
        else:
            started = np.maximum(finished - sheet.seconds(service), arrived)
    sheet.refuse(
        np.isnan(np.fmin(np.fmin(arrived, started), finished)), lambda _: "has no time; a row needs one"
    )
    sheet.refuse(
        (started < arrived) | (finished < np.fmax(arrived, started)),
        lambda _: "is out of order; a part arrives, then is started, then is finished",
    )
    return arrived, started, finished


def _counted_back(sheet: Sheet, finished: Floats, *columns: int | None) -> tuple[Floats, Floats]:
    """Work out the arrival and the start from the finish and whichever durations there are."""
    unknown = np.full(len(sheet), np.nan)
    wait, service, whole = (unknown if each is None else sheet.seconds(each) for each in columns)
    started = finished - np.where(np.isnan(service), whole - np.nan_to_num(wait), service)
    return started - np.where(np.isnan(wait), whole - service, wait), started


def _in_turn(
    sheet: Sheet, columns: Sequence[int | None], dates: int | None, own_dates: Sequence[int | None]
) -> list[Floats]:
    """Read columns of which each follows those before it, as Unix times. NaN is what did not happen."""
    first, latest = None, np.full(len(sheet), np.nan)
    times, zeros = np.full((len(columns), len(sheet)), np.nan), np.zeros((len(columns), len(sheet)), bool)
    for index, column in enumerate(columns):
        if column is None:
            continue
        if (own := own_dates[index]) is None:
            moments = _moments(sheet, column, dates, first)
        else:
            moments = sheet.moments(column, own, never=True)
        readings = sheet.readings(moments)
        times[index] = sheet.in_order(readings) if first is None else readings.not_before(latest)
        zeros[index], latest = (
            moments.bare & moments.at_midnight & (own is None),
            np.fmax(latest, times[index]),
        )
        first = first or moments
    # 0:00:00 stands for never where midnight is out of order, or makes the row far longer than the others.
    without = np.where(zeros, np.nan, times)
    too_long = _spans(times) - _spans(without) > max(2 * _spans(without).max(initial=0.0), 3600.0)
    out_of_order = (times < np.fmax.accumulate(times)).any(axis=0)
    return list(np.where(too_long | out_of_order, without, times))


def _spans(times: Floats) -> Floats:
    return np.nan_to_num(np.fmax.reduce(times) - np.fmin.reduce(times))


def _moments(sheet: Sheet, column: int, dates: int | None, first: Moments | None) -> Moments:
    moments = sheet.moments(column, dates, after=first if dates is None else None, never=True)
    if first is None:
        return moments
    return moments.a_day_later(moments.bare & (first.clock - moments.clock > _CLOCK_ERROR))
