"""Sparkplug B's topics and payloads, as chapters 4 and 6 of its specification 3.0 define them.

The protobuf library is an extra, and is imported only when a payload is read or written.
"""

import importlib.util
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

NAMESPACE = "spBv1.0"
REBIRTH = "Node Control/Rebirth"
# The parts of the specification's schema that are read. Protobuf passes over all others.
_SCHEMA = {
    "Payload": "uint64 timestamp 1, *Metric metrics 2, uint64 seq 3, bytes uuid 4, bytes body 5",
    "Metric": (
        "bytes name 1, uint64 alias 2, uint64 timestamp 3, uint32 datatype 4, bool is_historical 5, "
        "bool is_null 7, PropertySet properties 9, uint32 int_value 10, uint64 long_value 11, "
        "float float_value 12, double double_value 13, bool boolean_value 14, bytes string_value 15, "
        "Template template_value 18"
    ),
    "PropertySet": "*bytes keys 1, *PropertyValue values 2",
    "PropertyValue": "uint32 int_value 3, uint64 long_value 4",
    "Template": "*Metric metrics 2, bool is_definition 5",
}
_VALUES = ("int_value", "long_value", "float_value", "double_value", "boolean_value", "string_value")
# Int8 to Int64 are the datatypes 1 to 4, and UInt8 to UInt64 are 5 to 8.
_BITS = dict(enumerate((8, 16, 32, 64) * 2, 1))
_LAST_SIGNED, _BOOLEAN = 4, 11
_COMPRESSED = b"SPBV1.0_COMPRESSED"
_MOST_UNPACKED = 16 << 20


class PayloadError(ValueError):
    """Bytes that are no Sparkplug B payload."""


class Topic(NamedTuple):
    """A message's `kind`, such as NDATA, its node as "GROUP/NODE", and its device, or "" for none."""

    kind: str
    node: str
    device: str


@dataclass(frozen=True)
class Metric:
    """A metric as it travels. A template's members are metrics of their own, with a `member` path."""

    name: str | None
    alias: int | None
    member: str
    datatype: int
    raw: int | float | str | None
    time: float | None
    quality: int | None
    is_historical: bool

    def value(self, datatype: int) -> int | float | str | None:
        """Give the value as its birth's `datatype` means it: a signed integer travels unsigned."""
        if type(self.raw) is not int or datatype not in _BITS:
            return self.raw
        size = 1 << _BITS[datatype]
        number = self.raw % size
        return number - size if datatype <= _LAST_SIGNED and number >= size // 2 else number


@dataclass(frozen=True)
class Payload:
    time: float | None
    sequence: int | None
    metrics: list[Metric]


def is_available() -> bool:
    return bool(importlib.util.find_spec("google") and importlib.util.find_spec("google.protobuf"))


def wraps_at(datatype: int) -> int | None:
    """Return how many values an integer datatype has."""
    return 1 << _BITS[datatype] if datatype in _BITS else None


def topic_of(node: str, kind: str) -> str:
    group, name = node.split("/")
    return f"{NAMESPACE}/{group}/{kind}/{name}"


def filter_of(node: str) -> str:
    """Return the filter for a node and all of its devices, over which its sequence numbers run."""
    return f"{topic_of(node, '+')}/#"


def parse_topic(topic: str) -> Topic | None:
    namespace, *parts = topic.split("/")
    if namespace != NAMESPACE or len(parts) not in (3, 4):
        return None
    return Topic(parts[1], f"{parts[0]}/{parts[2]}", "".join(parts[3:]))


def decode(data: bytes) -> Payload:
    """Decode a payload, which may be compressed. Raises PayloadError."""
    from google.protobuf.message import DecodeError

    try:
        payload = _payload_class().FromString(data)
        if payload.uuid == _COMPRESSED:
            unpacker = zlib.decompressobj(zlib.MAX_WBITS | 32)  # Either deflate or gzip.
            outer, body = payload, unpacker.decompress(payload.body, _MOST_UNPACKED)
            if not unpacker.eof:
                raise PayloadError("its compressed body is cut short, or too large")
            payload = _payload_class().FromString(body)
            if outer.HasField("seq") and not payload.HasField("seq"):
                payload.seq = outer.seq
    except (DecodeError, zlib.error):
        raise PayloadError("it is not Sparkplug B's protobuf") from None
    metrics = [each for metric in payload.metrics for each in _flattened(metric, metric, "")]
    return Payload(payload.timestamp / 1000 or None, _given(payload, "seq"), metrics)


def rebirth_request(now: float) -> bytes:
    """Encode the one command that is ever sent: that a node announce its metrics again."""
    payload = _payload_class()(timestamp=(stamp := round(1000 * now)))
    payload.metrics.add(name=REBIRTH.encode(), timestamp=stamp, datatype=_BOOLEAN, boolean_value=True)
    return payload.SerializeToString()


def _given(message: Any, field: str) -> Any:
    if not message.HasField(field):
        return None
    value = getattr(message, field)
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _flattened(outer: Any, metric: Any, member: str) -> Iterator[Metric]:
    if metric.HasField("template_value"):
        for inner in () if metric.template_value.is_definition else metric.template_value.metrics:
            yield from _flattened(outer, inner, f"{member}/{_given(inner, 'name')}")
        return
    raw = next((_given(metric, field) for field in _VALUES if metric.HasField(field)), None)
    qualities = (
        value.int_value or value.long_value
        for each in (metric, outer)
        for key, value in zip(each.properties.keys, each.properties.values, strict=False)
        if key.lower() == b"quality"
    )
    yield Metric(
        _given(outer, "name") or None,
        _given(outer, "alias"),
        member,
        metric.datatype,
        None if metric.is_null else raw,
        (metric.timestamp or outer.timestamp) / 1000 or None,
        next(qualities, None),
        metric.is_historical or outer.is_historical,
    )


@cache
def _payload_class() -> Any:
    """Build the class at run time. Generated code would tie the extra to one version of protobuf."""
    from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

    kinds = descriptor_pb2.FieldDescriptorProto
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug_b.proto", syntax="proto2")
    for message, fields in _SCHEMA.items():
        described = file.message_type.add(name=message)
        for written, name, number in map(str.split, fields.split(",")):
            kind = written.removeprefix("*")
            label = kinds.LABEL_OPTIONAL if kind == written else kinds.LABEL_REPEATED
            added = described.field.add(name=name, number=int(number), label=label)
            if kind in _SCHEMA:
                added.type, added.type_name = kinds.TYPE_MESSAGE, f".{kind}"
            else:
                added.type = getattr(kinds, f"TYPE_{kind.upper()}")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))
