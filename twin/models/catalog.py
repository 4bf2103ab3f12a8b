"""Which class a `model` setting stands for."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from twin.errors import InputError, suggest
from twin.models.base import Model
from twin.models.contact_center.model import ContactCenter

_BUILT_IN = {"contact_center": ContactCenter}


def build_model(name: str, system: Mapping[str, Any], folder: Path) -> Model:
    if name not in _BUILT_IN:
        raise InputError(f"model: there is no model {name!r}; {suggest(name, _BUILT_IN)}")
    return _BUILT_IN[name](system)
