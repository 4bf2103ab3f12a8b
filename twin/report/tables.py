"""Print text and tables with Rich, so that no cell is cut, wrapped or read as markup."""

from collections.abc import Iterable, Sequence

from rich.console import Console, RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

# Both are given, or else Rich takes a dumb terminal to be 80 columns wide.
_UNLIMITED_WIDTH, _ANY_HEIGHT = 1_000_000, 25


def table(
    headings: Sequence[str],
    rows: Iterable[Sequence[str | Text]],
    *,
    align: str = "<>",
    indent: int = 0,
    widths: Sequence[int] = (),
) -> RenderableType:
    """Lay out rows in columns, under the headings if there are any.

    `align` has "<" or ">" for each column, and its last sign serves for the remaining ones.
    `widths` are the first columns' least widths, which line up rows that are printed one at a time.
    """
    grid = Table(*headings, box=None, pad_edge=False, padding=(0, 2, 0, 0), show_header=bool(headings))
    for row in rows:
        grid.add_row(*row)
    for column, sign in zip(grid.columns, align.ljust(len(grid.columns), align[-1]), strict=False):
        column.justify = "left" if sign == "<" else "right"
    for column, width in zip(grid.columns, widths, strict=False):
        column.min_width = width
    return Padding.indent(grid, indent)


def show(*parts: RenderableType) -> None:
    """Print each part on lines of its own, in colour only on a terminal."""
    console = Console(width=_UNLIMITED_WIDTH, height=_ANY_HEIGHT, markup=False, emoji=False, highlight=False)
    with console.capture() as captured:
        for part in parts:
            console.print(part)
    print("\n".join(line.rstrip() for line in captured.get().split("\n")), end="", flush=True)


def show_sections(sections: Iterable[Iterable[RenderableType]]) -> None:
    """Print the sections with an empty line between them."""
    show(*[part for section in sections for part in ("", *section)][1:])
