"""Snapshots from a file of JSON Lines, one at a time."""

import itertools
import json
import logging
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from connectors.text import CHUNK, STDIN, ReadError, open_bytes, read_lines
from twin.core.errors import InputError
from twin.core.snapshot import Snapshot
from twin.ingest.messages import MOST_BYTES, as_line, decode_message, is_second_pass, snapshot_from
from twin.ingest.pace import Pace
from twin.ingest.settings_file import Settings
from twin.models.blueprint import Blueprint
from twin.reading import values
from twin.reading.sheets import source_name

log = logging.getLogger(__name__)

# Laid-out JSON has to be read whole, which is done up to this size.
_LARGEST_DOCUMENT = 8 * MOST_BYTES
_BETWEEN_VALUES = re.compile(r"[\s,]*")


@dataclass(frozen=True)
class Line:
    """A file's line, read as a snapshot or a problem. `twin` is None only if it could not be told."""

    number: int
    twin: str | None
    payload: bytes
    snapshot: Snapshot | None = None
    problem: str | None = None


def count_lines(path: Path) -> int | None:
    """Estimate the greatest `Line.number` for a progress bar; None if the file can be read only once."""
    if path == STDIN or not path.is_file():
        return None
    try:
        with open_bytes(path) as stream:
            return sum(chunk.count(b"\n") for chunk in iter(lambda: stream.read(CHUNK), b"")) or None
    except ReadError:
        return None


def read_snapshot_file(path: Path, settings: Settings, only: str | None) -> Iterator[Line]:
    """Read every snapshot, or those of the twin `only`. Raises InputError if the file is unreadable."""
    code_pages = (each.settings.files.encoding for each in settings.chosen(only).values())
    try:
        yield from read_snapshot_texts(
            _texts(read_lines(path, next(filter(None, code_pages), None))), settings, only
        )
    except ReadError as error:
        raise InputError(f"{source_name(path)}: {error}") from None


def read_snapshot_texts(
    texts: Iterable[tuple[int, str]], settings: Settings, only: str | None
) -> Iterator[Line]:
    """Read snapshots from numbered JSON texts."""
    chosen = settings.chosen(only)
    default = next(iter(chosen)) if len(chosen) == 1 else None
    expected: dict[str, float] = {}
    paces = {name: Pace(blueprint) for name, blueprint in settings.twins.items()}
    for number, text in texts:
        name, payload = default, text.encode(errors="replace")
        try:
            message = decode_message(payload)
            if (given := _twin_named(message)) is not None:
                if only and values.find_name(str(given).strip(), settings.twins) != only:
                    continue
                name = None
                name = values.choice(given, settings.twins, "twin")
            name = values.required(name, "twin", "name it in each line, or choose one with --twin")
            line = _read(number, payload, message, settings.twins[name], expected)
        except InputError as error:
            line = Line(number, name, payload, problem=str(error))
        if line.snapshot and line.twin and (warning := paces[line.twin].warning(line.snapshot)):
            log.warning("line %d: %s", number, warning)
        yield line


def _twin_named(message: dict[str, Any]) -> object:
    given = values.fields(message, ("twin",), "the message", typos=False).get("twin")
    return None if given == "" else given


def _read(
    number: int, payload: bytes, message: dict[str, Any], blueprint: Blueprint, expected: dict[str, float]
) -> Line:
    snapshot = snapshot_from(message, blueprint, expected.get(blueprint.name))
    expected[blueprint.name] = snapshot.time + blueprint.settings.epoch
    if is_second_pass(snapshot.time, blueprint):
        # Only the order of the lines told which pass this is, so the payload now has to say it.
        payload = as_line(payload, blueprint, snapshot.time).encode()
    return Line(number, blueprint.name, payload, snapshot)


def _texts(lines: Iterator[str]) -> Iterator[tuple[int, str]]:
    """Yield each snapshot's line number and text: one a line, laid out over several, or in a JSON array."""
    filled = ((number, line) for number, line in enumerate(lines, 1) if line.strip())
    head = list(itertools.islice(filled, 1))
    opening = head[0][1].strip() if head else ""
    if opening.startswith(("[", "{")) and not _is_one_object(opening):
        size = 0
        while size < _LARGEST_DOCUMENT and (following := next(filled, None)):
            head.append(following)
            size += len(following[1])
        if size < _LARGEST_DOCUMENT:
            head = _laid_out(head) or head
    return itertools.chain(head, filled)


def _is_one_object(text: str) -> bool:
    try:
        decode_message(text)
    except InputError:
        return False
    return True


def _laid_out(lines: list[tuple[int, str]]) -> list[tuple[int, str]] | None:
    """Parse the objects that the lines make together; None if they are better taken one by one."""
    text = "\n".join(line for _, line in lines).strip()
    is_array = text.startswith("[") and text.endswith("]")
    text = text[1:-1] if is_array else text
    decoder = json.JSONDecoder()
    found, end, line = [], 0, 0
    while (gap := _BETWEEN_VALUES.match(text, end)) and (start := gap.end()) < len(text):
        line += text.count("\n", end, start)
        try:
            _, end = decoder.raw_decode(text, start)
        except (ValueError, RecursionError):
            if any(each.startswith("{") and _is_one_object(each) for _, each in lines):
                return None
            # Damaged, but laid out: one mistake says more than one for each line would.
            end = len(text)
        found.append((lines[line][0], text[start:end]))
        line += text.count("\n", start, end)
    return found
