"""Rearrange an existing publisher's message into a snapshot, as `messages.fields` says."""

import re
from typing import Any, NamedTuple

from twin.core.errors import InputError, suggest
from twin.ingest.quality import Qualities, doubt_of, stated_quality
from twin.models.blueprint import Blueprint
from twin.reading import values
from twin.reading.values import find_name
from twin.settings.input import Messages

_BY_POSITION = re.compile(r"\[?(\d+)\]?\.?(.*)")
_BY_NAME = re.compile(r"""\[\s*([^=\]]+?)\s*=\s*("[^"]*"|'[^']*'|[^\]]*?)\s*\]\.?(.*)""")


class Found(NamedTuple):
    """A value, with the object or list that holds it and its key there."""

    value: Any
    parent: Any
    key: str | int | None

    def bad_quality(self, good: Qualities) -> str | None:
        """Say what is wrong if the value is a tag's, and its gateway does not vouch for it."""
        stated = stated_quality(self.parent, self.key)
        return None if stated is None else doubt_of(*stated, good)


def find(document: Any, path: str) -> Found | None:
    """Find the value at a path such as "queues[0].size" or "tags[id=Waiting].v". A key may hold dots."""
    key: str | int | None = None
    rest = ""
    if isinstance(document, list) and (found := _BY_NAME.fullmatch(path)):
        key, rest = _index_of(document, found[1], found[2].strip("\"'")), found[3]
    elif isinstance(document, list) and (found := _BY_POSITION.fullmatch(path)):
        key, rest = int(found[1]) if int(found[1]) < len(document) else None, found[2]
    elif isinstance(document, dict) and (key := find_name(path, document)) is None:
        for cut in re.finditer(r"[.\[]", path):
            if (key := find_name(path[: cut.start()], document)) is not None:
                return find(document[key], path[cut.start() :].removeprefix("."))
    if key is None:
        return None
    return find(document[key], rest) if rest else Found(document[key], document, key)


def _index_of(entries: list[Any], path: str, name: str) -> int | None:
    """Find the entry that has `name` at `path`; of several the last, as gateways append their updates."""
    names = {str(found.value): index for index, each in enumerate(entries) if (found := find(each, path))}
    return None if (key := find_name(name, names)) is None else names[key]


def with_value(document: Any, path: str, value: Any) -> dict[str, Any]:
    """Return a copy of an object with `value` at `path`."""
    name, _, rest = path.partition(".")
    copy = dict(document) if isinstance(document, dict) else {}
    before = copy.pop(find_name(name, copy), None)
    copy[name] = with_value(before, rest, value) if rest else value
    return copy


def _moved(source: Any, result: Any, target: str, path: str, good: Qualities, *, needed: bool) -> Any:
    """Return `result` with the value that `source` has at `path` put at `target`."""
    if (found := find(source, path.removesuffix("?"))) is None:
        return result
    if (problem := found.bad_quality(good)) and needed:
        raise InputError(f"{target}: the value at {path!r} {problem}")
    return with_value(result, target, None if problem else found.value)


def check_targets(blueprint: Blueprint) -> None:
    """Refuse a mapping to a KPI or a submodel that the twin lacks, which would be lost unnoticed."""
    settings = blueprint.settings
    known = {"kpis": settings.kpis, "observations": list(settings.submodels)}
    for key, targets in (("fields", settings.messages.fields), ("percent", settings.messages.percent)):
        for target in targets:
            top, _, rest = target.partition(".")
            name = rest if top == "kpis" else re.split(r"[.\[]", rest)[0]
            if name and top in known and not find_name(name, [*known[top], *_prefixes(known[top])]):
                raise InputError(
                    f"twins.{blueprint.name}.messages.{key}.{target}: the twin has no {name!r}; "
                    f"{suggest(name, known[top])}"
                )


def _prefixes(kpis: list[str]) -> set[str]:
    return {kpi.partition(".")[0] for kpi in kpis if "." in kpi}


def rearrange(message: dict[str, Any], settings: Messages) -> dict[str, Any]:
    """Lay the mapped fields over the message, so that a snapshot in the standard form still reads."""
    result, good = message, settings.good_quality
    # In sorted order a whole comes before its parts.
    for target, path in sorted(settings.fields.items()):
        listed, each, key = target.partition("[].")
        if not each:
            needed = target.split(".")[0] in ("time", "state")
            result = _moved(message, result, target, path, good, needed=needed)
            # A mistyped path must not pass for an empty queue.
            if needed and not path.endswith("?") and find(result, target) is None:
                raise InputError(
                    f"{target}: the message has nothing at {path!r}; mend messages.fields, "
                    "or end the path with '?' if the publisher leaves it out at times"
                )
        elif (found := find(result, listed)) and isinstance(found.value, list):
            entries = [_moved(entry, entry, key, path, good, needed=False) for entry in found.value]
            result = with_value(result, listed, entries)
    for place in settings.percent:
        # Where a mapped path is absent, what is in the place is a standard snapshot's share.
        mapped = settings.fields.get(place)
        if (found := find(result, place)) and (not mapped or find(message, mapped.removesuffix("?"))):
            result = _replaced(result, found, _as_share(found.value, place))
    return result


def _as_share(value: Any, place: str) -> Any:
    if isinstance(value, list):
        return [_as_share(each, place) for each in value]
    return None if values.is_unknown(value) else values.percentage(value, place)


def _replaced(document: Any, found: Found, value: Any) -> Any:
    """Return a copy of a document with another value in the place that was found, however it is spelt."""
    if isinstance(document, dict):
        copy: Any = {key: _replaced(each, found, value) for key, each in document.items()}
    elif isinstance(document, list):
        copy = [_replaced(each, found, value) for each in document]
    else:
        return document
    if document is found.parent:
        copy[found.key] = value
    return copy
