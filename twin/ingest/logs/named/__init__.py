"""The logs of well-known phone systems, which need no column settings.

Each module tells its format by a sheet's shape, and gives the sheet's columns under the names of their roles.
"""

from collections.abc import Mapping, Sequence
from typing import Protocol

from twin.core.errors import InputError
from twin.ingest.logs.named import amazon_connect, asterisk_cdr, asterisk_queue_log
from twin.reading.sheets import Cells, Sheet
from twin.settings.importing import NamedFormat

# Of JSON only the fields that are asked for are read.
FIELDS = amazon_connect.FIELDS


class _Format(Protocol):
    DESCRIPTION: str

    def fits(self, sheet: Sheet) -> bool: ...

    def columns(self, sheet: Sheet, only: Mapping[str, Sequence[str]]) -> dict[str, Cells]:
        """Return the columns by role, and skip rows that are no calls, unless `only` picks them."""


_FORMATS: dict[NamedFormat, _Format] = {
    "asterisk_queue_log": asterisk_queue_log,
    "asterisk_cdr": asterisk_cdr,
    "amazon_connect": amazon_connect,
}


def recognise(sheet: Sheet) -> NamedFormat | None:
    """Tell which named format a sheet is in, if any."""
    return next((name for name, each in _FORMATS.items() if each.fits(sheet)), None)


def as_calls(
    sheet: Sheet,
    name: NamedFormat,
    only: Mapping[str, Sequence[str]] | None = None,
    overrides: Mapping[str, Cells | None] | None = None,
) -> Sheet:
    """View a sheet of a named format with its columns named by role. `overrides` replace or remove some."""
    named = _FORMATS[name]
    # The newest rows of a growing file may be too few to show their format.
    if not sheet.growing and not named.fits(sheet):
        raise InputError(f"{sheet.source}: this is not {named.DESCRIPTION}; correct or remove import.format")
    columns = {**named.columns(sheet, only or {}), **(overrides or {})}
    return sheet.view({role: cells for role, cells in columns.items() if cells})
