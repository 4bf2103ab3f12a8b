"""Find a table's header among whatever is above its rows, or find that it has none."""

import csv
import itertools
import re
import statistics
from collections.abc import Collection, Iterable

from connectors.cells import fold
from connectors.tables import SPACES, Header, split_line, trimmed
from connectors.times import is_time_of_day, looks_like_time

HEADER_WITHIN = 100
_DELIMITERS = (";", "\t", ",", "|")
# A title may give the dates that a report covers. With more dated lines above it, a line is no header.
_DATED_TITLES = 2
# Spaces part the columns only where nothing else does, and most lines have the same number, at least this.
_SPACED_COLUMNS = 4
# A spreadsheet's date and time from 2009 on, with no format.
_SERIAL = re.compile(r"[45]\d{4}[.,]\d{4,}")


def names_shared(header: Header, wanted: Collection[str]) -> int:
    """Count the `wanted` names that a header has. Positions, such as "10", are not names."""
    return len({fold(name) for name in wanted if not name.isdigit()} & set(map(fold, header.names)))


def best_header(candidates: Iterable[Header], wanted: Collection[str]) -> Header | None:
    """Pick the first candidate with most of the `wanted` names, and among equals the widest."""
    filled = (header for header in candidates if header.names)
    return max(filled, key=lambda header: (names_shared(header, wanted), len(header.names)), default=None)


def _is_dated(line: Header) -> bool:
    if any(looks_like_time(cell) or is_time_of_day(cell) for cell in line.names):
        return True
    if any(map(_SERIAL.fullmatch, line.names)):
        return True
    # A date like 990501 is believed beside another number, such as its time of day.
    numbers = [cell for cell in line.names if cell.isdigit()]
    return len(numbers) > 1 and any(len(cell) == 6 and looks_like_time(f"{cell} 00:00") for cell in numbers)


def _by_shape(lines: list[Header]) -> tuple[float, Header | None]:
    """Find the header as the line without a time above those with one. Returns their usual width too."""
    dated = [line for line in lines if len(line.names) > 1 and _is_dated(line)]
    if not dated:
        return 0.0, None
    width = statistics.median_low(len(line.names) for line in dated)
    rows = [line for line in dated if len(line.names) > width / 2]
    above = rows[min(_DATED_TITLES, len(rows) - 1)].line
    named = [line for line in lines if line.line < above and len(line.names) >= width and not _is_dated(line)]
    widest = max(len(line.names) for line in rows)
    # Whatever has several cells may be a damaged row, or the start of one, and must not vanish as a title.
    first = next(line for line in lines if len(line.names) > 1)
    return width, best_header(named, ()) or Header.numbered(first.line - 1, widest, first.delimiter)


def choose_header(readings: list[list[Header]], wanted: Collection[str]) -> Header | None:
    """Choose the header among a table's first lines. Each of `readings` splits them in another way.

    It is the line with most of the `wanted` names. Where those do not settle it, the rows' times do: a
    table whose first row has one has no header, and gets a numbered one. None if all lines are empty.
    """
    best = best_header(itertools.chain(*readings), wanted)
    if best is None:
        return None
    shared = names_shared(best, wanted)
    # A row's own word, such as AGENT, can be a wanted name by chance.
    if shared > 1 or (shared == 1 and (len(wanted) == 1 or not _is_dated(best))):
        return best
    return max(map(_by_shape, readings), key=lambda found: found[0])[1] or best


def _cells(line: str, delimiter: str) -> tuple[str, ...]:
    line = line[:100_000].lstrip("# ")
    try:
        return tuple(split_line(line, delimiter))
    except csv.Error:
        return tuple(trimmed(line.split(delimiter)))


def find_header(lines: Iterable[str], wanted: Collection[str]) -> Header | None:
    """Find the header and the delimiter of a text's lines. None if all are empty."""
    early = list(itertools.islice(lines, HEADER_WITHIN))

    def reading(delimiter: str) -> list[Header]:
        return [Header(number, _cells(line, delimiter), delimiter) for number, line in enumerate(early, 1)]

    header = choose_header(list(map(reading, _DELIMITERS)), wanted)
    if header and len(header.names) == 1:
        widths = [len(line.names) for line in reading(SPACES) if line.names]
        usual = widths[0] if widths else 0
        if usual >= _SPACED_COLUMNS and widths.count(usual) >= max(0.9 * len(widths), 2):
            return choose_header([reading(SPACES)], wanted)
    return header
