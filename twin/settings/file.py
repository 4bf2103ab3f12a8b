"""Read the settings file without building its twins, which needs NumPy and Numba and takes seconds."""

import logging
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

from pydantic import Field, ValidationError

from connectors.text import LineDecoder, is_code_page
from twin.core.errors import InputError, suggest
from twin.core.sections import Name, explain
from twin.settings.daemon import DaemonSettings

log = logging.getLogger(__name__)

T = TypeVar("T")
_CODE_PAGE = re.compile(rb"""^[^#\n]*\bencoding *= *["']([\w-]+)["']""", re.MULTILINE)


class _UncheckedTwins(DaemonSettings):
    twins: dict[Name, dict[str, Any]] = Field(min_length=1)


@dataclass(frozen=True)
class SettingsFile(Generic[T]):
    """The daemon's settings, and an entry for each twin: its blueprint, or only its name."""

    path: Path
    daemon: DaemonSettings
    twins: Mapping[str, T]

    def chosen(self, name: str | None) -> Mapping[str, T]:
        """Return the twin that `--twin` names, or all of them."""
        if name is None:
            return self.twins
        if name not in self.twins:
            raise InputError(f"--twin: {self.path} has no twin {name!r}; {suggest(name, self.twins)}")
        return {name: self.twins[name]}

    def one(self, name: str | None) -> T:
        """Return the twin that `--twin` names, or the only one."""
        chosen = self.chosen(name)
        if len(chosen) > 1:
            raise InputError(f"{self.path} has the twins {', '.join(chosen)}; choose one with --twin")
        return next(iter(chosen.values()))


def load_daemon_settings(path: Path) -> SettingsFile[str]:
    """Read and check the daemon's sections. Of the twins, only the names are read."""
    tables = read_tables(path)
    with mistakes_in(path):
        file = _UncheckedTwins.model_validate(tables, context={"folder": path.absolute().parent})
    return SettingsFile(path, file, {name: name for name in file.twins})


@contextmanager
def mistakes_in(path: Path) -> Iterator[None]:
    """Turn a failed check into an InputError with one line a mistake, each naming the file."""
    try:
        yield
    except (ValidationError, InputError) as error:
        mistakes = explain(error) if isinstance(error, ValidationError) else str(error).splitlines()
        raise InputError("\n".join(f"{path}: {mistake}" for mistake in mistakes)) from None


def read_tables(path: Path) -> dict[str, Any]:
    """Decode the file's TOML, with no check of what it says."""
    lines = _lines(path)
    try:
        return _parse_toml("\n".join(lines))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {_toml_mistake(error, lines)}") from None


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
    """Read the lines. A file that is not Unicode is read in the code page that it names for its data."""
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
