"""Which reader a model's log needs."""

from collections.abc import Callable

from twin.core.errors import InputError
from twin.ingest.logs.base import LogFormat
from twin.ingest.logs.call_log import CallLog
from twin.ingest.logs.stations import StationLog
from twin.models.blueprint import Blueprint

_FORMATS: dict[str, Callable[[Blueprint], LogFormat]] = {
    "contact_center": CallLog,
    "queue_network": StationLog,
}


def log_format(blueprint: Blueprint) -> LogFormat:
    model = blueprint.settings.model
    if model not in _FORMATS:
        raise InputError(
            f"twins.{blueprint.name}.import: logs can be imported for {', '.join(_FORMATS)}, "
            f"not for {model!r}; write this twin's snapshots yourself"
        )
    return _FORMATS[model](blueprint)
