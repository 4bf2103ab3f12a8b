"""Which reader a model's log needs."""

from collections.abc import Callable

from twin.blueprint import Blueprint
from twin.errors import InputError
from twin.importing.base import LogFormat
from twin.importing.call_log import CallLog
from twin.importing.stations import StationLog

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
