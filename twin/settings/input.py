"""A twin's settings for reading messages, files and logs."""

import re
from collections.abc import Collection
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field, field_validator

from connectors.mqtt.topics import check_filter
from connectors.text import is_code_page
from twin.core.errors import suggest
from twin.core.sections import PositiveDuration, Section
from twin.settings.importing import Import, ZoneName
from twin.settings.values import Values

_TARGETS = ("time", "state", "kpis", "observations", "excluded")
_MessagePath = Annotated[str, Field(min_length=1)]


def dotted(table: Any, depth: int = 0) -> Any:
    """Undo TOML's nesting of unquoted dotted keys, down to values that are tables `depth` deep."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, Any] = {}
    for key, value in table.items():
        if _depth(value) > depth:
            flat |= {f"{key}.{inner}": each for inner, each in dotted(value, depth).items()}
        else:
            flat[key] = value
    return flat


def _depth(value: Any) -> int:
    return 1 + max(map(_depth, value.values()), default=0) if isinstance(value, dict) else 0


class Messages(Section):
    """How snapshots and log rows arrive.

    `fields` maps a place in a snapshot to its path in the publisher's message. The places in `percent` are
    published as percentages. `covers` is the time that a message's count and KPIs are of, if not the epoch.
    """

    topic: str | None = None
    fields: Annotated[dict[str, _MessagePath], BeforeValidator(dotted)] = Field(default={})
    percent: tuple[_MessagePath, ...] = ()
    good_quality: tuple[bool | int | str, ...] = ()
    covers: PositiveDuration | None = None
    log_topic: Annotated[str, AfterValidator(check_filter)] | None = None
    log_header: str | None = None

    @field_validator("percent", "good_quality", mode="before")
    @classmethod
    def _listed(cls, given: Any) -> Any:
        return [given] if isinstance(given, str | int) else given

    @field_validator("topic")
    @classmethod
    def _check_topic(cls, topic: str | None) -> str | None:
        if topic is not None and not re.fullmatch(r"[^+#\x00-\x1f]{1,1000}", topic):
            raise ValueError(f"{topic!r} is not one topic; write it in full, with no '+' or '#'")
        return topic and check_filter(topic)

    @field_validator("fields", "percent")
    @classmethod
    def _check_targets(cls, fields: Collection[str]) -> Collection[str]:
        for target in fields:
            if (top := target.split(".")[0]) not in _TARGETS:
                raise ValueError(f"a snapshot has no {top!r}; {suggest(top, _TARGETS)}")
        return fields


class Files(Section):
    """How to read data files, where a file cannot show that by itself."""

    encoding: str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal_mark: Literal[".", ","] | None = None
    short_durations: Literal["m:ss", "h:mm"] | None = None
    duration_unit: PositiveDuration = 1.0
    sheet: str | None = None

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, name: str | None) -> str | None:
        if name is not None and not is_code_page(name):
            raise ValueError(f'{name!r} is not an encoding; write it like "cp1252" or "shift_jis"')
        return name


class InputSettings(Section):
    timezone: ZoneName = "UTC"
    messages: Messages = Messages()
    values: Values = Values()
    files: Files = Files()
    importing: Import = Field(default=Import(), alias="import")

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    def for_logs(self) -> Self:
        """Return these settings with the zone that the twin's logs are written in."""
        return self.model_copy(update={"timezone": self.importing.timezone or self.timezone})
