"""A table of text from an XES event log: a row for each event, and a column for each attribute.

A trace's attributes are repeated on its events as `case:concept:name` and so on, as other tools name them.
"""

from collections.abc import Iterable, Iterator
from xml.parsers import expat

from connectors.text import ReadError

_Event = tuple[int, dict[str, str]]


def is_xml(lines: Iterable[str]) -> bool:
    first = next((line for line in lines if line.strip()), "")
    return first.lstrip().startswith(("<?xml", "<!--", "<!DOCTYPE", "<log"))


class _Reader:
    """Handlers for the parser. `ready` holds the events of the traces that have ended."""

    def __init__(self) -> None:
        self.parser = expat.ParserCreate("utf-8")
        self.parser.StartElementHandler, self.parser.EndElementHandler = self._open, self._close
        self.parser.StartDoctypeDeclHandler = self._refuse
        self.ready: list[_Event] = []
        self._within: list[str] = []
        self._case: dict[str, str] = {}
        self._events: list[_Event] = []

    def _refuse(self, *_: object) -> None:
        raise ReadError("this is XML, but not an XES event log; export it as XES, CSV or JSON")

    def _open(self, tag: str, attributes: dict[str, str]) -> None:
        tag, parent = tag.rpartition(":")[2], self._within[-1] if self._within else None
        self._within.append(tag)
        if parent is None and tag != "log":
            self._refuse()
        if tag == "event":
            self._events.append((self.parser.CurrentLineNumber, {}))
        elif parent == "event" and "key" in attributes:
            self._events[-1][1][attributes["key"]] = attributes.get("value", "")
        elif parent == "trace" and "key" in attributes:
            self._case[f"case:{attributes['key']}"] = attributes.get("value", "")

    def _close(self, _tag: str) -> None:
        self._within.pop()
        if len(self._within) == 1:
            self.ready += [(line, event | self._case) for line, event in self._events]
            self._case, self._events = {}, []


def xes_events(lines: Iterable[str]) -> Iterator[_Event]:
    """Yield each event's line and attributes. Raises ReadError."""
    reader, blank_lines = _Reader(), 0
    try:
        for number, line in enumerate(lines):
            # XML allows nothing before its declaration, but an editor may have put it there.
            if number == blank_lines and not (line := line.lstrip()):
                blank_lines += 1
                continue
            reader.parser.Parse(f"{line}\n".encode(errors="replace"))
            yield from ((at + blank_lines, event) for at, event in reader.ready)
            reader.ready.clear()
        reader.parser.Parse(b"", True)
    except expat.ExpatError as error:
        place, why = error.lineno + blank_lines, expat.ErrorString(error.code)
        raise ReadError(f"line {place} is not valid XML ({why}); export the log again") from None
    yield from ((at + blank_lines, event) for at, event in reader.ready)
