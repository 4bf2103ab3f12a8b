"""The columns that could be a row's times and durations, and what their headers say for each role."""

import itertools
from collections.abc import Iterator, Mapping

import numpy as np
from scipy import stats

from twin.ingest.survey.columns import NUMBER, UNITS, Column, Sample

TIME_ROLES, LENGTH_ROLES = ("arrived", "started", "ended"), ("wait", "talk", "duration")
# What a log gives besides the arrival. The last two show a stay, and no wait within it.
_FORMS = (
    *(("started", "ended"), ("started", "ended", "wait"), ("started", "talk"), ("started", "duration")),
    *(("wait", "talk"), ("talk", "duration"), ("wait", "duration"), ("ended", "wait"), ("ended", "talk")),
    *(("ended",), ("duration",)),
)
# What a log gives that stamps each row only as it ends.
_FORMS_FROM_THE_END = (("wait", "talk"), ("talk", "duration"), ("wait", "duration"), ("duration",))
# For one role, so that a wide table stays quick.
_MOST_COLUMNS = 7
_NOT_A_LENGTH = frozenset({"id", "number", "personal", "after", "menu", "date"})


def assignments(sample: Sample, fixed: Mapping[str, Column]) -> Iterator[dict[str, Column]]:
    """Yield each way of giving the roles to columns of the right kind, with those that are `fixed`."""
    lengths = [each for each in sample.columns if may_be_a_length(each)]

    def candidates(role: str) -> list[Column]:
        if role in fixed:
            return [fixed[role]]
        pool = sample.times if role in TIME_ROLES else lengths
        if role == "duration":
            pool = [each for each in pool if header_points(role, each, sample) >= 0]
        return sorted(pool, key=lambda each: -header_points(role, each, sample))[:_MOST_COLUMNS]

    from_the_end = _FORMS_FROM_THE_END if len(sample.times) == 1 or "ended" in fixed else ()
    for roles in (*(("arrived", *form) for form in _FORMS), *(("ended", *form) for form in from_the_end)):
        if fixed.keys() <= set(roles):
            for columns in itertools.product(*map(candidates, roles)):
                if len(set(columns)) == len(columns):
                    yield dict(zip(roles, columns, strict=True))


def may_be_a_length(column: Column) -> bool:
    """Tell durations from ids, codes and ratings: they vary widely, and have a tail to the right."""
    if column.seconds is None or not (positive := column.seconds[column.seconds > 0]).size:
        return False
    if "count" in column.hints and not column.hints & {"talk", "answer", *UNITS} and column.mostly(NUMBER):
        return False
    if column.hints & {"wait", "talk", "length", "answer"} or not column.mostly(NUMBER):
        is_code = len(positive) >= 100 and len(set(positive)) < 10 and positive.min() >= 100
        return not (is_code or column.hints & {"id", "number"})
    counts_rows = len(positive) > 3 and (np.diff(positive) >= 0).all()
    varied = len(set(positive)) >= min(10, len(positive) / 2) and stats.variation(positive) > 0.2
    return bool(
        varied
        and not counts_rows
        and not column.hints & _NOT_A_LENGTH
        and np.median(positive) < 86_400
        and (len(positive) < 100 or stats.skew(positive) > 0.3)
    )


def header_points(role: str, column: Column, sample: Sample) -> float:
    """Rate a column for a role by its header: up to 3 if it suggests this role, and -3 if another."""
    hints = column.hints
    points = _time_points(hints) if role in TIME_ROLES else length_points(hints)
    if points.get("arrived") == points.get("started") == 2 and any(
        "arrive" in each.hints for each in sample.times
    ):
        return {"arrived": 2.0, "started": 3.0}.get(role, -3.0)
    if points or role in TIME_ROLES or hints & UNITS.keys():
        return points.get(role, -3.0 if points else 0.0)
    # Among headers that are understood, one that is not is probably a quantity or a price.
    return -5.0 if sample.has_known_headers else 0.0


def _time_points(hints: frozenset[str]) -> dict[str, float]:
    begins = bool(hints & {"begin", "arrive"})
    rules: list[tuple[object, dict[str, float]]] = [
        ("after" in hints, {"": 0}),
        ("menu" in hints, {"arrived": 3} if "end" in hints else {"arrived": 0}),
        ("wait" in hints and "end" in hints, {"started": 1}),
        ("wait" in hints and begins, {"arrived": 3}),
        ("end" in hints, {"ended": 3}),
        ("answer" in hints or ("talk" in hints and begins), {"started": 3}),
        ("arrive" in hints, {"arrived": 3}),
        ("begin" in hints, {"arrived": 2, "started": 2}),
    ]
    return next((points for applies, points in rules if applies), {})


def length_points(hints: frozenset[str]) -> dict[str, float]:
    rules: list[tuple[object, dict[str, float]]] = [
        (hints & {"after", "menu"}, {"": 0}),
        (hints & {"wait", "answer"}, {"wait": 3}),
        # Beside a talk, a handling time holds the wrap-up too.
        ("handle" in hints, {"talk": 2.6}),
        ("talk" in hints, {"talk": 3}),
        ("length" in hints, {"duration": 2.5, "talk": 2.5}),
    ]
    return next((points for applies, points in rules if applies), {})
