"""The base class and field types of all settings, and readable validation errors."""

import re
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from twin.core.clock import parse_duration
from twin.core.errors import suggest


class Section(BaseModel):
    """A frozen table of settings that refuses unknown keys, naming the nearest known one."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, validate_default=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, dict):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in given:
                if key not in known:
                    raise ValueError(f"unknown key {key!r}; {suggest(str(key), known)}")
        return given


def settings_folder(info: ValidationInfo) -> Path:
    """Return the folder of the settings file, where relative paths start."""
    return (info.context or {}).get("folder", Path())


def _beside_settings(path: Path, info: ValidationInfo) -> Path:
    return settings_folder(info) / path.expanduser()


def _check_name(name: str) -> str:
    if not re.fullmatch(r"\w[\w-]*", name):
        raise ValueError(f"{name!r} cannot be a name; use letters, digits, '_' and '-'")
    return name


Duration = Annotated[float, BeforeValidator(parse_duration), Field(ge=0)]
PositiveDuration = Annotated[float, BeforeValidator(parse_duration), Field(gt=0)]
LocalPath = Annotated[Path, AfterValidator(_beside_settings)]
# Names end up in topics, in labels and before the dot of a KPI.
Name = Annotated[str, AfterValidator(_check_name)]


def explain(error: ValidationError) -> list[str]:
    """Describe each mistake in a line: the dotted place, the value and what is wanted."""
    lines = []
    for mistake in error.errors(include_url=False):
        place = "".join(
            f"[{part}]" if isinstance(part, int) else f".{part}" for part in mistake["loc"] if part != "[key]"
        ).lstrip(".")
        message = mistake["msg"]
        if mistake["type"] == "missing":
            problem = "is missing; add it"
        elif mistake["type"] == "value_error":
            problem = message.removeprefix("Value error, ")
        elif mistake["type"] in ("model_type", "dict_type"):
            problem = f"{mistake['input']!r:.60} should be a table of keys and values"
        else:
            problem = f"{mistake['input']!r:.60} is not allowed: {message[0].lower()}{message[1:]}"
        lines.append(f"{place}: {problem}" if place else problem)
    return lines
