"""The columns of a call log besides its times: agent, outcome, id, class and direction."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from twin.ingest.logs.call_log import ONLY_IF_MAPPED, ROLES
from twin.ingest.survey.candidates import may_be_a_length
from twin.ingest.survey.columns import MOST, Column, Sample
from twin.ingest.survey.draft import Draft
from twin.ingest.survey.events import Events
from twin.ingest.survey.line_columns import LineColumns
from twin.ingest.survey.logs import Logs
from twin.ingest.survey.people import agent_column, clashes, without_suffixes
from twin.ingest.survey.roles import chosen, put_roles
from twin.ingest.survey.spans import Spans
from twin.ingest.survey.words import direction_of, outcome_of

_MOST_OUTCOMES, _MOST_UNNAMED_CLASSES = 8, 12
# A round of ringing follows the last within so many seconds.
_NEXT_ROUND = 60.0
# Asterisk rings again after five seconds. To hang up, dial and pass a greeting takes longer than this.
_BEFORE_A_REDIAL = 10.0
# The share of an id's repeats that are rows of one call. Callers ring again more often than the rest.
_NEARLY_ALL = 0.98
_BY_NAME = [role for role in ROLES if role not in ONLY_IF_MAPPED]
# One word on so many calls that all show no wait is no chance.
_TELLING = 10
_LIKE_A_PERSON = re.compile(r".*(?:@|\d[\d ()./-]{5,}\d).*")
_LIKE_A_NAME = re.compile(r"[A-Z]\w*\.?,? [A-Z]\w*\.?")


def find_call_columns(sample: Sample, spans: Spans, logs: Logs, draft: Draft) -> None:
    roles: dict[str, Column | None] = dict(spans.roles)

    def free() -> list[Column]:
        return [each for each in sample.labels if each not in roles.values()]

    agent = agent_column(sample, spans.started, spans.talk, spans.roles.values())
    roles["agent"] = agent = chosen(sample, draft, "agent", agent)
    if agent is None or len(agent.words) > max(agent.filled.sum() / 2, _TELLING):
        roles["agent"] = agent = _agent_with_suffix(sample, spans, agent, draft)
    for role, columns in (("abandoned_at", sample.times), ("abandoned_after", free())):
        roles[role] = chosen(sample, draft, role, _giving_up_column(columns, spans))
    roles["outcome"] = chosen(sample, draft, "outcome", outcome_column(free(), spans))
    roles["id"] = chosen(
        sample, draft, "id", _id_column(free(), spans) or _caller_column(free(), spans, draft)
    )
    _find_placeholders(spans, roles, draft)
    roles["class"] = chosen(sample, draft, "class", _class_column(sample, free(), spans))
    put_roles(sample, draft, roles, _BY_NAME)
    if outcome := roles["outcome"]:
        by_values = _outcomes(outcome, spans)
        for word in logs.words(outcome.name):
            if meaning := by_values.get(word) or outcome_of(word):
                draft.put(("import", "outcomes", word), meaning)


def find_direction(sample: Sample, draft: Draft) -> bool:
    """Keep only the incoming calls, if a column tells them from others. Returns whether one does."""
    column = next(filter(_is_direction, sample.labels), None)
    if column is None or column.name in draft.chosen_rows():
        return False
    inbound = [word for word in column.words if direction_of(word) == "in"]
    draft.guess(("import", "only", column.name), inbound, "other calls do not queue")
    return True


def find_call_events(sample: Sample, events: Events, found: LineColumns, draft: Draft) -> None:
    """Write the columns of a log with a row for each event of a call."""
    used = (events.time, events.column, found.part, found.server)
    kinds = (
        each for each in sample.labels if "class" in each.hints and each not in used and each.filled.all()
    )
    others = {"id": found.part, "agent": found.server, "class": next(filter(_is_impersonal, kinds), None)}
    roles = {role: chosen(sample, draft, role, column) for role, column in others.items()}
    put_roles(sample, draft, {"time": events.time, "event": events.column, **roles}, _BY_NAME)


def _agent_with_suffix(sample: Sample, spans: Spans, agent: Column | None, draft: Draft) -> Column | None:
    """Look for an agent whose name has a new ending on each call. Returns `agent` if there is none."""
    if draft.given_columns().get("agent") == "":
        return None
    for column in [agent] if agent else sample.labels:
        for mark, cut in without_suffixes(column):
            if agent_column(replace(sample, columns=[cut]), spans.started, spans.talk, ()):
                draft.guess(
                    "import.agent_suffix", mark, "what follows it in an agent's name is new each call"
                )
                return column
    return agent


def _find_placeholders(spans: Spans, roles: Mapping[str, Column | None], draft: Draft) -> None:
    """Find the calls that nobody took, in a log that gives each call a time of answer."""
    if "started" not in spans.roles or roles["outcome"] or not spans.roles["started"].filled.all():
        return
    if spans.unserved.sum() >= 2 and (spans.wait[spans.unserved] > 0).any():
        draft.guess("import.shortest_talk", "1s", "a call with no talk was given up")
    elif (agent := roles["agent"]) and (spans.wait > 0).mean() > 0.5:
        calls, waited = (np.bincount(agent.codes + 1, each) for each in (None, spans.wait > 0))
        words = ["", *agent.words]
        # An agent who only ever takes calls at once would be on one at a time.
        for code in np.flatnonzero((calls >= _TELLING) & (waited == 0)):
            own = agent.codes == code - 1
            if (
                not code
                or clashes(agent, np.where(own, spans.arrived, np.nan), spans.talk) > 0
                or words[code] == "0"
            ):
                draft.guess("import.nobody", [words[code]], "in place of an agent; its calls show no answer")


def _giving_up_column(columns: Iterable[Column], spans: Spans) -> Column | None:
    """Find when, or how soon, callers gave up, where the other columns do not show that."""
    if (spans.wait[spans.unserved] > 0).any():
        return None
    for column in columns:
        if column.moments is not None or may_be_a_length(column):
            shown = column.filled if column.seconds is None else column.seconds > 0
            is_varied = len(column.words) > 2
            if is_varied and not shown[spans.talk > 0].any() and shown.sum() > spans.unserved.sum() / 2:
                return column
    return None


def _outcomes(column: Column, spans: Spans) -> dict[str, str]:
    """Say what each word means. One for giving up is believed even where the row shows a talk."""
    found = {}
    for code, word in enumerate(column.words):
        unserved = spans.unserved[column.codes == code].mean()
        found[word] = "abandoned" if unserved >= MOST or outcome_of(word) == "abandoned" else "answered"
    return found


def outcome_column(columns: Iterable[Column], spans: Spans) -> Column | None:
    """Find the column whose words agree with the times on who was not served."""
    for column in sorted(columns, key=lambda each: "outcome" not in each.hints):
        if len(column.words) > _MOST_OUTCOMES or column.filled.mean() < MOST:
            continue
        gave_up = [meaning == "abandoned" for meaning in _outcomes(column, spans).values()]
        marked, unserved = np.array([*gave_up, False])[column.codes], spans.unserved
        if not 0 < marked.mean() < MOST:
            continue
        if (marked & unserved).sum() >= MOST * (marked | unserved).sum():
            return column
        # Where a menu answers first, every call has a talk. A bare "no" could answer any question.
        is_plain = any(outcome_of(word) == "abandoned" and len(word) > len("nein") for word in column.words)
        if is_plain and "outcome" in column.hints and (unserved & ~marked).mean() < 0.02:
            return column
    return None


def _id_column(columns: Iterable[Column], spans: Spans) -> Column | None:
    """Find the column whose repeats are rows that overlap or follow at once, with one answer at most."""
    merits = {}
    for column in filter(_is_varied, columns):
        repeats, joined, at_once, _ = _repeats(column, spans)
        is_named = "id" in column.hints and not column.hints & {"personal", "agent", "class"}
        # A caller's number joins a few more rows than the call's id does, but it also comes again later.
        merit = joined - 2 * (repeats - joined)
        if is_named and joined >= repeats / 2:
            merits[column] = max(merit, 0) + 0.5
        elif joined >= max(_NEARLY_ALL * repeats, len(column.texts) / 20, 2) or repeats == at_once > 1:
            merits[column] = merit
    return max(merits, key=merits.__getitem__, default=None)


def _caller_column(columns: Iterable[Column], spans: Spans, draft: Draft) -> Column | None:
    """Find the caller's number, where only that shows several rows to be one call."""
    merits, rows = {}, len(spans.arrived)
    same_second = rows - len(np.unique(spans.arrived))
    for column in filter(_is_varied, columns):
        repeats, _, at_once, rounds = _repeats(column, spans)
        # The phones of a busy centre, too, ring again within seconds, but each has many of its calls.
        has_rounds = rounds >= max(rows / 20, repeats / 5, 2) and len(column.words) > rows / 10
        if (has_rounds or at_once >= max(rows / 20, 0.7 * same_second, 2)) and not may_be_a_length(column):
            merits[column] = len(set(column.texts)), has_rounds
    caller = max(merits, key=merits.__getitem__, default=None)
    if caller and "id" not in draft.given_columns():
        gap = f"{_BEFORE_A_REDIAL * merits[caller][1]:.0f}s"
        draft.guess("import.between_rings", gap, "the id is the caller's, so a later row is a new call")
    return caller


def _is_varied(column: Column) -> bool:
    return bool(column.filled.mean() >= MOST and len(set(column.texts)) >= max(len(column.texts) / 50, 2))


class _Repeats(NamedTuple):
    """Counts of the rows that repeat a word.

    Those `joined` can be of the same call as the last. They arrived with it `at_once`, or are new `rounds`
    of ringing, or neither.
    """

    all: int
    joined: int
    at_once: int
    rounds: int


def _repeats(column: Column, spans: Spans) -> _Repeats:
    order = np.lexsort([spans.talk > 0, spans.arrived, column.exact_codes])
    codes, arrived, served = column.exact_codes[order], spans.arrived[order], spans.talk[order] > 0
    gaps = arrived[1:] - (arrived + np.nan_to_num(spans.wait[order]) + np.nan_to_num(spans.talk[order]))[:-1]
    repeats, at_once = (codes[1:] == codes[:-1]) & (codes[1:] >= 0), arrived[1:] == arrived[:-1]
    joined = (gaps <= _NEXT_ROUND) & (~(served[1:] & served[:-1]) | at_once)
    rounds = ~at_once & ~served[:-1] & (gaps <= _BEFORE_A_REDIAL)
    return _Repeats(*(int((repeats & each).sum()) for each in (repeats, joined, at_once, rounds)))


def _is_impersonal(column: Column) -> bool:
    return not (
        column.hints & {"personal", "agent", "outcome"} or any(map(_LIKE_A_PERSON.fullmatch, column.words))
    )


def _is_direction(column: Column) -> bool:
    directions = set(map(direction_of, column.words)) if len(column.words) <= _MOST_OUTCOMES else set()
    return directions >= {"in", "out"}


def _class_column(sample: Sample, columns: Iterable[Column], spans: Spans) -> Column | None:
    """Find the kinds of call. Their words go into the settings, so nothing that may be a person's will do."""
    merits = {}
    for column in columns:
        words, is_named = column.words, "class" in column.hints
        if (
            not _is_impersonal(column)
            or "menu" in column.hints
            or not 1 < len(words) <= len(column.texts) / 3
        ):
            continue
        # A class is known on arrival, so it is there for those who gave up too.
        if column.filled.mean() < MOST or _tells_who_gave_up(column, spans):
            continue
        is_a_kind = len(words) <= _MOST_UNNAMED_CLASSES and column.seconds is None
        # A word or two may be rare, or misspelt.
        is_a_kind &= sum(count == 1 for count in words.values()) <= len(column.texts) / 50
        is_a_kind &= not any(map(_LIKE_A_NAME.fullmatch, words))
        if is_named or (is_a_kind and not sample.has_known_headers and not all(map(outcome_of, words))):
            merits[column] = (is_named, "wait" in column.hints, -len(words))
    return max(merits, key=merits.__getitem__, default=None)


def _tells_who_gave_up(column: Column, spans: Spans) -> bool:
    unserved, served = set(column.codes[spans.unserved]), set(column.codes[~spans.unserved])
    return bool(spans.unserved.sum() >= 5 and not unserved & served)
