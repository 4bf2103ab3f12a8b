"""When each row's call arrived, was answered and ended, from whichever times and durations a log gives."""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from twin.core.arrays import Flags, Floats
from twin.core.errors import InputError
from twin.ingest.logs.agent_names import is_machine, is_nobody, says_unanswered
from twin.ingest.logs.base import Columns, Vocabulary
from twin.reading.moments import HOUR, SECOND, Moments
from twin.reading.sheets import Sheet
from twin.reading.values import find_name
from twin.settings.importing import Import

log = logging.getLogger(__name__)

_OUTCOMES = ("answered", "abandoned")
_ANSWERED, _ABANDONED, _OTHER = range(3)
USUAL_OUTCOMES = {
    **dict.fromkeys(("answer", "agent", "connected", "completed", "handled", "served"), "answered"),
    **dict.fromkeys(("abandon", "no answer", "not answered", "unanswered", "missed", "hang"), "abandoned"),
    **dict.fromkeys(("busy", "failed", "congestion", "cancel", "cancelled", "canceled"), "abandoned"),
}
# They mean an outcome only in a column that is named for the answer, as in "Answered (Y/N)".
_YES, _NO = ("y", "yes", "true", "1"), ("n", "no", "false", "0")
# So many times in whole minutes are no coincidence.
_TELLING_ROWS = 30
# A Unix time plus a duration is exact only to a microsecond or so.
_ROUNDING = 1e-4
# One call in 86,400 does end at 0:00:00. It is believed of a call that was going on this near to midnight.
_NEAR_MIDNIGHT = HOUR

# What a row leaves open: how long its caller waited, or whether the end of the wait was an answer.
UNTIMED, MAYBE_ANSWERED = 1.0, 2.0


class CallTimes(NamedTuple):
    """Unix seconds for each row, NaN for what has not happened. `doubt` is NaN, UNTIMED or MAYBE_ANSWERED."""

    time: Floats
    started: Floats
    ended: Floats
    wrapped: Floats
    doubt: Floats


class TimeReader:
    """A reader of one sheet's times. `place` is that of the `import` settings, for messages."""

    def __init__(self, sheet: Sheet, columns: Columns, settings: Import, place: str) -> None:
        self._sheet, self._columns, self._settings, self._place = sheet, columns, settings, place
        self._start, self._end = columns.find(sheet, "started"), columns.find(sheet, "ended")
        self._has_wait, self._has_talk, has_total = (
            columns.find(sheet, role) is not None for role in ("wait", "talk", "duration")
        )
        lasts = has_total or (self._has_wait and self._has_talk)
        # Some systems stamp a row only as its call ends.
        self._counts_back = columns.find(sheet, "arrived") is None and self._end is not None and lasts
        self._arrival = columns.require(sheet, "ended" if self._counts_back else "arrived")
        # A total tells the end only where the wait and the talk do not.
        self._ends_by_total = has_total and self._end is None and not (self._has_wait and self._has_talk)
        has_end = self._end is not None or self._ends_by_total
        if self._start is None and not self._has_wait and not (has_end and self._has_talk):
            otherwise = ", the time in the queue in columns.wait, or the whole length in columns.duration"
            raise columns.missing(sheet, "started", otherwise)
        if not has_end and not self._has_talk:
            raise columns.missing(sheet, "ended", ", or the time with an agent in columns.talk")

    def read(self) -> CallTimes:
        sheet = self._sheet
        moments = sheet.moments(self._arrival, self._columns.find(sheet, "date"))
        arrived, started, ended = (self._counted_back if self._counts_back else self._stated_times)(moments)
        if (column := self._columns.find(sheet, "abandoned_at")) is not None:
            left = sheet.readings(self._later(column, moments)).not_before(arrived)
            ended = np.where(np.isnan(started) & np.isnan(ended), left, ended)
        outcomes = self._outcomes()
        needs_durations = self._start is None or self._end is None
        # Elsewhere a wait without an end may be that of a caller who is still there.
        unended = np.isnan(started) & np.isnan(ended) & ((outcomes == _ABANDONED) | (not sheet.growing))
        wait, talk = self._seconds("wait", unended | needs_durations), self._seconds("talk", needs_durations)
        patience = self._seconds("abandoned_after", True)
        wait = np.where((patience > 0) | np.isnan(wait), np.fmax(wait, patience), wait)
        if self._ends_by_total:
            ended = arrived + self._seconds("duration", True)
        lasted = np.where(np.isnan(talk), ended - (arrived + wait if self._start is None else started), talk)
        if self._start is None:
            started = arrived + wait if self._has_wait else ended - talk

        nameless, by_machine = self._agent_is(is_nobody), self._taken_by_machine()
        unanswered = self._shows_no_answer(talk, lasted.round(3), wait, nameless)
        given_up = (outcomes == _ABANDONED) | (np.isnan(outcomes) & unanswered) | by_machine
        given_up |= (lasted.round(3) >= 0) & (lasted.round(3) < self._settings.shortest_talk)
        given_up |= (patience > 0) & np.isnan(outcomes) & ~(lasted > 0)
        doubt = np.full(len(sheet), np.nan)
        if self._start is None:
            doubt[np.isnan(outcomes) & ~given_up & (started >= 0) & np.isnan(lasted)] = MAYBE_ANSWERED
            unknown_wait = ~given_up & np.isnan(started) & (talk > 0)
            started = np.where(unknown_wait, np.fmax(arrived, ended - talk), started)
            doubt[unknown_wait & np.isnan(ended)] = UNTIMED
        if self._end is None:
            ended = np.where(np.isnan(ended), started + talk, ended)
            if not self._ends_by_total:
                ended[given_up] = started[given_up]
        # An answer that is only the arrival written again does not end the wait.
        ended = np.where(by_machine & (started != arrived), np.fmin(started, ended), ended)
        started[given_up] = np.nan
        ended = self._with_ends_of_waits(arrived, started, ended, wait)
        untimed = given_up & np.isnan(ended)
        ended[untimed], doubt[untimed] = arrived[untimed], UNTIMED

        self._refuse_impossible(arrived, started, ended, outcomes == _ANSWERED, given_up)
        started = np.maximum(started, arrived)
        ended = np.maximum(ended, np.fmax(arrived, started))
        return CallTimes(arrived, started, ended, self._wrap_up_ends(moments, started, ended), doubt)

    def _seconds(self, role: str, rows: Flags | bool) -> Floats:
        """Read a duration in some rows. A column that is not needed is not read, whatever it holds."""
        column, only = self._columns.find(self._sheet, role), np.zeros(len(self._sheet), bool) | rows
        if column is None or not only.any():
            return np.full(len(self._sheet), np.nan)
        return self._sheet.seconds(column, only)

    def _agent_is(self, test: Callable[[str], bool]) -> Flags:
        column = self._columns.find(self._sheet, "agent")
        return np.zeros(len(self._sheet), bool) if column is None else self._sheet.where(column, test)

    def _taken_by_machine(self) -> Flags:
        listed = self._settings.nobody
        return self._agent_is(lambda word: is_machine(word) or find_name(word, listed) is not None)

    def _shows_no_answer(self, talk: Floats, lasted: Floats, wait: Floats, nameless: Flags) -> Flags:
        """Flag the rows whose agent or talk says that nobody answered. `lasted` is the talk by any means."""
        shown = self._agent_is(says_unanswered) | (talk == 0)
        if self._start is not None:
            return shown | (nameless & (lasted == 0))
        nameless = nameless | (self._columns.find(self._sheet, "agent") is None)
        return shown | (lasted == 0) | (nameless & ~(lasted > 0) & (wait >= 0))

    def _with_ends_of_waits(self, arrived: Floats, started: Floats, ended: Floats, wait: Floats) -> Floats:
        """Fill in when the callers left who were not answered, from their wait or their total."""
        unended = np.isnan(started) & np.isnan(ended)
        total = self._seconds("duration", unended & ~(wait > 0) & (self._end is None))
        return np.where(unended, arrived + np.fmax(wait, total), ended)

    def _refuse_impossible(
        self, arrived: Floats, started: Floats, ended: Floats, answered: Flags, given_up: Flags
    ) -> None:
        sheet = self._sheet

        def cell(row: int, *roles: str) -> str:
            columns = (self._columns.find(sheet, role) for role in roles)
            return sheet.cell(row, next(each for each in columns if each is not None))

        sheet.refuse(
            answered & ~given_up & np.isnan(started),
            lambda row: f"{cell(row, 'started', 'wait', 'talk')} does not say when the call was answered",
        )
        order = "is out of order; a call arrives, then is answered, then ends"
        sheet.refuse(ended < arrived - _ROUNDING, lambda row: f"{cell(row, 'ended', 'started')} {order}")
        sheet.refuse(started < arrived - _ROUNDING, lambda row: f"{cell(row, 'started', 'talk')} {order}")
        sheet.refuse(ended < started - _ROUNDING, lambda row: f"{cell(row, 'ended', 'duration')} {order}")

    def _stated_times(self, moments: Moments) -> tuple[Floats, Floats, Floats]:
        sheet = self._sheet
        moments, *later = self._without_zero_times(
            moments, self._later(self._start, moments), self._later(self._end, moments)
        )
        arrivals, starts, ends = (sheet.readings(each) for each in (moments, *later))
        self._check_precision(moments)
        arrived = sheet.in_order(arrivals)
        # A call that goes on past the hour that comes twice arrived in its second pass. Where the rows' order
        # shows the change, that is overruled only by a wait of over an hour, not by so long a call.
        deciding = np.fmin if (arrived > arrivals.first).any() else np.fmax
        arrived = np.where(deciding(starts.first, ends.first) >= arrivals.second, arrivals.second, arrived)
        sheet.refuse(
            np.isnan(arrived), lambda row: f"{sheet.cell(row, self._arrival)} is empty; a call needs it"
        )
        started = starts.not_before(arrived)
        return arrived, started, ends.not_before(np.fmax(arrived, started))

    def _counted_back(self, ends: Moments) -> tuple[Floats, Floats, Floats]:
        sheet = self._sheet
        self._check_precision(ends)
        ended, whole = sheet.in_order(sheet.readings(ends)), self._seconds("duration", True)
        sheet.refuse(
            np.isnan(ended), lambda row: f"{sheet.cell(row, self._arrival)} is empty; a call needs it"
        )
        parts = (np.nan_to_num(self._seconds(role, np.isnan(whole))) for role in ("wait", "talk"))
        arrived = ended - np.where(np.isnan(whole), sum(parts), whole)
        return arrived, sheet.readings(self._later(self._start, ends)).not_before(arrived), ended

    def _later(self, column: int | None, arrivals: Moments) -> Moments:
        if column is None:
            return Moments.none(len(self._sheet))
        return self._sheet.moments(column, after=arrivals, never=True)

    def _without_zero_times(
        self, arrivals: Moments, starts: Moments, ends: Moments
    ) -> tuple[Moments, Moments, Moments]:
        """Take out each 0:00:00 that stands for never, and keep those that can be midnight."""
        no_start, no_end = (each.at_midnight & (each.clock < arrivals.clock) for each in (starts, ends))
        zero_start, zero_end = (each.at_midnight & each.bare for each in (starts, ends))
        no_start |= zero_start & (
            zero_end | (ends.clock < starts.clock) | (starts.clock - arrivals.clock > _NEAR_MIDNIGHT)
        )
        starts = starts.without(no_start)
        no_end |= zero_end & (
            zero_start
            | (self._has_wait & ~starts.known & (self._start is not None))
            | (ends.clock - np.fmax(arrivals.clock, starts.clock) > _NEAR_MIDNIGHT)
        )
        # A call that was answered at once may never have joined the queue.
        direct = arrivals.at_midnight & arrivals.bare & (starts.clock - arrivals.clock > _NEAR_MIDNIGHT)
        arrivals = replace(arrivals, clock=np.where(direct, starts.clock, arrivals.clock))
        return arrivals, starts, ends.without(no_end)

    def _wrap_up_ends(self, arrivals: Moments, started: Floats, ended: Floats) -> Floats:
        moments = self._later(self._columns.find(self._sheet, "wrapped_up"), arrivals)
        moments = moments.without(moments.at_midnight & moments.bare)
        wrapped = self._sheet.readings(moments).not_before(ended)
        return np.where(~np.isnan(started) & (wrapped >= ended), wrapped, np.nan)

    def _check_precision(self, moments: Moments) -> None:
        """Refuse bare dates, which read as calls at midnight, and warn if a spreadsheet dropped seconds."""
        sheet, clocks = self._sheet, moments.clock[moments.known]
        if len(clocks) < _TELLING_ROWS or (clocks % (60 * SECOND)).any():
            return
        if moments.at_midnight[moments.known].all():
            raise InputError(
                f"{sheet.source}: {sheet.title(self._arrival)} has no times of day; name the column that has "
                f"them in {self._place}.columns.arrived, and this one in columns.date"
            )
        if (self._start is not None or self._end is not None) and not sheet.growing:
            log.warning(
                "%s: %s has no seconds, so waits are rounded to minutes; export them if you can",
                sheet.source,
                sheet.title(self._arrival),
            )

    def _outcomes(self) -> Floats:
        """Read the outcomes. In a log with the time of the answer, that settles an unknown word."""
        sheet, own = self._sheet, self._settings.outcomes
        if (column := self._columns.find(sheet, "outcome")) is None:
            return np.full(len(sheet), np.nan)
        words = dict(USUAL_OUTCOMES)
        if self._start is not None:
            # Such a word may tell how the talk went.
            del words["failed"], words["cancel"], words["cancelled"], words["canceled"], words["completed"]
        name = sheet.header.names[column].lower()
        if "answered" in name and "unanswered" not in name and "not" not in name:
            words |= dict.fromkeys(_YES, "answered") | dict.fromkeys(_NO, "abandoned")
        elif any(word in name for word in ("abandon", "missed", "answered")):
            words |= dict.fromkeys(_NO, "answered") | dict.fromkeys(_YES, "abandoned")
        usual = {word: each for word, each in words.items() if "*" not in own and not find_name(word, own)}
        vocabulary = Vocabulary(f"{self._place}.outcomes", {**own, **usual}, _OUTCOMES)
        return vocabulary.read(sheet, column, None if self._start is None else lambda _: _OTHER)
