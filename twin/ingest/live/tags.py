"""A twin's single values as its settings name them, and how each is read from a message."""

import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from pydantic_core import from_json

from connectors.text import decode
from connectors.times import looks_like_time
from twin.core.errors import InputError, suggest
from twin.ingest.mapping import Found, find
from twin.ingest.observations import counts_arrivals, read_observations
from twin.ingest.quality import VALUE_KEYS
from twin.models.blueprint import Blueprint
from twin.reading import values
from twin.settings.values import COUNTING, Take, Value

_TIME_KEYS = ("sourcetimestamp", "timestamp", "ts", "time", "t")
_SWITCHES = {"on": True, "true": True, "off": False, "false": False}


@dataclass(frozen=True)
class Tag:
    """One value that a twin listens to. Its `key` changes with any setting that changes its meaning."""

    place: str
    settings: Value
    take: Take
    key: str

    @property
    def name(self) -> str:
        """The name of its KPI or submodel."""
        return self.place.partition(".")[2]


class Published(NamedTuple):
    """A tag's value as it came, or the `problem` with it. `stamp` is its sender's time."""

    tag: Tag
    value: Any = None
    problem: str | None = None
    stamp: float | None = None
    replay: bool = False
    wraps_at: float | None = None


def tags_of(blueprint: Blueprint) -> Iterator[tuple[Tag, Tag | None]]:
    """Yield each tag, with the one that it is divided by. Raises InputError if one does not fit the twin."""
    settings = blueprint.settings
    for place, value in settings.values.fields.items():
        top, _, name = place.partition(".")
        where, take = f"twins.{blueprint.name}.values.fields.{place}", value.take
        known = {"kpis": settings.kpis, "observations": list(settings.submodels)}.get(top)
        if known is not None and name not in known:
            raise InputError(f"{where}: the twin has no {name!r}; {suggest(name, known)}")
        if top == "observations" and counts_arrivals(settings.submodels[name].columns) != (take in COUNTING):
            if take in COUNTING:
                raise InputError(f"{where}: only arrivals are counted; remove take")
            raise InputError(
                f'{where}: say how arrivals are counted: take = "counter" for a running total, '
                'or "sum" if each message has those since the last'
            )
        if top == "kpis" and take in COUNTING and not value.per and name.endswith(("_ratio", "_seconds")):
            raise InputError(f"{where}: this KPI is no count; name the count to divide it by in per")
        take = take or ("each" if top == "observations" else "latest")
        divisor = _tag(f"{place}.per", value.per, value.per.take or take) if value.per else None
        yield _tag(place, value, take), divisor


def _tag(place: str, value: Value, take: Take) -> Tag:
    meaning = value.model_dump_json(exclude={"stale_after", "optional", "per"}, exclude_defaults=True)
    return Tag(place, value, take, f"{place} {zlib.crc32(meaning.encode()):x}")


def decode_payload(payload: bytes, code_page: str | None) -> Any:
    """Decode a payload as JSON, or else as a bare text."""
    with suppress(ValueError):
        return from_json(payload, allow_inf_nan=True)
    text = decode(payload, code_page).strip("\0 \t\r\n")
    try:
        return from_json(text)
    except ValueError:
        return _SWITCHES.get(text.lower(), text)


def published_in(document: Any, tag: Tag, blueprint: Blueprint, now: float) -> Published | None:
    """Find a tag in a decoded message. None if this message does not have it."""
    path = tag.settings.path
    found = find(document, path) if path else Found(document, None, None)
    if found is None:
        return None
    # An observation's `value` is one of its own keys.
    is_observation = (
        tag.take in ("each", "changes") and isinstance(found.value, dict) and "censored" in found.value
    )
    if isinstance(found.value, dict) and not is_observation:
        found = next(filter(None, (find(found.value, key) for key in VALUE_KEYS)), found)
    stamp = _stamp([found.parent, document], tag, blueprint, now)
    return Published(tag, found.value, found.bad_quality(blueprint.settings.messages.good_quality), stamp)


def _stamp(holders: list[Any], tag: Tag, blueprint: Blueprint, now: float) -> float | None:
    paths = _TIME_KEYS if tag.settings.time is None else filter(None, [tag.settings.time])
    for holder, path in [(each, path) for path in paths for each in holders if isinstance(each, dict)]:
        given = found.value if (found := find(holder, path)) else None
        while isinstance(given, int) and 1e15 <= given < 1e19:  # Microseconds or nanoseconds.
            given //= 1000
        # A short key such as `t` may be a temperature, and a device's clock may never have been set.
        if isinstance(given, str | int | float) and looks_like_time(str(given)):
            with suppress(InputError):
                if readings := values.times(given, blueprint.settings, path):
                    return min(readings, key=lambda each: abs(each - now))
    return None


def usable(published: Published, blueprint: Blueprint, now: float) -> Any:
    """Turn a published value into what a snapshot holds; None if it has none. Raises InputError."""
    tag, value = published.tag, published.value
    if words := tag.settings.words:
        word = f"{value:g}" if isinstance(value, float) else str(value)
        key = values.find_name(word, words) or (
            "*" if "*" in words and not values.is_unknown(value) else None
        )
        if key is None and not values.is_unknown(value):
            raise values.wrong(tag.place, value, f"is none of {', '.join(words)}; add it to words")
        value = None if key is None else words[key]
    if values.is_unknown(value):
        return None
    if isinstance(value, str) and (tag.place.startswith("state") or tag.place == "excluded"):
        with suppress(InputError):  # A model of the user's own may take a text.
            value = _number(value, tag)
    elif (
        tag.take in (*COUNTING, "average")
        or tag.place.startswith("kpis")
        or not isinstance(value, dict | list)
    ):
        value = _number(value, tag)
    if tag.take == "sum" and value < 0:
        raise values.wrong(tag.place, value, "is negative; a count cannot be")
    if tag.take in ("each", "changes"):
        read_observations({tag.name: [value]}, now, blueprint.settings)
    return value


def _number(value: Any, tag: Tag) -> float | None:
    if isinstance(value, str):
        value = _SWITCHES.get(value.lower(), value)
        if values.is_percentage(value):
            return values.percentage(value, tag.place)
    try:
        number = values.number(int(value) if isinstance(value, bool) else value, tag.place)
    except InputError as error:
        with suppress(InputError):
            return values.seconds(value, tag.place)
        raise error from None
    # A counter wraps in its own unit.
    return number if number is None or tag.take in COUNTING else round(number * tag.settings.unit, 12)
