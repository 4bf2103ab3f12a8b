"""Amazon Connect's contact records, as its administrator guide describes them: one for each contact."""

from collections.abc import Mapping, Sequence
from datetime import UTC

from connectors.cells import is_blank
from twin.reading.sheets import Cells, Sheet
from twin.reading.values import find_name

DESCRIPTION = "a file of Amazon Connect's contact records, which have a ContactId and a Queue"
_FIELDS_BY_ROLE = {
    "id": "ContactId",
    "arrived": "Queue.EnqueueTimestamp",
    "class": "Queue.Name",
    "started": "Agent.ConnectedToAgentTimestamp",
    "agent": "Agent.Username",
    "ended": "DisconnectTimestamp",
    "wrapped_up": "Agent.AfterContactWorkEndTimestamp",
    "updated": "LastUpdateTimestamp",
}
_CHANNEL, _LEFT_QUEUE = "Channel", "Queue.DequeueTimestamp"
FIELDS = (*_FIELDS_BY_ROLE.values(), _CHANNEL, _LEFT_QUEUE)


def fits(sheet: Sheet) -> bool:
    has_queue = any(sheet.find(name) is not None for name in (_FIELDS_BY_ROLE["arrived"], "Queue"))
    return has_queue and all(sheet.find(_FIELDS_BY_ROLE[role]) is not None for role in ("id", "ended"))


def columns(sheet: Sheet, only: Mapping[str, Sequence[str]]) -> dict[str, Cells]:
    sheet.zone = UTC
    found = {role: sheet.cells_of(name) for role, name in _FIELDS_BY_ROLE.items()}
    if not find_name(_CHANNEL, only):
        # An agent handles several chats or tasks at once, which the model's agents do not.
        others = sheet.where(sheet.cells_of(_CHANNEL).origin, lambda word: word.upper() not in ("", "VOICE"))
        sheet.omit(others, "is not a voice call; to count it, list its Channel in import.only")
    sheet.omit(sheet.blanks(found["arrived"].origin), "never joined a queue")
    unanswered = list(map(is_blank, found["started"].texts))
    # A caller who is sent on to a mailbox or another queue stays connected after leaving this one.
    ends = zip(unanswered, sheet.cells_of(_LEFT_QUEUE).texts, found["ended"].texts, strict=True)
    ended = [left if lost and not is_blank(left) else disconnected for lost, left, disconnected in ends]
    return found | {
        "ended": found["ended"]._replace(texts=ended),
        "outcome": found["started"]._replace(texts=["" if lost else "answered" for lost in unanswered]),
    }
