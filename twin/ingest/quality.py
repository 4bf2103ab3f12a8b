"""The quality that a gateway states beside a tag's value."""

from collections.abc import Collection
from typing import Any

from twin.reading.values import find_name, is_missing, shown

VALUE_KEYS = ("value", "v", "val")
# OPC DA's good codes. Ignition and Sparkplug use the first.
_GOOD_CODES = range(192, 256)
_GOOD_WORDS = ("good", "ok", "true", "valid")

Qualities = Collection[bool | int | str]


def stated_quality(tag: Any, key: object) -> tuple[str, Any] | None:
    """Find the key and the quality beside a tag's value. Beside any other key, `q` may well be a queue."""
    if not (isinstance(tag, dict) and isinstance(key, str) and find_name(key, VALUE_KEYS)):
        return None
    for name in ("quality", "q", "statuscode"):
        if (found := find_name(name, tag)) is not None and not is_missing(quality := tag[found]):
            if isinstance(quality, dict):  # OPC UA's JSON has {"Code": 0, "Symbol": "Good"}.
                quality = quality.get(
                    find_name("code", quality), quality.get(find_name("symbol", quality), 0)
                )
            return name, quality
    return None


def doubt_of(name: str, quality: Any, good: Qualities) -> str | None:
    """Say what is wrong with a value of this quality, stated under the key `name`; None if nothing is."""
    if _is_good(name, quality, good):
        return None
    return f"has the bad quality {shown(quality)}; if that means good, list it in messages.good_quality"


def _is_good(name: str, quality: Any, good: Qualities) -> bool:
    """Judge a quality by the user's list of `good` ones, or else by the usual codes."""
    text = str(quality).strip().lower()
    if good:
        return text in (str(each).lower() for each in good)
    if not (text.isascii() and text.isdigit() and len(text) < 12):
        return text.startswith(_GOOD_WORDS)
    # In OPC UA the two highest bits of 32 say what is wrong.
    return int(text) < 1 << 30 if name == "statuscode" else int(text) == 1 or int(text) in _GOOD_CODES
