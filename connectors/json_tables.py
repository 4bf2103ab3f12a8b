"""A table of text from JSON objects: a row for each, and a column for each dotted path, as in Queue.Name."""

import itertools
import json
import re
from collections.abc import Collection, Iterable, Iterator
from functools import lru_cache
from typing import Any

from connectors.cells import fold, plain_decimal
from connectors.tables import Header, Table

_OPENING = re.compile(r'\s*(?:\{\s*["}]|\[\s*[{\[\]]|[{\[]\s*$)')
_BETWEEN_VALUES = re.compile(r"[\s,]*")
_NEXT_OBJECT = re.compile(r'\n[ \t]{0,4}(?=\{)|(?<=\})(?=\{")')
_INDEXED = re.compile(r"\.\d+(?:\.|$)")
# The fields of so many objects are listed even if nobody wants them, for a message about a missing one.
_NAMES_FROM = 20
# Real records nest a few levels deep.
_DEEPEST = 12

_DECODER = json.JSONDecoder(strict=False)
_fold = lru_cache(maxsize=4096)(fold)


def is_json(lines: Iterable[str]) -> bool:
    """Tell whether a text's first line, comments aside, opens a JSON object or a list of them."""
    return _OPENING.match(next(itertools.filterfalse(_says_nothing, lines), "")) is not None


def _says_nothing(line: str) -> bool:
    return not line.strip() or line.startswith(("#", "//", "```"))


def _text(value: object) -> str:
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, float):
        return plain_decimal(value)
    return "" if value is None else str(value).lower()


class _Paths:
    """A flattener of objects that follows only the `wanted` paths, or all where none is wanted."""

    def __init__(self, wanted: Collection[str]) -> None:
        self._wanted = set(map(_fold, wanted))
        self._parents = {name[: dot.start()] for name in self._wanted for dot in re.finditer(r"\.", name)}
        self._followed = lru_cache(maxsize=1024)(self._keys_to_follow)

    def _keys_to_follow(self, prefix: str, keys: tuple[Any, ...]) -> list[tuple[Any, str, bool, bool]]:
        """List the keys that matter, each with its path and whether its value or its fields are wanted."""
        paths = [(key, f"{prefix}{key}") for key in keys]
        if not self._wanted:
            return [(key, path, True, path.count(".") < _DEEPEST) for key, path in paths]
        found = [
            (key, path, _fold(path) in self._wanted, _fold(path) in self._parents) for key, path in paths
        ]
        return [each for each in found if any(each[2:])]

    def cells(self, record: Any, prefix: str = "") -> dict[str, str]:
        found: dict[str, str] = {}
        keys = tuple(record if isinstance(record, dict) else range(len(record)))
        for key, path, is_wanted, has_wanted in self._followed(prefix, keys):
            value = record[key]
            if isinstance(value, (dict, list)):
                if has_wanted:
                    found |= self.cells(value, f"{path}.")
            elif is_wanted or value is None:
                found[path] = _text(value)
        return found

    def rows_in(self, value: Any) -> list[tuple[Any, dict[str, str] | None]]:
        """List a value's records with their cells: itself, or those in a wrapper like {"calls": [...]}."""
        if not isinstance(value, dict):
            records = value if isinstance(value, list) else [value]
        elif (len(cells := self.cells(value)) > 1 and self._wanted) or not (
            inner := self._wrapped(value, cells)
        ):
            return [(value, cells)]
        else:
            records = inner
        return [(each, self.cells(each) if isinstance(each, dict) else None) for each in records]

    def _wrapped(self, value: dict[str, Any], cells: dict[str, str]) -> list[Any] | None:
        if (inner := max(_lists_of_objects(value), key=self._merit, default=None)) is None:
            return None
        own = sum(not _INDEXED.search(path) for path in cells)
        size, count = self._merit(inner)
        if self._wanted and (own or size):
            return inner if size > own else None
        # With no names to go by, a wrapper is an object that holds little besides its list.
        return inner if count > own or size > 2 * own else None

    def _merit(self, records: list[Any]) -> tuple[int, int]:
        return len(self.cells(records[0])), len(records)


def _lists_of_objects(record: dict[str, Any], depth: int = 1) -> Iterator[list[Any]]:
    for value in record.values():
        if isinstance(value, list) and value and isinstance(value[0], dict):
            yield value
        elif isinstance(value, dict) and depth:
            yield from _lists_of_objects(value, depth - 1)


def json_table(
    records: Iterable[tuple[int, object]], wanted: Collection[str] = (), known: Iterable[str] = ()
) -> Table:
    """Make a table of decoded objects, each after the number of its line. An exception is a faulty row.

    Where names are `wanted`, only their columns are filled. Those `known` from earlier rows are listed too.
    """
    paths, everything = _Paths(wanted), _Paths(())
    columns: dict[str, list[str]] = {name: [] for name in known}
    lines, faults = list[int](), dict[int, str]()
    entries = ((line, *each) for line, value in records for each in paths.rows_in(value))
    for row, (line, record, cells) in enumerate(entries):
        lines.append(line)
        if cells is None:
            faults[row] = str(record) if isinstance(record, Exception) else "is not a JSON object"
            continue
        for name in everything.cells(record) if row < _NAMES_FROM else ():
            columns.setdefault(name, [])
        for name, text in cells.items():
            if len(column := columns.setdefault(name, [])) < row:
                column += [""] * (row - len(column))
            column.append(text)
    # A null stands for an object whose fields are all empty.
    for name in [name for name, column in columns.items() if not any(column)]:
        below = [each for each in (*columns, *wanted) if _fold(each).startswith(f"{_fold(name)}.")]
        if below:
            del columns[name]
            spelt = set(map(_fold, columns))
            columns |= {each: [] for each in below if _fold(each) not in spelt}
    for column in columns.values():
        column += [""] * (len(lines) - len(column))
    return Table(Header(0, tuple(columns), None), lines, list(columns.values()), faults, sparse=True)


def _values(text: str, line: int) -> Iterator[tuple[int, object]]:
    """Decode the values of a text one by one, and those of an outermost list too, each after its line."""
    end = 0
    while (gap := _BETWEEN_VALUES.match(text, end)) and (start := gap.end()) < len(text):
        line += text.count("\n", end, start)
        if text[start] in "[]":
            end = start + 1
            continue
        try:
            value, end = _DECODER.raw_decode(text, start)
        except (ValueError, RecursionError) as error:
            why = error.msg.lower() if isinstance(error, json.JSONDecodeError) else "it is too large"
            value = ValueError(f"is not valid JSON ({why}); it may have been cut short")
            following = _NEXT_OBJECT.search(text, start + 1)
            end = following.end() if following else len(text)
        yield line, value
        line += text.count("\n", start, end)


def _is_whole(line: str) -> bool:
    return line.startswith("{") and line.rstrip(", \t").endswith("}")


def decoded(lines: Iterable[str], first_number: int = 1) -> Iterator[tuple[int, object]]:
    """Decode JSON values, whether each has a line of its own or they are laid out in any other way."""
    emptied = ("" if _says_nothing(line) else line for line in lines)
    numbered = itertools.dropwhile(lambda each: not each[1], enumerate(emptied, first_number))
    head = list(itertools.islice(numbered, 2))
    if any(_is_whole(line) for _, line in head):
        for number, line in itertools.chain(head, numbered):
            yield from _values(line, number)
    elif head:
        yield from _values("\n".join(line for _, line in itertools.chain(head, numbered)), head[0][0])
