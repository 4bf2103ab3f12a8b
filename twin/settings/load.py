"""Read the settings file."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError

from twin.blueprint import Blueprint, draw_up
from twin.errors import InputError, suggest
from twin.settings.base import Name, explain
from twin.settings.daemon import DaemonSettings
from twin.settings.twins import TwinSettings


class _File(DaemonSettings):
    twins: dict[Name, TwinSettings] = Field(min_length=1)


@dataclass(frozen=True)
class Settings:
    path: Path
    daemon: DaemonSettings
    twins: Mapping[str, Blueprint]

    def chosen(self, name: str | None) -> Mapping[str, Blueprint]:
        """The twin that `--twin` names, or all of them."""
        if name is None:
            return self.twins
        if name not in self.twins:
            raise InputError(f"--twin: {self.path} has no twin {name!r}; {suggest(name, self.twins)}")
        return {name: self.twins[name]}

    def one(self, name: str | None) -> Blueprint:
        """The twin that `--twin` names, or the only one."""
        chosen = self.chosen(name)
        if len(chosen) > 1:
            raise InputError(f"{self.path} has the twins {', '.join(chosen)}; choose one with --twin")
        return next(iter(chosen.values()))


def settings_from(tables: Mapping[str, Any], path: Path) -> Settings:
    """Check decoded settings as if they had been read from `path`."""
    folder = path.absolute().parent
    try:
        file = _File.model_validate(tables, context={"folder": folder})
        return Settings(path, file, {name: draw_up(name, each, folder) for name, each in file.twins.items()})
    except ValidationError as error:
        mistakes = explain(error)
    except InputError as error:
        mistakes = str(error).splitlines()
    raise InputError("\n".join(f"{path}: {mistake}" for mistake in mistakes))


def load_settings(path: Path) -> Settings:
    try:
        tables = tomllib.loads(path.read_text("utf-8"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; name the settings file with -c") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    return settings_from(tables, path)
