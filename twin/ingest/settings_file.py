"""Read the settings file."""

import logging
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError

from connectors.text import LineDecoder, is_code_page
from twin.core.errors import InputError, suggest
from twin.core.sections import Name, explain
from twin.decisions.checking import check_decisions
from twin.ingest.logs.formats import log_format
from twin.ingest.mapping import check_targets
from twin.models.blueprint import Blueprint, build_blueprint
from twin.settings.daemon import DaemonSettings
from twin.settings.input import dotted
from twin.settings.twins import TwinSettings

log = logging.getLogger(__name__)

_CODE_PAGE = re.compile(rb"""^[^#\n]*\bencoding *= *["']([\w-]+)["']""", re.MULTILINE)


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
        twins = {name: build_blueprint(name, each, folder) for name, each in file.twins.items()}
        for blueprint in twins.values():
            check_targets(blueprint)
            check_decisions(blueprint)
            if blueprint.settings.importing.model_fields_set:
                log_format(blueprint)  # Checks the `import` table against the model.
        return Settings(path, file, twins)
    except ValidationError as error:
        mistakes = explain(error)
    except InputError as error:
        mistakes = str(error).splitlines()
    raise InputError("\n".join(f"{path}: {mistake}" for mistake in mistakes))


def _join_dotted_kpis(tables: dict[str, Any]) -> None:
    """TOML reads an unquoted `regular.abandon_ratio` as two nested keys."""
    twins = tables.get("twins")
    for twin in twins.values() if isinstance(twins, dict) else ():
        if not isinstance(twin, dict):
            continue
        for key in ("limits", "kpi_ranges", "targets"):
            if key in twin:
                twin[key] = dotted(twin[key], depth=1)
        if isinstance(drift := twin.get("drift"), dict) and "tolerance" in drift:
            drift["tolerance"] = dotted(drift["tolerance"])


def _toml_mistake(error: tomllib.TOMLDecodeError, lines: list[str]) -> str:
    found = re.search(r"at line (\d+)", str(error))
    line = lines[int(found[1]) - 1] if found and int(found[1]) <= len(lines) else ""
    # The line itself is not shown, since it may hold a password.
    if "\\" in line:
        return f"{error}; put a Windows path in single quotes, or write it with '/'"
    if re.search("[\u2018\u2019\u201c\u201d]", line):
        return f"{error}; replace the curly quotes with straight ones"
    return f'{error}; write key = value, with text and durations in quotes, such as epoch = "30m"'


def _lines(path: Path) -> list[str]:
    """A file that is not Unicode is taken to be in the code page that it names for its twin's files."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; name the settings file with -c") from None
    named = _CODE_PAGE.search(data)
    decoder = LineDecoder(named[1].decode() if named and is_code_page(named[1].decode()) else None)
    lines = decoder.feed(data, final=True)
    if decoder.guessed:
        log.warning("%s: not Unicode, so read as Windows-1252; for any other, save it as UTF-8", path)
    return lines


def _parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        # Text that was copied from a web page has no-break spaces, which look like any others.
        return tomllib.loads(text.replace("\xa0", " "))


def load_settings(path: Path) -> Settings:
    lines = _lines(path)
    try:
        tables = _parse_toml("\n".join(lines))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {_toml_mistake(error, lines)}") from None
    _join_dotted_kpis(tables)
    return settings_from(tables, path)
