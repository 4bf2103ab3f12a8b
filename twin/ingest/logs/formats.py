"""Which reader and which check a model's log needs."""

from collections.abc import Callable
from typing import NamedTuple

from twin.core.errors import InputError
from twin.ingest.logs.base import LogFormat
from twin.ingest.logs.call_check import CallCheck
from twin.ingest.logs.call_log import CallLog
from twin.ingest.logs.checks import Check
from twin.ingest.logs.operation_check import OperationCheck
from twin.ingest.logs.stations import StationLog
from twin.models.blueprint import Blueprint


class LogKind(NamedTuple):
    """With `in_stretches`, a few days' records are enough for their snapshots. A line's replay needs all."""

    reader: Callable[[Blueprint], LogFormat]
    check: Callable[[Blueprint], Check]
    in_stretches: bool


_FORMATS = {
    "contact_center": LogKind(CallLog, CallCheck, in_stretches=True),
    "queue_network": LogKind(StationLog, OperationCheck, in_stretches=False),
}


def can_import(blueprint: Blueprint) -> bool:
    return blueprint.settings.model in _FORMATS


def log_kind(blueprint: Blueprint) -> LogKind:
    model = blueprint.settings.model
    if model not in _FORMATS:
        raise InputError(
            f"twins.{blueprint.name}.import: logs can be imported for {', '.join(_FORMATS)}, "
            f"not for {model!r}; write this twin's snapshots yourself"
        )
    return _FORMATS[model]


def log_format(blueprint: Blueprint) -> LogFormat:
    kind, named = log_kind(blueprint), blueprint.settings.importing.format
    if named and kind.reader is not CallLog:
        raise InputError(f"twins.{blueprint.name}.import.format: {named!r} is a log of calls; remove it")
    return kind.reader(blueprint)
