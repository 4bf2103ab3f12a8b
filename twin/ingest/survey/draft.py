"""A twin's settings as they are being found, with a comment for each, and their text as TOML."""

import json
import re
import tomllib
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from twin.core.errors import InputError
from twin.core.sections import explain
from twin.ingest.settings_file import settings_from
from twin.models.blueprint import Blueprint
from twin.settings.importing import Import
from twin.settings.input import InputSettings

Key = tuple[str, ...]

_SECTIONS = ("files", "import", "system", "submodels")
_COMMENTS_AT, _WIDTH = 32, 110
_HEADINGS = {
    ("import", "columns"): "On the left, what the twin needs to know. On the right, the log's own columns.",
    ("import", "classes"): "On the left, the log's words; \"*\" is any other. On the right, the twin's.",
    ("submodels",): "What is learned from the log.",
}


class Draft:
    """The settings of the twin called `name`. What the user has `given` is never replaced.

    `findings` are the lines that are printed, each a subject and what was found.
    """

    def __init__(self, name: str, given: Mapping[Key, Any]) -> None:
        self.name, self.given = name, dict(given)
        self.findings: list[tuple[str, str]] = []
        self._entries: dict[Key, tuple[Any, str]] = {}

    def put(self, key: str | Key, value: Any, comment: str = "") -> None:
        """Set a value. A key that is text is split at its dots."""
        self._entries[_key(key)] = value, comment

    def guess(self, key: str | Key, value: Any, why: str) -> None:
        self.put(key, value, f"guess: {why}")

    def get(self, key: str | Key) -> Any:
        return self._all().get(_key(key), (None,))[0]

    def report(self, subject: str, finding: str) -> None:
        self.findings.append((subject, finding))

    def given_columns(self) -> dict[str, str]:
        return {key[2]: str(value) for key, value in self.given.items() if key[:-1] == ("import", "columns")}

    def chosen_rows(self) -> dict[str, tuple[str, ...]]:
        """Return `import.only`: by column, the words whose rows count."""
        try:
            return Import.model_validate({"only": self._twin().get("import", {}).get("only", {})}).only
        except ValidationError as error:
            raise InputError("\n".join(explain(error))) from None

    def rename_given_columns(self, roles: Mapping[str, str]) -> None:
        for old, new in roles.items():
            if (name := self.given.pop(("import", "columns", old), None)) is not None:
                self.given["import", "columns", new] = name

    def _all(self) -> dict[Key, tuple[Any, str]]:
        return self._entries | {key: (value, "") for key, value in self.given.items()}

    def _twin(self) -> dict[str, Any]:
        try:
            return dict(tomllib.loads(self.text())["twins"][self.name])
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"--set: the keys clash with each other or with the log's: {error}") from None

    def reading(self) -> InputSettings:
        """Return the settings that say how to read a file."""
        try:
            tables = self._twin()
            return InputSettings.model_validate({k: tables[k] for k in ("timezone", "files") if k in tables})
        except ValidationError as error:
            raise InputError("\n".join(explain(error))) from None

    def blueprint(self, **settings: Any) -> Blueprint:
        """Build the twin, with these `settings` for those that are still to be found."""
        return settings_from({"twins": {self.name: self._twin() | settings}}, Path("config.toml")).one(None)

    def text(self) -> str:
        tables: dict[Key, list[str]] = {(): []}
        for key, (value, comment) in sorted(self._all().items(), key=lambda each: each[0] != ("model",)):
            tables.setdefault(key[:-1], []).append(_line(key[-1], value, comment))

        def place(table: Key) -> tuple[int, int]:
            return (_SECTIONS.index(table[0]) if table and table[0] in _SECTIONS else -1), min(len(table), 2)

        blocks = []
        for table in sorted(tables, key=place):
            heading = [f"# {_HEADINGS[table]}"] if table in _HEADINGS else []
            title = ".".join(map(_bare, ("twins", self.name, *table)))
            blocks.append("\n".join([*heading, f"[{title}]", *tables[table]]))
        return "\n\n".join(blocks) + "\n"


def _key(key: str | Key) -> Key:
    return tuple(key.split(".")) if isinstance(key, str) else key


def _line(key: str, value: Any, comment: str) -> str:
    line = f"{_bare(key)} = {_written(value)}"
    beside = f"{line:<{_COMMENTS_AT}}  # {comment}"
    return line if not comment else beside if len(beside) <= _WIDTH else f"# {comment}\n{line}"


def _bare(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _written(key)


def _written(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_bare(key)} = {_written(each)}' for key, each in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_written, value))}]"
    # JSON's strings, numbers and flags are TOML's, but for one control character.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def unused_name(word: str, taken: Iterable[str], kind: str) -> str:
    """Make a name for the settings from a word of the log. `kind` goes before one that is only a number."""
    stem = "_".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFC", word).casefold()))[:40]
    stem = stem if stem[:1].isalpha() else f"{kind}_{stem}".rstrip("_")
    names, name, count = set(taken), stem, 1
    while name in names:
        name = f"{stem}_{(count := count + 1)}"
    return name
