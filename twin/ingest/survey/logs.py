"""The files of a survey: a sample of their first rows, and what needs a pass over all of them."""

import itertools
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path

from connectors.cells import fold, is_blank
from connectors.text import STDIN
from twin.core.errors import InputError
from twin.core.rows import Rows
from twin.ingest.logs.importer import Importer, keep_chosen_rows
from twin.ingest.logs.records import combine
from twin.ingest.survey.columns import rows_with_times
from twin.ingest.survey.draft import Draft
from twin.reading.sheets import Sheet

# Enough for a day of a large centre, and quick to try many readings on.
_SAMPLE_ROWS = 20_000
_TIMES = ("time", "arrived", "started", "finished")


def _as_header(cells: Sequence[str]) -> int:
    """Count the different names in a row, which has none if it has a cell that begins like a number."""
    return 0 if any(each[:1].isdigit() for each in cells) else len(set(cells) - {""})


class Logs:
    def __init__(self, paths: Sequence[Path], draft: Draft) -> None:
        if STDIN in paths:
            raise InputError("--from reads a log more than once, so it needs a file, not standard input")
        self._paths, self._draft = paths, draft
        sample = next(self._sheets((), _SAMPLE_ROWS), None)
        if sample is None:
            raise InputError(f"{', '.join(map(str, paths))}: there are no rows to learn from")
        # The columns' names may stand under a row of their groups' names.
        below = [sample.texts(column)[0] for column in range(len(sample.header.names))]
        if not sample.sparse and _as_header(below) > _as_header(sample.header.names):
            sample = next(self._sheets(below, _SAMPLE_ROWS), sample)
        self.sample = sample

    def _sheets(self, wanted: Collection[str], most_rows: int | None = None) -> Iterator[Sheet]:
        settings = self._draft.reading()
        return (sheet for path in self._paths if (sheet := Sheet.open(path, wanted, settings, most_rows)))

    def keep_chosen_rows(self, sheet: Sheet) -> None:
        keep_chosen_rows(sheet, self._draft.chosen_rows(), "import.only")

    def words(self, name: str, view: Callable[[Sheet], Sheet] | None = None) -> Counter[str]:
        """Count a column's cells in all the files, most common first.

        `view` gives a sheet that column, and marks the rows that do not count.
        """
        counts: Counter[str] = Counter()
        times = [each for role in _TIMES if (each := self._draft.get(("import", "columns", role)))]
        for sheet in self._sheets(() if view else [name, *times, *self._draft.chosen_rows()]):
            self.keep_chosen_rows(sheet)
            sheet = view(sheet) if view else sheet
            if (column := sheet.find(name)) is not None:
                timed = [each for each in map(sheet.find, times) if each is not None]
                rows = rows_with_times(sheet, timed) if timed else sheet.good
                counts.update(itertools.compress(sheet.texts(column), rows))
        # The import tells no two spellings of a word apart. The commonest stands for them all.
        spellings: dict[str, str] = {}
        words: Counter[str] = Counter()
        for word, count in counts.most_common():
            if not is_blank(word):
                words[spellings.setdefault(fold(word), word)] += count
        return Counter(dict(words.most_common()))

    def records(self, importer: Importer) -> Rows:
        parts = [
            each for number, path in enumerate(self._paths) if (each := importer.read_file(path, number))
        ]
        if not parts:
            raise InputError(f"{self.sample.source}: none of its rows could be used")
        return combine(parts)
