"""The columns that were found for a log's roles, as settings."""

from collections.abc import Collection, Mapping

from twin.ingest.survey.columns import Column, Sample
from twin.ingest.survey.draft import Draft
from twin.reading.values import find_name

_MEANINGS = {
    "date": "the day of the times",
    "started_date": "the day of the start",
    "finished_date": "the day of the finish",
    "arrived": "joined the queue",
    "started": "service began",
    "ended": "left, served or not",
    "finished": "service ended",
    "wait": "time in the queue",
    "abandoned_after": "the wait of a caller who gave up",
    "abandoned_at": "when a caller gave up",
    "talk": "time with an agent",
    "service": "time in service",
    "duration": "from the row's first time to its end",
    "class": "the kind of call",
    "agent": "who answered",
    "outcome": "answered or given up",
    "id": "the rows that share it are one call",
    "time": "of the event",
    "event": "such as a start or a finish",
    "part": "what moves through the stations",
    "station": "where it is served",
    "server": "which machine or person serves it",
    "to": "where a finished part goes",
}


def chosen(sample: Sample, draft: Draft, role: str, found: Column | None) -> Column | None:
    """Return the column that the user named for a role, or else the one that was `found`."""
    name = draft.given_columns().get(role)
    return found if name is None else sample.named(name) if name else None


def put_roles(
    sample: Sample, draft: Draft, found: Mapping[str, Column | None], known: Collection[str]
) -> None:
    """Write the columns of a model whose reader has the `known` roles."""
    roles = {role: column for role, column in {"date": sample.date, **found}.items() if column}
    for role, column in roles.items():
        if find_name(role, [column.name]):
            draft.put(("import", "columns", role), column.name)
        else:
            draft.guess(("import", "columns", role), column.name, _MEANINGS[role])
    # The import would take such a column for the role that it is named after.
    unused = [each.name for each in sample.columns if each not in roles.values()]
    for role in known:
        if role not in roles and find_name(role, unused):
            draft.guess(("import", "columns", role), "", "not used")
    named = (role if role == each.name else f"{role} = {each.name}" for role, each in roles.items())
    draft.report("columns", ", ".join(named))
