"""Which columns say when a row arrived, was served and ended.

Every assignment of columns to these roles is tried on the sample. One is possible if nearly every row then
arrives, is served and ends in that order. Among those, points are given for headers and for what real queues
are like: a header counts for three, and one piece of evidence from the values for one or two.
"""

import shlex
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from twin.core.arrays import Flags, Floats
from twin.core.errors import InputError
from twin.ingest.survey.candidates import (
    LENGTH_ROLES,
    TIME_ROLES,
    assignments,
    header_points,
    length_points,
    may_be_a_length,
)
from twin.ingest.survey.columns import MOST, NUMBER, Column, Sample
from twin.ingest.survey.people import agent_column, clashes
from twin.ingest.survey.words import outcome_of

_ROWS, _FINALISTS, _MOST_OUTCOMES = 2000, 30, 8
# Readings within so many points are equally likely.
_TIE = 0.25
# Two columns that a phone system rounds apart can differ by so many seconds.
_ROUNDING = 2.0


@dataclass(frozen=True)
class Spans:
    """One reading of the sample. `talk` is 0 for a row that was not served, and NaN is not known."""

    roles: Mapping[str, Column]
    arrived: Floats
    wait: Floats
    talk: Floats
    points: float = 0.0

    @property
    def shows_waits(self) -> bool:
        return len(self.roles) > 2

    @property
    def stamp(self) -> Column:
        """The column of the arrival or, in a log that has none, of the end."""
        return self.roles.get("arrived") or self.roles["ended"]

    @property
    def unserved(self) -> Flags:
        return self.talk == 0

    @property
    def started(self) -> Floats:
        return np.where(self.unserved, np.nan, self.arrived + self.wait)

    def is_like(self, other: "Spans") -> bool:
        apart = np.fmax(abs(self.wait - other.wait), abs(self.talk - other.talk)) > _ROUNDING
        return bool((apart | (abs(self.arrived - other.arrived) > _ROUNDING)).mean() <= 1 - MOST)


def find_spans(sample: Sample, given: Mapping[str, str]) -> list[Spans]:
    """Return the best reading and any that differ and are as likely, or none if the sample allows none."""
    fixed = {
        role: sample.named(name) for role, name in given.items() if name and role in TIME_ROLES + LENGTH_ROLES
    }
    barred = {role for role, name in given.items() if not name}
    trial = _Trial(sample)
    possible = [
        each
        for roles in assignments(sample, fixed)
        if not barred & roles.keys() and (each := trial.rated(roles))
    ]
    finalists = sorted(possible, key=lambda each: -each.points)[:_FINALISTS]
    ranked = sorted(map(trial.with_agents, finalists), key=lambda each: -each.points)
    tied: list[Spans] = []
    for each in ranked:
        if each.points >= ranked[0].points - _TIE and not any(map(each.is_like, tied)):
            tied.append(each)
    return [_Trial(sample, None).spans(each.roles) for each in tied]


def undecided(sample: Sample, readings: list[Spans]) -> InputError:
    """Ask for the flags that choose between readings."""
    roles = dict.fromkeys(role for each in readings for role in each.roles)
    differing = [role for role in roles if len({each.roles.get(role) for each in readings}) > 1]
    choices = (" ".join(_flag(role, each.roles.get(role)) for role in differing) for each in readings[:4])
    return InputError(
        f"{sample.source}: its columns have readings that are equally likely; run again with one of:\n  "
        + "\n  ".join(choices)
    )


def _flag(role: str, column: Column | None) -> str:
    name = column.name if column else ""
    return f"--set {shlex.quote(f'import.columns.{role}={name}')}"


class _Trial:
    """The rating of readings on the first `rows` of a sample."""

    def __init__(self, sample: Sample, rows: int | None = _ROWS) -> None:
        self._sample, self._rows = sample, slice(rows)
        self._clocks: dict[tuple[Column, Column | None], Floats] = {}
        self._marks = [each[self._rows] for column in sample.labels for each in _marks_of_giving_up(column)]

    def _clock(self, column: Column, first: Column | None) -> Floats:
        if (column, first) not in self._clocks:
            self._clocks[column, first] = self._sample.clock(column, first)[self._rows]
        return self._clocks[column, first]

    def spans(self, roles: Mapping[str, Column]) -> Spans:
        if "arrived" not in roles:
            lengths = {role: column for role, column in roles.items() if role != "ended"}
            later = self.spans({"arrived": roles["ended"], **lengths})
            arrived = later.arrived - np.nan_to_num(later.wait) - np.nan_to_num(later.talk)
            return replace(later, roles=roles, arrived=arrived)
        arrived, since = self._clock(roles["arrived"], None), {}
        for role, column in roles.items():
            if role in ("started", "ended"):
                since[role] = self._clock(column, roles["arrived"]) - arrived
            elif role != "arrived":
                if column.seconds is None:
                    raise InputError(f"--set: column {column.name!r} holds no durations; name another")
                since[role] = column.seconds[self._rows]
        unknown = np.full(len(arrived), np.nan)
        whole, talk = since.get("ended", since.get("duration", unknown)), since.get("talk")
        if len(since) == 1:
            return Spans(roles, arrived, np.zeros(len(arrived)), whole)
        if "started" in since:
            served, talk = ~np.isnan(since["started"]), whole - since["started"] if talk is None else talk
            wait = np.where(
                served, since["started"], np.where(np.isnan(whole), since.get("wait", unknown), whole)
            )
            return Spans(roles, arrived, wait, np.where(served, talk, 0.0))
        wait = since["wait"] if "wait" in since else whole - np.nan_to_num(since["talk"])
        return Spans(roles, arrived, wait, np.nan_to_num(whole - wait if talk is None else talk))

    def rated(self, roles: Mapping[str, Column]) -> Spans | None:
        """Rate a reading, or return None if the rows do not allow it."""
        found = self.spans(roles)
        wait, talk, unserved = found.wait, found.talk, found.unserved
        wrong = (wait < -_ROUNDING) | (talk < -_ROUNDING)
        # An operation may lack its start, but every call has an arrival.
        wrong |= np.isnan(found.arrived) & found.shows_waits
        if wrong.mean() > 1 - MOST or (talk > 0).mean() < 0.1:
            return None
        if _restates_the_whole(found):
            return None
        points = sum(header_points(role, column, self._sample) for role, column in roles.items())
        # Most logs that have one time have the arrival.
        points -= 10 * wrong.mean() + 0.7 * ("arrived" not in roles)
        # A few times may be wrong, but hardly a total that is shorter than its part.
        points -= 2 * ("duration" in roles and wrong.mean() > 0.002)
        if len(roles) > len(TIME_ROLES):
            # A wait beside all three times is of use only where those who gave up have no end.
            ends = self._clock(roles["ended"], roles["arrived"])
            needed = (unserved & np.isnan(ends) & (wait > 0)).sum() > unserved.sum() / 2
            points -= header_points("wait", roles["wait"], self._sample) + (0.1 if needed else np.inf)
        if found.shows_waits:
            points += 2 + 0.3 * ("started" in roles) + 0.3 * ("ended" in roles) + self._evidence(found)
        return replace(found, points=points) if np.isfinite(points) else None

    def _evidence(self, found: Spans) -> float:
        wait, talk, unserved = found.wait, found.talk, found.unserved
        served = talk > 0
        points = float((talk > wait)[served].mean() > 0.5) - 2 * (unserved.mean() > 0.7)
        if unserved.sum() >= max(2, len(unserved) / 500):
            points -= 2 * (~(wait[unserved] > 0)).mean()
            agreement = max(
                ((mark & unserved).sum() / (mark | unserved).sum() for mark in self._marks), default=0
            )
            points += 2 * (agreement > 0.7)
        elif not {"wait", "talk"} <= found.roles.keys() and any(
            map(self._is_any_number, found.roles.items())
        ):
            # Any small number fits within a stay. Only those who gave up would show it to be the wait.
            points -= 4 * ("talk" not in found.roles or talk.mean() < wait.mean())
        # One duration that always holds the other is their total.
        if {"wait", "talk"} <= found.roles.keys() and served.sum() >= 30:
            points -= (talk >= wait)[served].all() and not unserved.any()
            points -= 2 * (wait >= talk).all()
        return points

    @staticmethod
    def _is_any_number(use: tuple[str, Column]) -> bool:
        role, column = use
        return role in ("wait", "talk") and not length_points(column.hints) and column.mostly(NUMBER)

    def with_agents(self, found: Spans) -> Spans:
        """Take points off where an agent would be on two calls at once."""
        agent = agent_column(self._sample, found.started, found.talk, found.roles.values())
        share = clashes(agent, found.started, found.talk) if agent else 0.1
        return replace(found, points=found.points - 8 * min(share, 0.1))


def _restates_the_whole(found: Spans) -> bool:
    """Tell whether a duration that is taken for a part of the stay is all of it, perhaps in another unit."""
    roles, known = found.roles, ~np.isnan(found.wait + found.talk)
    if not {"arrived", "ended"} <= roles.keys() or "started" in roles or not found.shows_waits:
        return False
    role = "wait" if "wait" in roles else "talk"
    part, whole = (found.wait if role == "wait" else found.talk)[known], (found.wait + found.talk)[known]
    if role in roles[role].hints or not (np.ptp(part) and np.ptp(whole)):
        return False
    # With short waits a talk is nearly the whole too, but then some have none.
    return bool(np.corrcoef(part, whole)[0, 1] > 0.99 and (part.all() or part.sum() < whole.sum() / 10))


def _marks_of_giving_up(column: Column) -> Iterator[Flags]:
    """Yield the rows that a column may mark as not served: by naming no agent, or by a word for it."""
    if column.seconds is not None and len(column.words) > 2 and may_be_a_length(column):
        return
    if column.names_nobody.any():
        yield column.names_nobody
    if len(column.words) <= _MOST_OUTCOMES:
        gave_up = [outcome_of(word) == "abandoned" for word in column.words]
        yield np.array([*gave_up, False], bool)[column.codes]
