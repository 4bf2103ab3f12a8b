"""The figures that close the import of a call log, and warnings of those that cannot be right."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from twin.core.arrays import Flags
from twin.core.rows import Rows
from twin.core.wording import Clock, counted, duration, span
from twin.ingest.logs.base import Timeline
from twin.ingest.logs.call_timeline import CallTimeline
from twin.ingest.logs.calls import Calls
from twin.ingest.logs.checks import DailyCounts, Peak, local_days
from twin.models.blueprint import Blueprint
from twin.models.contact_center.system import System

# In fewer calls than this, anything may happen by chance.
_TELLING = 20
# Where 3% give up, which is few, so many calls with none are a chance in 400.
_TELLING_WITH_NONE_LOST = 200
# The bank and VANAD stay under 1% in everything that is held against this share.
_SUSPECT_SHARE = 0.1
# More names than any centre has agents are not kept.
_MOST_NAMES = 50_000


class CallCheck:
    def __init__(self, blueprint: Blueprint) -> None:
        settings = blueprint.settings
        self._place, self._settings = f"twins.{blueprint.name}.import", settings.importing
        self._zone, self._clock = settings.zone, Clock(settings.zone, 60.0)
        classes = System.model_validate(settings.system).classes.values()
        self._has_patience = any(each.patience for each in classes)
        self._days, self._waiting = DailyCounts(settings.zone), Peak()
        self._counts, self._seconds = Counter[str](), defaultdict[str, float](float)
        self._firsts: dict[str, float] = {}
        self._agents: set[float] = set()
        self._today = -np.inf, set[float]()
        self._most_agents = 0

    def add(self, records: Rows, timeline: Timeline, since: float, until: float) -> None:
        assert isinstance(timeline, CallTimeline)
        everyone, expires = timeline.calls, timeline.history.expires
        self._waiting.add(everyone.arrived, np.fmin(everyone.left_queue, expires), since, until)
        rows = slice(*np.searchsorted(everyone.arrived, [since, until]))
        calls = everyone.take(rows)
        self._days.add(calls.arrived)
        if "event" not in records.names:
            in_stretch = (records["time"] >= since) & (records["time"] < until)
            self._counts["further rows"] += int(in_stretch.sum()) - len(calls.arrived)
        self._count_agents(calls)
        dropped = np.fmin(calls.ended, timeline.last_event) > expires[rows]
        waits, talks = calls.left_queue - calls.arrived, calls.ended - calls.started
        kinds = {
            "answered": calls.answered,
            "given up": ~calls.answered & ~np.isnan(calls.ended),
            "untimed": calls.untimed,
            "waits": (waits >= 0) & ~calls.untimed & ~dropped,
            "talks": (talks >= 0) & ~dropped,
            "waited": calls.answered & (waits > 0),
            "no talk": talks == 0,
            "named": ~np.isnan(calls.agents),
            "dropped": dropped,
            "long": ~dropped & (calls.ended - calls.arrived > self._settings.longest_call),
            "rings": _beside_another(calls),
            "overlapping": _overlapping(calls),
        }
        for kind, which in kinds.items():
            self._counts[kind] += int(which.sum())
            if which.any():
                self._firsts.setdefault(kind, calls.arrived[which.argmax()])
        self._seconds["waits"] += float(waits[kinds["waits"]].sum())
        self._seconds["talks"] += float(talks[kinds["talks"]].sum())
        if timeline.duty and (timeline.duty.starts[timeline.duty.is_login] < until).any():
            self._counts["log-ins"] = 1
            self._counts["known answers"] += len(timeline.duty.known_answers)

    def _count_agents(self, calls: Calls) -> None:
        for day, rows in local_days(calls.arrived, self._zone):
            agents = calls.agents[rows]
            # A day can go on from one stretch to the next.
            names = self._today[1] if self._today[0] == day else set()
            names |= set(agents[~np.isnan(agents)].tolist())
            self._today = day, names
            self._most_agents = max(self._most_agents, len(names))
            self._agents |= names if len(self._agents) < _MOST_NAMES else set()

    def figures(self) -> Iterator[str]:
        counts = self._counts
        yield f"calls: {self._days.describe()}"
        if counts["further rows"] > 0:
            yield f"further rows of those calls, such as rings and repeats: {counts['further rows']:,}"
        for label, kind in (("mean wait", "waits"), ("mean talk", "talks")):
            if counts[kind]:
                yield f"{label}: {duration(self._seconds[kind] / counts[kind])}"
        if left := counts["answered"] + counts["given up"]:
            yield f"given up: {counts['given up'] / left:.1%} ({counted(counts['given up'], 'call')})"
        when = f", on {self._clock.full(self._waiting.time)}" if self._waiting.most else ""
        yield f"most waiting: {self._waiting.most:,}{when}"
        a_day = f", at most {self._most_agents:,} in a day" if len(self._days.counts) > 1 else ""
        yield f"agents: {len(self._agents):,}{a_day}" if self._agents else "agents: the log names none"

    def warnings(self) -> Iterator[str]:
        yield from self._of_outcomes()
        yield from self._of_agents()
        yield from self._of_lengths()

    def _of_outcomes(self) -> Iterator[str]:
        counts, place, total = self._counts, self._place, self._days.counts.total()
        if not counts["given up"] and counts["no talk"]:
            yield (
                f"nobody gave up, yet {counted(counts['no talk'], 'call')} had a talk of zero seconds; "
                f'if those were missed, set {place}.shortest_talk = "1s", or map columns.outcome'
            )
        elif not counts["given up"] and self._has_patience and total >= _TELLING_WITH_NONE_LOST:
            yield (
                f"nobody gave up in {total:,} calls; check that the export holds unanswered calls, "
                f"and that {place}.columns.outcome names the column that marks them"
            )
        if counts["rings"] > max(1, _SUSPECT_SHARE * total):
            yield (
                f"{counts['rings']:,} unanswered calls came and left in the same seconds as another; "
                f"if each phone that rang has a row, name the call's id in {place}.columns.id"
            )
        elif total >= _TELLING and counts["given up"] > total / 2:
            yield (
                f"most calls were given up; check {place}.columns.started and outcome, and if a call can "
                "have several rows, name its id in columns.id"
            )
        if counts["answered"] >= _TELLING and not counts["waited"]:
            yield (
                f"no answered call waited at all; check that {place}.columns.arrived is when a call joined "
                "the queue, and columns.started when an agent took it"
            )

    def _of_agents(self) -> Iterator[str]:
        counts, place = self._counts, self._place
        if counts["named"] >= _TELLING and len(self._agents) > min(0.8 * counts["named"], _MOST_NAMES - 1):
            yield (
                f"nearly every call has a new agent; {place}.columns.agent should name a column with the "
                'same word for all of one agent\'s calls, or be "" for none; '
                'if only the end of the word changes, set the mark before it, as in agent_suffix = "-"'
            )
        if counts["overlapping"] > max(1, _SUSPECT_SHARE * counts["named"]):
            yield (
                f"{counts['overlapping']:,} calls were answered by an agent who was still on another; "
                f"check that {place}.columns.agent names people and not teams, and if rows are repeated, "
                "set columns.id"
            )
        if counts["log-ins"] and counts["named"] and not counts["known answers"]:
            yield (
                "agents log in under other names than they answer under, so the log-ins were not used; "
                "switch on log_membername_as_agent in Asterisk's queues.conf"
            )

    def _of_lengths(self) -> Iterator[str]:
        counts, setting = self._counts, f"{self._place}.longest_call"

        def first(kind: str) -> str:
            return f"the first arrived on {self._clock.full(self._firsts[kind])}"

        if counts["untimed"]:
            yield (
                f"the log does not say how long {counted(counts['untimed'], 'caller')} waited; "
                "they count as calls, but not in the mean wait or towards patience"
            )
        if counts["dropped"]:
            yield (
                f"{counted(counts['dropped'], 'call')} went on for longer than {setting}, and counted only "
                f"until then; {first('dropped')}"
            )
        if counts["long"]:
            yield (
                f"{counted(counts['long'], 'call')} lasted over {span(self._settings.longest_call)}, "
                f"and counted in full; {first('long')}; if no real one is so long, set {setting}"
            )


def _beside_another(calls: Calls) -> Flags:
    """Flag the unanswered calls that arrived and left the queue in the same seconds as another."""
    order = np.lexsort((~calls.answered, calls.left_queue, calls.arrived))
    arrived, left = calls.arrived[order], calls.left_queue[order]
    same = np.zeros(len(order), bool)
    same[order[1:]] = (arrived[1:] == arrived[:-1]) & (left[1:] == left[:-1])
    return same & ~calls.answered & ~calls.untimed


def _overlapping(calls: Calls) -> Flags:
    order = np.lexsort((calls.started, calls.agents))
    before, after = order[:-1], order[1:]
    found = np.zeros(len(order), bool)
    found[after] = (calls.agents[after] == calls.agents[before]) & (
        calls.started[after] < calls.ended[before]
    )
    return found
