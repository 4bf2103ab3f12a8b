"""A table of text from an Excel workbook."""

import io
import warnings
from collections.abc import Collection, Iterator
from datetime import date, datetime, time, timedelta

from connectors.cells import fold, plain_decimal
from connectors.headers import HEADER_WITHIN, best_header, choose_header
from connectors.tables import Header, Table, columns_of, table_of, trimmed
from connectors.text import ReadError

ZIP, OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def _cell_text(value: object) -> str:
    if isinstance(value, timedelta):
        minutes, seconds = divmod(abs(value).total_seconds(), 60)
        return f"{'-' * (value.days < 0)}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, datetime | date | time):
        return value.isoformat()
    if isinstance(value, float):
        return plain_decimal(value)
    return "" if value is None else str(value)


def _sheets(data: bytes) -> Iterator[tuple[str, list[list[str]]]]:
    import openpyxl  # Slow to import, and seldom needed.

    try:
        with warnings.catch_warnings(action="ignore"):
            for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
                # Some programs state a wrong size, which would cut rows off.
                sheet.reset_dimensions()
                yield sheet.title, [trimmed(map(_cell_text, row)) for row in sheet.values]
    except Exception as error:  # openpyxl passes on whatever its ZIP and XML parsers raise.
        raise ReadError(f"not a readable xlsx workbook ({error}); unpack it, or save it as CSV") from None


def read_workbook(data: bytes, wanted: Collection[str], sheet: str | None) -> Table | None:
    """Read the named sheet, or else the one whose header fits best. None if it is empty."""
    sheets = dict(_sheets(data))
    chosen = [title for title in sheets if sheet is None or fold(title) == fold(sheet)]
    if not chosen:
        raise ReadError(f"there is no sheet {sheet!r}; set files.sheet to one of {', '.join(sheets)}")
    headers = {}
    for title in chosen:
        early = [Header(n, tuple(row), None) for n, row in enumerate(sheets[title][:HEADER_WITHIN], 1)]
        if header := choose_header([early], wanted):
            headers[title] = header
    if (best := best_header(headers.values(), wanted)) is None:
        return None
    alike = [title for title, header in headers.items() if header.names == best.names]
    if len(alike) > 1:
        raise ReadError(f"the sheets {', '.join(alike)} have the same columns; choose one with files.sheet")
    rows = sheets[alike[0]]
    return table_of(best, [(range(best.line + 1, len(rows) + 1), columns_of(rows[best.line :]))])
