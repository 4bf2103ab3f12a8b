"""The columns of a call log besides its times: agent, outcome, id, class and direction."""

import re
from collections.abc import Iterable

import numpy as np

from twin.ingest.logs.call_log import ROLES
from twin.ingest.survey.columns import MOST, Column, Sample
from twin.ingest.survey.draft import Draft
from twin.ingest.survey.logs import Logs
from twin.ingest.survey.people import agent_column
from twin.ingest.survey.roles import chosen, put_roles
from twin.ingest.survey.spans import Spans
from twin.ingest.survey.words import direction_of, outcome_of

_MOST_OUTCOMES, _MOST_UNNAMED_CLASSES = 8, 12
# A round of ringing follows the last within so many seconds.
_NEXT_ROUND = 60.0
_LIKE_A_PERSON = re.compile(r".*(?:@|\d[\d ()./-]{5,}\d).*")
_LIKE_A_NAME = re.compile(r"[A-Z]\w*\.?,? [A-Z]\w*\.?")


def find_call_columns(sample: Sample, spans: Spans, logs: Logs, draft: Draft) -> None:
    roles: dict[str, Column | None] = dict(spans.roles)

    def free() -> list[Column]:
        return [each for each in sample.labels if each not in roles.values()]

    agent = agent_column(sample, spans.started, spans.talk, spans.roles.values())
    roles["agent"] = chosen(sample, draft, "agent", agent)
    roles["outcome"] = chosen(sample, draft, "outcome", outcome_column(free(), spans))
    roles["id"] = chosen(sample, draft, "id", _id_column(free(), spans))
    direction = next(filter(_is_direction, free()), None)
    kinds = [each for each in free() if each is not direction]
    roles["class"] = chosen(sample, draft, "class", _class_column(sample, kinds, spans))
    put_roles(sample, draft, roles, ROLES)
    if outcome := roles["outcome"]:
        by_values = _outcomes(outcome, spans)
        for word in logs.words(outcome.name):
            if meaning := by_values.get(word) or outcome_of(word):
                draft.put(("import", "outcomes", word), meaning)
    if direction:
        inbound = [word for word in direction.words if direction_of(word) == "in"]
        draft.guess("import.only", {direction.name: inbound}, "other calls do not queue")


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
    for column in columns:
        order = np.lexsort([spans.arrived, column.codes])
        codes, arrived, served = column.codes[order], spans.arrived[order], spans.talk[order] > 0
        ended = arrived + np.nan_to_num(spans.wait[order]) + np.nan_to_num(spans.talk[order])
        repeats = (codes[1:] == codes[:-1]) & (codes[1:] >= 0)
        joined = repeats & (arrived[1:] <= ended[:-1] + _NEXT_ROUND)
        joined &= ~(served[1:] & served[:-1]) | (arrived[1:] == arrived[:-1])
        is_named = "id" in column.hints and not column.hints & {"personal", "agent", "class"}
        if column.filled.mean() < MOST or len(column.words) < max(len(codes) / 50, 2):
            continue
        if is_named and joined.sum() >= repeats.sum() / 2:
            merits[column] = joined.sum() + 0.5
        elif joined.sum() >= max(MOST * repeats.sum(), len(codes) / 20, 2):
            merits[column] = joined.sum()
    return max(merits, key=merits.__getitem__, default=None)


def _is_direction(column: Column) -> bool:
    directions = set(map(direction_of, column.words)) if len(column.words) <= _MOST_OUTCOMES else set()
    return directions >= {"in", "out"}


def _class_column(sample: Sample, columns: Iterable[Column], spans: Spans) -> Column | None:
    """Find the kinds of call. Their words go into the settings, so nothing that may be a person's will do."""
    merits = {}
    for column in columns:
        words, is_named = column.words, "class" in column.hints
        if column.hints & {"personal", "agent", "outcome"} or any(map(_LIKE_A_PERSON.fullmatch, words)):
            continue
        if "menu" in column.hints or not 1 < len(words) <= len(column.texts) / 3:
            continue
        # A class is known on arrival, so it is there for those who gave up too.
        if column.filled.mean() < MOST or _tells_who_gave_up(column, spans):
            continue
        is_a_kind = len(words) <= _MOST_UNNAMED_CLASSES and min(words.values()) > 1 and column.seconds is None
        is_a_kind &= not any(map(_LIKE_A_NAME.fullmatch, words))
        if is_named or (is_a_kind and not sample.has_known_headers and not all(map(outcome_of, words))):
            merits[column] = (is_named, "wait" in column.hints, -len(words))
    return max(merits, key=merits.__getitem__, default=None)


def _tells_who_gave_up(column: Column, spans: Spans) -> bool:
    unserved, served = set(column.codes[spans.unserved]), set(column.codes[~spans.unserved])
    return bool(spans.unserved.sum() >= 5 and not unserved & served)
