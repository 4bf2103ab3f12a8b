"""What a log's durations mean where they are bare numbers, or are written like 3:20."""

import numpy as np

from twin.core.errors import InputError
from twin.ingest.survey.candidates import LENGTH_ROLES
from twin.ingest.survey.columns import NUMBER, UNITS
from twin.ingest.survey.draft import Draft
from twin.ingest.survey.spans import Spans

_NAMES = {0.001: "1ms", 60.0: "1m", 3600.0: "1h", 86_400.0: "1d"}
# Stays of under so many seconds, with the place mostly empty, are more likely in a larger unit.
_BRIEF, _MOSTLY_EMPTY = 30.0, 0.3


def find_units(source: str, spans: Spans, draft: Draft) -> None:
    """Write the unit that the headers name, or else seconds. Raises InputError if that is in doubt."""
    columns = [spans.roles[role] for role in LENGTH_ROLES if role in spans.roles]
    for column in columns:
        if column.short_form:
            draft.guess("files.short_durations", column.short_form, "what a duration like 3:20 means")
    numbers = [each for each in columns if each.mostly(NUMBER)]
    if not numbers or draft.get("files.duration_unit"):
        return
    names = " and ".join(repr(each.name) for each in numbers)
    named = {each.unit for each in numbers if each.hints & UNITS.keys()}
    if len(named) > 1:
        raise InputError(f"{source}: the columns {names} are in different units; export them in one")
    if named - {1.0}:
        draft.guess("files.duration_unit", _NAMES[named.pop()], "from the header")
    elif not named and not {"arrived", "ended"} <= spans.roles.keys():
        whole, gaps = spans.wait + spans.talk, np.diff(np.sort(spans.arrived))
        is_brief = np.nanmedian(whole) < min(_BRIEF, _MOSTLY_EMPTY * np.nanmedian(np.append(gaps, 0.0)))
        if is_brief or any("stay" in each.hints for each in numbers):
            raise InputError(
                f"{source}: the unit of {names} is in doubt; say which with --set files.duration_unit=1s, "
                "or 1m, 1h or 1d"
            )
        draft.guess("files.duration_unit", "1s", "the unit of a bare number")
