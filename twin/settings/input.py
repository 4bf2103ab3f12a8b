"""A twin's settings for reading messages, files and logs."""

from zoneinfo import ZoneInfo, available_timezones

from pydantic import field_validator

from twin.errors import suggest
from twin.settings.base import Section


class InputSettings(Section):
    timezone: str = "UTC"

    @field_validator("timezone")
    @classmethod
    def _check_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError(f"{name!r} is not a time zone; {suggest(name, available_timezones())}") from None
        return name

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)
