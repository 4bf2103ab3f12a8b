"""Lines of text from a file, however it was saved: any Unicode encoding, a code page, gzip."""

import codecs
import gzip
import io
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

STDIN = Path("-")
CHUNK = 1 << 20
LONGEST_LINE = 64 << 20
_GZIP = b"\x1f\x8b"
# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class ReadError(Exception):
    """A file that cannot be read. The message gives the cause and the mend, but not the file's name."""


def _wide_encoding(head: bytes) -> str | None:
    """Detect UTF-16 or UTF-32, by a mark or by the zero bytes that ASCII characters have in UTF-16."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    head = head[:1000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) <= len(head) / 8:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def is_code_page(name: str) -> bool:
    try:
        b"test".decode(name, "replace")
    except (LookupError, ValueError):
        return False
    return True


def decode(data: bytes, code_page: str | None = None) -> str:
    """Decode a whole text. What is not Unicode is read in `code_page`, by default Windows-1252."""
    if wide := _wide_encoding(data):
        return data.decode(wide, "replace")
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode(code_page or "cp1252", "replace")


class LineDecoder:
    """A decoder of bytes, in pieces of any size, into whole lines without their endings.

    `guessed` says that some line was not Unicode, with no code page named for it.
    """

    def __init__(self, code_page: str | None = None) -> None:
        self.guessed = False
        self._code_page = code_page
        self._head: bytes | None = b""
        self._wide: codecs.IncrementalDecoder | None = None
        self._pending = b""

    def feed(self, data: bytes, *, final: bool = False) -> list[str]:
        """Return the lines that `data` completes; with `final`, a last one that has no ending too."""
        if self._head is not None:
            data = self._head = self._head + data
            if len(data) < len(codecs.BOM_UTF32) and not final:
                return []
            self._head = None
            if wide := _wide_encoding(data):
                self._wide = codecs.getincrementaldecoder(wide)("replace")
        if self._wide:
            data = self._wide.decode(data, final).encode()
        data = self._pending + data
        # A closing carriage return is held back too: its line feed may be in the next piece.
        end = len(data) if final else max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1)) + 1
        data, self._pending = data[:end], data[end:]
        if len(self._pending) > LONGEST_LINE:
            raise ReadError(f"a line is longer than {LONGEST_LINE >> 20} MiB; is this the right file?")
        is_plain = data.isascii() and b"\0" not in data and b"\x1a" not in data
        return list(map(bytes.decode if is_plain else self._decode, data.splitlines()))

    def _decode(self, line: bytes) -> str:
        # Files that were joined have a mark at each seam, and DOS ends a file with Ctrl-Z.
        line = line.removeprefix(codecs.BOM_UTF8).strip(b"\0\x1a")
        try:
            return line.decode()
        except UnicodeDecodeError:
            self.guessed = self._code_page is None
            return line.decode(self._code_page or "cp1252", "replace")


def is_gzip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_GZIP)) == _GZIP


@contextmanager
def open_bytes(path: Path) -> Iterator[io.BufferedReader]:
    """Open a file, unpacking it if it is gzip whatever its name. `STDIN` is standard input."""
    try:
        with ExitStack() as stack:
            file = io.FileIO(sys.stdin.fileno(), closefd=False) if path == STDIN else io.FileIO(path)
            stream: io.BufferedReader = stack.enter_context(io.BufferedReader(file))
            if stream.peek(len(_GZIP)).startswith(_GZIP):
                stream = stack.enter_context(io.BufferedReader(gzip.GzipFile(fileobj=stream)))
            yield stream
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise ReadError(f"the gzip data is damaged or cut short ({error}); copy the file again") from None
    except OSError as error:
        raise ReadError(f"{error.strerror or error}; check the path") from None


def lines_of(stream: io.BufferedReader, decoder: LineDecoder) -> Iterator[str]:
    while chunk := stream.read1(CHUNK):
        yield from decoder.feed(chunk)
    yield from decoder.feed(b"", final=True)


def read_lines(path: Path, code_page: str | None = None) -> Iterator[str]:
    with open_bytes(path) as stream:
        yield from lines_of(stream, LineDecoder(code_page))
