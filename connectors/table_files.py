"""A table of text from any file: delimited, an Excel workbook, JSON or XES."""

import itertools
import logging
from collections.abc import Collection, Iterator
from pathlib import Path

from connectors.headers import HEADER_WITHIN, find_header
from connectors.json_tables import decoded, is_json, json_table
from connectors.tables import Table, split_rows
from connectors.text import LineDecoder, ReadError, lines_of, open_bytes
from connectors.workbooks import OLD_EXCEL, ZIP, read_workbook
from connectors.xes import is_xml, xes_events

log = logging.getLogger(__name__)


def _read_text(lines: Iterator[str], wanted: Collection[str], most_rows: int | None) -> Table | None:
    head = list(itertools.islice(lines, HEADER_WITHIN))
    lines = itertools.chain(head, lines)
    if is_json(head):
        return json_table(itertools.islice(decoded(lines), most_rows), wanted)
    if is_xml(head):
        return json_table(itertools.islice(xes_events(lines), most_rows), wanted)
    if (header := find_header(head, wanted)) is None:
        return None
    # Twice as many lines as rows, for files that have an empty line after each.
    last = most_rows and header.line + 2 * most_rows
    return split_rows(list(itertools.islice(lines, header.line, last)), header, header.line + 1)


def read_table(
    path: Path,
    wanted: Collection[str],
    *,
    code_page: str | None = None,
    sheet: str | None = None,
    most_rows: int | None = None,
) -> Table | None:
    """Read a file's table, or None if it is empty. Raises ReadError.

    The `wanted` names find the header, and of JSON and XES they are the only columns that are filled.
    """
    decoder = LineDecoder(code_page)
    with open_bytes(path) as stream:
        if stream.peek(len(OLD_EXCEL)).startswith(OLD_EXCEL):
            raise ReadError("this is an old or a password-protected workbook; save it as xlsx or CSV")
        if stream.peek(len(ZIP)).startswith(ZIP):
            table = read_workbook(stream.read(), wanted, sheet)
        else:
            table = _read_text(lines_of(stream, decoder), wanted, most_rows)
    if decoder.guessed:
        log.warning("%s: not Unicode, so read as Windows-1252; name any other in files.encoding", path)
    return table.take(range(most_rows)) if table and most_rows and len(table.lines) > most_rows else table
