"""A table, saved in the ways that people and spreadsheets save one."""

import csv
import gzip
import io
import re
from datetime import datetime, timedelta

import openpyxl


def as_text(rows, delimiter=",", ending="\n", cell=str, **options):
    """Rows of text, numbers, datetimes, timedeltas and None. `cell` spells all but None."""
    text = io.StringIO()
    spelt = (["" if each is None else cell(each) for each in row] for row in rows)
    csv.writer(text, delimiter=delimiter, lineterminator=ending, **options).writerows(spelt)
    return text.getvalue()


def as_workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def _spelling(times=None, durations=timedelta.total_seconds, mark="."):
    def cell(value):
        if isinstance(value, datetime):
            return times(value) if callable(times) else value.strftime(times or "%Y-%m-%d %H:%M:%S")
        value = durations(value) if isinstance(value, timedelta) else value
        return str(value).replace(".", mark) if isinstance(value, float) else str(value)

    return cell


def clean(rows, delimiter=",", ending="\n", **options):
    return as_text(rows, delimiter, ending, _spelling(), **options)


def _dates(spelling):
    return lambda rows: as_text(rows, cell=_spelling(spelling))


def _serial(moment):
    return f"{(moment - datetime(1899, 12, 30)) / timedelta(days=1):.8f}"


# Each takes rows whose first is the header, and whose dates show their order.
SAVINGS = {
    "UTF-8 with a mark": lambda rows: clean(rows).encode("utf-8-sig"),
    "UTF-16": lambda rows: clean(rows, "\t", "\r\n").encode("utf-16"),
    "UTF-16 big-endian": lambda rows: ("\ufeff" + clean(rows)).encode("utf-16-be"),
    "UTF-16 with no mark": lambda rows: clean(rows).encode("utf-16-le"),
    "UTF-32": lambda rows: clean(rows).encode("utf-32"),
    "Windows-1252": lambda rows: ("Übersicht \u2013 März\n" + clean(rows)).encode("cp1252"),
    "CRLF": lambda rows: clean(rows, ending="\r\n"),
    "CR": lambda rows: clean(rows, ending="\r"),
    "no last line ending": lambda rows: clean(rows).rstrip(),
    "semicolons": lambda rows: clean(rows, ";"),
    "Excel's sep line": lambda rows: "sep=;\n" + clean(rows, ";"),
    "tabs": lambda rows: clean(rows, "\t"),
    "pipes": lambda rows: clean(rows, "|"),
    "all quoted": lambda rows: clean(rows, quoting=csv.QUOTE_ALL),
    "decimal commas": lambda rows: as_text(rows, ";", cell=_spelling(mark=",")),
    "quoted decimal commas": lambda rows: as_text(rows, cell=_spelling(mark=",")),
    "title rows": lambda rows: clean([["Report; week 13"], ["Site", "North", *"abcdefgh"], [], *rows]),
    "empty rows": lambda rows: re.sub("\n", "\n\n,,\n", clean(rows)),
    "padded cells": lambda rows: as_text(rows, cell=lambda value: f" {_spelling()(value)}\xa0"),
    "header in capitals": lambda rows: clean([[name.upper() for name in rows[0]], *rows[1:]]),
    "header on each page": lambda rows: clean([*rows[:3], rows[0], *rows[3:]]),
    "columns reversed": lambda rows: clean([row[::-1] for row in rows]),
    "a column of notes": lambda rows: clean([["note", *rows[0]], *(['a, "b"\nc', *row] for row in rows[1:])]),
    "trailing separators": lambda rows: clean([[*row, None] for row in rows]),
    "NULL": lambda rows: clean([["NULL" if each is None else each for each in row] for row in rows]),
    "ISO dates": _dates("%Y-%m-%dT%H:%M:%S.000"),
    "dotted dates": _dates("%d.%m.%Y %H:%M:%S"),
    "day first": _dates("%d/%m/%Y %H:%M:%S"),
    "month first": _dates("%m/%d/%Y %I:%M:%S %p"),
    "named months": _dates("%d-%b-%y %H:%M:%S"),
    "spreadsheet day numbers": _dates(_serial),
    "h:mm:ss": lambda rows: as_text(rows, cell=_spelling(durations=str)),
    "gzip": lambda rows: gzip.compress(clean(rows).encode()),
    "gzip of UTF-16": lambda rows: gzip.compress(clean(rows).encode("utf-16")),
    "xlsx": lambda rows: as_workbook(data=rows),
    "xlsx with a cover": lambda rows: as_workbook(cover=[["Export"]], data=[["Title"], [], *rows]),
}
