"""A table of text, and how the lines of a delimited file are split into one."""

import csv
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Self

# The delimiter of columns that any number of spaces part.
SPACES = " "
# A quotation mark that is not closed within this many lines is a stray one.
_LINES_IN_A_CELL = 20
# Rows are turned into columns so many at a time: the garbage collector is slow among many long-lived lists.
_BLOCK = 500


@dataclass(frozen=True)
class Header:
    """A table's column names. `line` counts from 1; the rows begin below it.

    Only a delimited file has a `delimiter`.
    """

    line: int
    names: tuple[str, ...]
    delimiter: str | None

    @classmethod
    def numbered(cls, line: int, width: int, delimiter: str | None) -> Self:
        """Make the header of a table that has none: its columns are named 1, 2 and so on."""
        return cls(line, tuple(str(number) for number in range(1, width + 1)), delimiter)

    @property
    def is_numbered(self) -> bool:
        return self.names[:1] == ("1",) and self == self.numbered(self.line, len(self.names), self.delimiter)


@dataclass(frozen=True)
class Table:
    """Columns of trimmed text, one for each name of the header, and the line that each row came from.

    `faults` says why some rows, by index, could not be split. In a `sparse` table, such as JSON gives, a
    column that no row fills may be absent.
    """

    header: Header
    lines: list[int]
    columns: list[list[str]]
    faults: dict[int, str] = field(default_factory=dict)
    sparse: bool = False

    def take(self, rows: Sequence[int]) -> "Table":
        faults = {new: self.faults[old] for new, old in enumerate(rows) if old in self.faults}
        columns = [[column[row] for row in rows] for column in self.columns]
        return Table(self.header, [self.lines[row] for row in rows], columns, faults, self.sparse)


def trimmed(cells: Iterable[str]) -> list[str]:
    row = [cell.replace("\0", "").strip() for cell in cells]
    while row and not row[-1]:
        row.pop()
    return row


def split_line(text: str, delimiter: str, *, strict: bool = False) -> list[str]:
    """Split a row into trimmed cells, without the empty ones at its end. Raises csv.Error."""
    if '"' not in text:
        return trimmed(text.split(None if delimiter == SPACES else delimiter))
    cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True, strict=strict))
    # Some exports write ="007" to keep a spreadsheet from changing the text.
    return trimmed(cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell for cell in cells)


def _lines_in_record(lines: list[str], start: int, delimiter: str) -> int:
    """Count the lines that a row takes: more than one where a quoted cell holds line breaks."""
    if lines[start].count('"') % 2:
        for end in range(start + 1, min(start + _LINES_IN_A_CELL, len(lines))):
            if lines[end].count('"') % 2:
                try:
                    cells = split_line("\n".join(lines[start : end + 1]), delimiter, strict=True)
                except csv.Error:
                    break
                return end + 1 - start if any("\n" in cell for cell in cells) else 1
    return 1


def unfinished_lines(lines: list[str], delimiter: str) -> int:
    """Count a growing file's last lines that belong to a row whose quoted cell is still open."""
    index = 0
    while index < len(lines):
        size = _lines_in_record(lines, index, delimiter)
        if size == 1 and len(lines) - index < _LINES_IN_A_CELL and lines[index].count('"') % 2:
            try:
                split_line("\n".join(lines[index:]), delimiter, strict=True)
            except csv.Error as error:
                if "end of data" in str(error):
                    return len(lines) - index
        index += size
    return 0


def columns_of(rows: list[list[str]]) -> list[list[str]]:
    return [list(map(str.strip, column)) for column in itertools.zip_longest(*rows, fillvalue="")]


def _split_at_once(lines: list[str], delimiter: str) -> list[list[str]] | None:
    """Split lines that are one well-formed row each into columns. None if any of them needs more care."""
    text = delimiter.join(lines)
    if "\0" in text or '="' in text or delimiter == SPACES:
        return None
    if '"' not in text and len(set(map(str.count, lines, itertools.repeat(delimiter)))) == 1:
        cells = list(map(str.strip, text.split(delimiter)))
        width = len(cells) // len(lines)
        return [cells[column::width] for column in range(width)]
    try:
        rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return None
    return columns_of(rows) if len(rows) == len(lines) else None


def _split_record(lines: list[str], delimiter: str) -> list[str]:
    text = "\n".join(lines)
    try:
        return split_line(text, delimiter)
    except csv.Error:
        return trimmed(text.split(delimiter))


def _blocks(lines: list[str], delimiter: str, first: int) -> Iterable[tuple[Sequence[int], list[list[str]]]]:
    """Yield the columns of a block of rows at a time, after the numbers of their lines."""
    index = 0
    while index < len(lines):
        end = min(index + _BLOCK, len(lines))
        if (columns := _split_at_once(lines[index:end], delimiter)) is not None:
            yield range(first + index, first + end), columns
            index = end
            continue
        numbers, rows = [], []
        while index < end:
            size = _lines_in_record(lines, index, delimiter)
            numbers.append(first + index)
            rows.append(_split_record(lines[index : index + size], delimiter))
            index += size
        yield numbers, columns_of(rows)


def split_rows(lines: list[str], header: Header, first_number: int) -> Table:
    """Split `lines` into a table under a header. `first_number` is the number of the first of them."""
    return table_of(header, _blocks(lines, header.delimiter or ",", first_number))


def table_of(header: Header, blocks: Iterable[tuple[Sequence[int], list[list[str]]]]) -> Table:
    """Make a table of blocks of columns, each after the numbers of their lines.

    Empty rows are left out, and so are the header's repeats on each page or in joined files.
    """
    names, lines, faults = list(header.names), list[int](), dict[int, str]()
    columns: list[list[str]] = [[] for _ in names]
    grows = header.is_numbered
    for numbers, cells in blocks:
        if not any(map(all, cells)) or names[0] in cells[0]:
            kept = [
                index for index, row in enumerate(zip(*cells, strict=True)) if trimmed(row) not in ([], names)
            ]
            numbers, cells = (
                [numbers[index] for index in kept],
                [[column[index] for index in kept] for column in cells],
            )
        if grows:
            columns += [[""] * len(lines) for _ in cells[len(columns) :]]
        for index, beyond in enumerate(zip(*cells[len(columns) :], strict=True), len(lines)):
            if any(beyond):
                faults[index] = (
                    f"has more cells than the header's {len(names)}; quote any cell that holds the separator"
                )
        for position, column in enumerate(columns):
            column += cells[position] if position < len(cells) else [""] * len(numbers)
        lines += numbers
    if grows:
        header = Header.numbered(header.line, len(columns), header.delimiter)
    return Table(header, lines, columns, faults)
