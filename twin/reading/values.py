"""Lenient readers for the values and keys of decoded JSON, for messages and for every model's state.

Each takes the value's `place`, such as "state.agents", and raises InputError with it. What is missing
(null, NaN, Infinity, "" or "n/a") comes back as None; what is wrong is refused.
"""

import hashlib
import json
import math
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping
from difflib import SequenceMatcher
from functools import lru_cache
from typing import Any, TypeVar

from connectors import cells
from connectors.times import from_unix, instants, parse_time
from twin.core.errors import InputError, suggest
from twin.settings.input import InputSettings

T = TypeVar("T")

MOST_ENTITIES = 50_000
# Far above anything real, and low enough for sums of squares to stay finite.
LARGEST = 1e15
LONGEST_NAME = 200
# What gateways, wallboards and spreadsheets write for a figure that they do not have, with no spaces or case.
_UNKNOWN = frozenset(
    {"unknown", "unavailable", "notavailable", "undefined", "nodata", "novalue", "nil", "?", "invalid"}
    | {"offline", "stale", "bad", "error", "err", "#div/0!", "#value!", "#num!"}
)
# Asterisk names a channel after its device, and adds a number that is new for each call.
_CALL_SUFFIX = re.compile(
    r"(\w+/.+)-[0-9a-f]{8}(?:;[12])?|(local/.+)-[0-9a-f]+[;,][12]|((?:iax2|dahdi|zap)/.+)-[0-9a-f]+",
    re.IGNORECASE,
)
_DEVICE = re.compile(r"(?:pjsip|sip|iax2|local|agent|sccp)/([^@/]+)(?:[@/].*)?", re.IGNORECASE)


def shown(value: object) -> str:
    """Format a value for an error message: short, on one line and free of control characters."""
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "an object"
    text = repr(value[:61]) if isinstance(value, str) else json.dumps(value, default=str)
    return text if len(text) <= 60 else f"{text[:57]}..."


def wrong(place: str, value: object, problem: object) -> InputError:
    return InputError(f"{place}: {shown(value)} {problem}")


def is_missing(value: object) -> bool:
    if isinstance(value, str):
        return cells.is_blank(value.strip())
    return value is None or (isinstance(value, float) and not math.isfinite(value))


_fold = lru_cache(maxsize=4096)(cells.fold)


def is_unknown(value: object) -> bool:
    """Tell whether a measurement is missing, or is a word such as "unavailable"."""
    return is_missing(value) or (isinstance(value, str) and _fold(value[:LONGEST_NAME]) in _UNKNOWN)


def find_name(given: str, names: Collection[str]) -> str | None:
    """Find the one of `names` that `given` is, but for case, spaces, '_' and '-'."""
    if given in names:
        return given
    folded = _fold(given[:LONGEST_NAME])
    matches = [name for name in names if _fold(name[:LONGEST_NAME]) == folded]
    return matches[0] if len(matches) == 1 else None


@lru_cache(maxsize=4096)
def resembles(key: str, name: str) -> bool:
    return SequenceMatcher(None, _fold(key), _fold(name)).ratio() >= 0.85


def fields(value: object, names: Collection[str], place: str, *, typos: bool = True) -> Mapping[str, Any]:
    """Pick the entries of an object that are among `names`, under those names. Other keys are ignored.

    With `typos`, a key that is nearly an absent name is refused, for it would be lost unnoticed.
    """
    if not isinstance(value, dict):
        raise wrong(place, value, f"should be an object with keys such as {', '.join(list(names)[:3])}")
    found: dict[str, Any] = {}
    extra = []
    for key, entry in value.items():
        name = key if key in names else find_name(key, names)
        if name is None:
            extra.append(key[:LONGEST_NAME])
        elif name in found and found[name] != entry:
            raise InputError(f"{place}: {name!r} is given twice, in different spellings; keep one")
        else:
            found[name] = entry
    for key in extra[:20] if typos else ():
        for name in names:
            if name not in found and resembles(key, name):
                raise wrong(place, key, f"is not a known key; did you mean {name!r}?")
    return found


def required(value: T | None, place: str, mend: str) -> T:
    if value is None:
        raise InputError(f"{place} is missing; {mend}")
    return value


def _from_text(parse: Callable[[str], T], text: str, place: str) -> T:
    try:
        return parse(text.strip())
    except cells.AmbiguousError as error:
        raise wrong(place, text, f"{error}; write it in a form that has one meaning") from None
    except ValueError as error:
        raise wrong(place, text, error) from None


def _decimal_mark(text: str) -> str | None:
    # In JSON a point is a decimal point. A comma has to speak for itself.
    return None if "," in text else "."


def number(value: object, place: str) -> float | None:
    if is_missing(value):
        return None
    if isinstance(value, str):
        value = _from_text(lambda text: cells.parse_number(text, _decimal_mark(text)), value, place)
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise wrong(place, value, "is not a number; write it like 212.5")
    if abs(value) > LARGEST:
        raise wrong(place, value, f"is too large; the limit is {LARGEST:g}")
    return float(value)


def is_percentage(value: object) -> bool:
    return isinstance(value, str) and value.rstrip().endswith("%")


def percentage(value: object, place: str) -> float | None:
    """Read a percentage, with or without its sign, as a share: 5 and "5%" are both 0.05."""
    amount = number(value.rstrip().removesuffix("%") if isinstance(value, str) else value, place)
    return None if amount is None else round(amount / 100, 14)


def seconds(value: object, place: str) -> float | None:
    """Read a duration, zero or more."""
    if isinstance(value, str) and not is_missing(value):
        value = _from_text(lambda text: cells.parse_seconds(text, _decimal_mark(text)), value, place)
    if (duration := number(value, place)) is not None and duration < 0:
        raise wrong(place, value, "is negative; a duration is zero or more seconds")
    return duration


def count(value: object, place: str, most: float = LARGEST) -> int | None:
    """Read a whole number from zero to `most`."""
    if (amount := number(value, place)) is None:
        return None
    if amount < 0 or not amount.is_integer():
        raise wrong(place, value, "is not a count; write a whole number, zero or more")
    if amount > most:
        raise wrong(place, value, f"is too many; the limit is {most:,.0f}")
    return int(amount)


def flag(value: object, place: str) -> bool | None:
    if is_missing(value):
        return None
    return _from_text(cells.parse_flag, value if isinstance(value, str) else shown(value), place)


def _as_text(value: object, place: str) -> str:
    if isinstance(value, list | dict):
        raise wrong(place, value, "should be a name")
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return value.strip() if isinstance(value, str) else json.dumps(value)


def choice(value: object, names: Collection[str], place: str) -> str | None:
    """Read one of `names`, such as a class of the settings."""
    text = _as_text(value, place)
    if value is not None and (name := find_name(text, names)):
        return name
    if is_missing(value):
        return None
    raise wrong(place, value, f"is not in the settings; {suggest(text[:LONGEST_NAME], names)}")


def label(value: object, choices: tuple[str, ...], place: str) -> float | None:
    """Read a text as its index in `choices` or, where there are none, as its hash."""
    if choices:
        name = choice(value, choices, place)
        return None if name is None else choices.index(name)
    return None if is_missing(value) else label_hash(_as_text(value, place))


def label_hash(text: str) -> float:
    """Hash a text, whatever its case and kind of spaces, to a number that is exact as a float."""
    plain = " ".join(unicodedata.normalize("NFC", text).casefold().split())
    digest = hashlib.blake2b(plain.encode(errors="replace"), digest_size=6).digest()
    return float(int.from_bytes(digest))


def without_call_suffix(name: str) -> str:
    """Drop the part of a phone channel's name that differs from call to call, as in PJSIP/201-000000a1."""
    found = _CALL_SUFFIX.fullmatch(name) if len(name) <= LONGEST_NAME else None
    return found[found.lastindex or 0] if found else name


def name_number(value: object, place: str = "a name") -> float | None:
    """Read the name of an agent or a queue as a number, which reads as itself when it is written out.

    A phone's channel, such as PJSIP/201 or Local/201@from-queue, stands for its extension.
    """
    if is_missing(value):
        return None
    text = unicodedata.normalize("NFKC", _as_text(value, place))
    if "/" in text:
        text = without_call_suffix(text)
        text = found[1] if (found := _DEVICE.fullmatch(text)) else text
    # A column of numbers with empty cells is often saved as 201.0.
    digits = text.removesuffix(".0")
    return float(digits) if digits.isascii() and digits.isdigit() and len(digits) <= 15 else label_hash(text)


def times(value: object, settings: InputSettings, place: str) -> tuple[float, float] | None:
    """Read the earlier and the later Unix time that a value can mean; they differ when clocks go back."""
    if is_missing(value):
        return None
    try:
        if isinstance(value, str):
            return instants(parse_time(value.strip(), settings.files.date_order), settings.zone)
        if isinstance(value, int | float) and not isinstance(value, bool):
            return (time := from_unix(value)), time
    except cells.AmbiguousError as error:
        raise wrong(place, value, f"{error}; write ISO 8601, or set files.date_order") from None
    except ValueError as error:
        raise wrong(place, value, error) from None
    raise wrong(place, value, "is not a time; write it like 2026-03-02T09:30:00Z, or as Unix seconds")
