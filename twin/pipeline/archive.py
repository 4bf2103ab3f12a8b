"""Where a twin keeps what it remembers: JSON under text keys, on disk or in a dict."""

from collections.abc import MutableMapping
from typing import Any

from pydantic import BaseModel

from twin.numerics.streams import key_of

Archive = MutableMapping[str, bytes]


def forget(archive: Archive, prefix: str) -> None:
    for key in [key for key in archive if key.startswith(prefix)]:
        del archive[key]


def fingerprint(*parts: Any) -> int:
    """Hash settings, to tell when they change. Defaults are left out, so a new setting changes no hash."""
    return key_of(*map(_canonical, parts))


def _canonical(value: Any) -> Any:
    if isinstance(value, BaseModel):
        return _canonical(value.model_dump(mode="json", exclude_defaults=True, exclude={"data", "window"}))
    if isinstance(value, dict):
        return sorted((key, _canonical(each)) for key, each in value.items())
    if isinstance(value, list | tuple):
        return [_canonical(each) for each in value]
    return value
