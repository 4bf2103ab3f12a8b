"""Rearrange an existing publisher's message into a snapshot, as `messages.fields` says."""

import re
from collections.abc import Mapping
from typing import Any

from twin.core.errors import InputError, suggest
from twin.models.blueprint import Blueprint
from twin.reading.values import find_name

_ABSENT: Any = object()


def _look_up(document: Any, path: str) -> Any:
    """Return the value at a path such as "queues[0].size", or `_ABSENT`. A key may itself hold dots."""
    if isinstance(document, list) and (found := re.fullmatch(r"\[?(\d+)\]?\.?(.*)", path)):
        index, rest = int(found[1]), found[2]
        if index >= len(document):
            return _ABSENT
        return _look_up(document[index], rest) if rest else document[index]
    if isinstance(document, dict):
        if (key := find_name(path, document)) is not None:
            return document[key]
        for cut in re.finditer(r"[.\[]", path):
            if (key := find_name(path[: cut.start()], document)) is not None:
                return _look_up(document[key], path[cut.start() :].removeprefix("."))
    return _ABSENT


def with_value(document: Any, path: str, value: Any) -> dict[str, Any]:
    """Return a copy of an object with `value` at `path`."""
    name, _, rest = path.partition(".")
    copy = dict(document) if isinstance(document, dict) else {}
    before = copy.pop(find_name(name, copy), None)
    copy[name] = with_value(before, rest, value) if rest else value
    return copy


def _moved(source: Any, result: Any, target: str, path: str) -> Any:
    """Return `result` with the value that `source` has at `path` put at `target`."""
    if (value := _look_up(source, path.removesuffix("?"))) is not _ABSENT:
        return with_value(result, target, value)
    return result


def check_targets(blueprint: Blueprint) -> None:
    """Refuse a mapping to a KPI or a submodel that the twin lacks, which would be lost unnoticed."""
    settings = blueprint.settings
    known = {"kpis": settings.kpis, "observations": list(settings.submodels)}
    for target in settings.messages.fields:
        top, _, rest = target.partition(".")
        name = rest if top == "kpis" else re.split(r"[.\[]", rest)[0]
        if name and top in known and not find_name(name, [*known[top], *_prefixes(known[top])]):
            raise InputError(
                f"twins.{blueprint.name}.messages.fields.{target}: the twin has no {name!r}; "
                f"{suggest(name, known[top])}"
            )


def _prefixes(kpis: list[str]) -> set[str]:
    return {kpi.partition(".")[0] for kpi in kpis if "." in kpi}


def rearrange(message: dict[str, Any], fields: Mapping[str, str]) -> dict[str, Any]:
    """Lay the mapped fields over the message, so that a snapshot in the standard form still reads."""
    result = message
    # In sorted order a whole comes before its parts.
    for target, path in sorted(fields.items()):
        listed, each, key = target.partition("[].")
        if not each:
            result = _moved(message, result, target, path)
            _require(result, target, path)
        elif isinstance(entries := _look_up(result, listed), list):
            result = with_value(result, listed, [_moved(entry, entry, key, path) for entry in entries])
    return result


def _require(result: dict[str, Any], target: str, path: str) -> None:
    """Refuse a message with nothing at a needed path, lest a mistyped path pass for an empty queue."""
    needed = target.split(".")[0] in ("time", "state") and not path.endswith("?")
    if needed and _look_up(result, target) is _ABSENT:
        raise InputError(
            f"{target}: the message has nothing at {path!r}; mend messages.fields, "
            "or end the path with '?' if the publisher leaves it out at times"
        )
