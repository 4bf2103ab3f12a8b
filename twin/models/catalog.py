"""Which class a `model` setting stands for."""

import math
from collections.abc import Callable
from pathlib import Path

from twin.core.errors import InputError, suggest
from twin.models.base import KpiRange, Simulator
from twin.models.contact_center.model import ContactCenter
from twin.models.plugin.model import IsolatedModel
from twin.models.queue_network.model import QueueNetwork
from twin.plugins.reference import Reference
from twin.settings.twins import TwinSettings

_BUILT_IN: dict[str, Callable[[TwinSettings], Simulator]] = {
    "contact_center": lambda settings: ContactCenter(settings.system, settings.zone),
    "queue_network": lambda settings: QueueNetwork(settings.system, settings.zone),
}


def build_model(settings: TwinSettings, folder: Path) -> Simulator:
    name = settings.model
    if name in _BUILT_IN:
        return _BUILT_IN[name](settings)
    if ":" not in name:
        raise InputError(
            f"model: there is no model {name!r}; {suggest(name, _BUILT_IN)} "
            '(one of your own is written "file.py:Name" or "package.module:Name")'
        )
    try:
        reference = Reference.parse(name, folder)
    except InputError as error:
        raise InputError(f"model: {error}") from None
    ranges = {
        kpi: KpiRange(
            -math.inf if each.lower is None else each.lower, math.inf if each.upper is None else each.upper
        )
        for kpi, each in settings.kpi_ranges.items()
    }
    return IsolatedModel(reference, settings.system, ranges, settings.time_limit)
