"""Rows of text from a delimited file or an Excel workbook, with the header found among whatever is above."""

import csv
import io
import itertools
import logging
import warnings
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from pathlib import Path

from connectors.cells import fold
from connectors.text import LineDecoder, ReadError, lines_of, open_bytes

log = logging.getLogger(__name__)

HEADER_WITHIN = 100
_DELIMITERS = (";", "\t", ",", "|")
ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# A quotation mark that is not closed within this many lines is a stray one.
_LINES_IN_A_CELL = 20

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Header:
    """A table's row of column names. `line` counts from 1. A workbook has no `delimiter`."""

    line: int
    names: tuple[str, ...]
    delimiter: str | None


@dataclass(frozen=True)
class Table:
    """The rows under a header, each with its line's number. Cells are trimmed; empty rows are left out."""

    header: Header
    rows: list[Row]


def _trimmed(cells: Iterable[str]) -> list[str]:
    row = [cell.replace("\0", "").strip() for cell in cells]
    while row and not row[-1]:
        row.pop()
    return row


def _split(text: str, delimiter: str, *, strict: bool = False) -> list[str]:
    if '"' not in text:
        return _trimmed(text.split(delimiter))
    cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True, strict=strict))
    # Some exports write ="007" to keep a spreadsheet from changing the text.
    return _trimmed(cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell for cell in cells)


def _best_header(candidates: Iterable[Header], wanted: Collection[str]) -> Header | None:
    folded = {fold(name) for name in wanted}

    def merit(header: Header) -> tuple[int, int]:
        return len(folded & {fold(name) for name in header.names}), len(header.names)

    return max((header for header in candidates if header.names), key=merit, default=None)


def find_header(lines: Iterable[str], wanted: Collection[str]) -> Header | None:
    """Find the early line with most of the `wanted` names, else the widest. None if all are empty."""
    return _best_header(
        (
            Header(number, tuple(_split(line[:100_000].lstrip("# "), delimiter)), delimiter)
            for number, line in enumerate(itertools.islice(lines, HEADER_WITHIN), 1)
            for delimiter in _DELIMITERS
        ),
        wanted,
    )


def _lines_in_record(lines: list[str], start: int, delimiter: str) -> int:
    """Count the lines that a row takes: more than one where a quoted cell holds line breaks."""
    if lines[start].count('"') % 2:
        for end in range(start + 1, min(start + _LINES_IN_A_CELL, len(lines))):
            if lines[end].count('"') % 2:
                try:
                    cells = _split("\n".join(lines[start : end + 1]), delimiter, strict=True)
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
                _split("\n".join(lines[index:]), delimiter, strict=True)
            except csv.Error as error:
                if "end of data" in str(error):
                    return len(lines) - index
        index += size
    return 0


def split_rows(lines: list[str], header: Header, first_number: int) -> Table:
    """Split `lines` into a table under a header. `first_number` is the number of the first of them."""
    delimiter, index = header.delimiter or ",", 0
    rows = []
    while index < len(lines):
        size = _lines_in_record(lines, index, delimiter)
        text = "\n".join(lines[index : index + size])
        try:
            rows.append((first_number + index, _split(text, delimiter)))
        except csv.Error:
            rows.append((first_number + index, _trimmed(text.split(delimiter))))
        index += size
    return _table(header, rows)


def _table(header: Header, rows: Iterable[Row]) -> Table:
    """Make a table, without empty rows or the header's repeats on each page or in joined files."""
    names = list(header.names)
    return Table(header, [(number, cells) for number, cells in rows if cells and cells != names])


def _cell_text(value: object) -> str:
    if isinstance(value, timedelta):
        minutes, seconds = divmod(abs(value).total_seconds(), 60)
        return f"{'-' * (value.days < 0)}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, datetime | date | time):
        return value.isoformat()
    if isinstance(value, float):
        # A closing zero keeps 1.234 from looking like a thousand and more.
        text = f"{value:.0f}" if value.is_integer() else repr(value)
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text
    return "" if value is None else str(value)


def _sheets(data: bytes) -> Iterator[tuple[str, list[list[str]]]]:
    import openpyxl  # Slow to import, and seldom needed.

    try:
        with warnings.catch_warnings(action="ignore"):
            for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
                # Some programs state a wrong size, which would cut rows off.
                sheet.reset_dimensions()
                yield sheet.title, [_trimmed(map(_cell_text, row)) for row in sheet.values]
    except Exception as error:  # openpyxl passes on whatever its ZIP and XML parsers raise.
        raise ReadError(f"not a readable xlsx workbook ({error}); unpack it, or save it as CSV") from None


def _read_workbook(data: bytes, wanted: Collection[str], sheet: str | None) -> Table | None:
    sheets = dict(_sheets(data))
    chosen = [title for title in sheets if sheet is None or fold(title) == fold(sheet)]
    if not chosen:
        raise ReadError(f"there is no sheet {sheet!r}; set files.sheet to one of {', '.join(sheets)}")
    headers = {}
    for title in chosen:
        candidates = (Header(n, tuple(row), None) for n, row in enumerate(sheets[title][:HEADER_WITHIN], 1))
        if header := _best_header(candidates, wanted):
            headers[title] = header
    if (best := _best_header(headers.values(), wanted)) is None:
        return None
    alike = [title for title, header in headers.items() if header.names == best.names]
    if len(alike) > 1:
        raise ReadError(f"the sheets {', '.join(alike)} have the same columns; choose one with files.sheet")
    return _table(best, itertools.islice(enumerate(sheets[alike[0]], 1), best.line, None))


def read_table(
    path: Path, wanted: Collection[str], *, code_page: str | None = None, sheet: str | None = None
) -> Table | None:
    """Read the table whose header has most of the `wanted` names; None if empty. Raises ReadError."""
    decoder = LineDecoder(code_page)
    with open_bytes(path) as stream:
        if stream.peek(len(ZIP)).startswith(ZIP):
            return _read_workbook(stream.read(), wanted, sheet)
        if stream.peek(len(_OLD_EXCEL)).startswith(_OLD_EXCEL):
            raise ReadError("this is an old or a password-protected workbook; save it as xlsx or CSV")
        lines = list(lines_of(stream, decoder))
    if decoder.guessed:
        log.warning("%s: not Unicode, so read as Windows-1252; name any other in files.encoding", path)
    header = find_header(lines, wanted)
    return split_rows(lines[header.line :], header, header.line + 1) if header else None
