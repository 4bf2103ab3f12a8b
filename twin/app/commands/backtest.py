"""`twin backtest`."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated, TextIO

import typer

from twin.app.commands.options import DEFAULT_CONFIG, Config, TwinName, say
from twin.app.commands.output import progress_bar
from twin.backtests.run import backtests_of, take_lines
from twin.core.errors import InputError
from twin.core.results import to_json
from twin.ingest.settings_file import load_settings
from twin.ingest.snapshot_files import count_lines, read_snapshot_file
from twin.numerics.compile_progress import compile_progress
from twin.report.backtest_report import report_html
from twin.report.backtest_summary import summary_lines
from twin.report.tables import show_sections


def command(
    snapshots: Annotated[Path, typer.Argument(metavar="SNAPSHOTS", help="JSON Lines, or - for stdin.")],
    results: Annotated[
        Path | None, typer.Option(metavar="OUT.jsonl", help="Write each result here, one a line.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="OUT.html", help="Write a report with charts, as one file.")
    ] = None,
    config: Config = DEFAULT_CONFIG,
    twin: TwinName = None,
) -> None:
    settings = load_settings(config)
    if results and report and results.resolve() == report.resolve():
        raise InputError(f"--results and --report are both {report}; name two files")
    with ExitStack() as stack:
        backtests = stack.enter_context(backtests_of(settings, twin))
        output = stack.enter_context(_written(results, snapshots)) if results else None
        page = stack.enter_context(_written(report, snapshots)) if report else None
        with progress_bar() as bar, compile_progress(say):
            task = bar.add_task("Backtesting", total=count_lines(snapshots))
            lines = read_snapshot_file(snapshots, settings, twin)
            for line, result in take_lines(backtests, lines, settings, snapshots, say):
                bar.update(task, completed=line.number)
                if result and output:
                    print(to_json(result), file=output)
        if page:
            page.write(report_html(backtests.values()))
    show_sections(summary_lines(each) for each in backtests.values())


@contextmanager
def _written(path: Path, source: Path) -> Iterator[TextIO]:
    """Open a file that takes the place of an earlier one only once it is complete."""
    if path.exists() and source.exists() and path.samefile(source):
        raise InputError(f"{path} is the file of snapshots itself; name another to write to")
    in_place = path.is_symlink() or (path.exists() and not path.is_file())
    partial = path if in_place else path.with_name(f"{path.name}.partial")
    try:
        output = partial.open("w", encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}; name another place") from None
    try:
        with output:
            yield output
        if not in_place:
            partial.replace(path)
    finally:
        if not in_place:
            partial.unlink(missing_ok=True)
