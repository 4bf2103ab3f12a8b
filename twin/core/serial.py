"""Typed records to and from JSON bytes: the one format of everything that a twin remembers."""

from functools import cache
from typing import Any, TypeVar

from pydantic import ConfigDict, TypeAdapter

T = TypeVar("T")


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    # A dataclass takes the configuration of what holds it, hence the list around it.
    return TypeAdapter(list[kind], config=ConfigDict(ser_json_inf_nan="constants"))


def dump(record: object, kind: Any = None) -> bytes:
    """Write a dataclass as JSON. Floats and arrays come back bit for bit. A generic one needs its `kind`."""
    return _adapter(kind or type(record)).dump_json([record])[1:-1]  # type: ignore[arg-type]


def load(kind: type[T], stored: bytes) -> T:
    return _adapter(kind).validate_json(b"[" + stored + b"]")[0]  # type: ignore[arg-type]
