"""`twin backtest`."""

import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated, TextIO

import typer

from twin.backtest.run import Backtest
from twin.backtest.summary import summary_lines
from twin.clock import iso
from twin.commands.options import DEFAULT_CONFIG, Config, TwinName, progress_bar
from twin.compute import Workers
from twin.daemon.compiling import compile_progress
from twin.errors import InputError
from twin.page.report import report_html
from twin.reading.snapshot_files import count_lines, read_snapshot_file
from twin.results import to_json
from twin.settings.load import Settings, load_settings
from twin.snapshot import Snapshot

_PROBLEMS_SHOWN = 20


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
    """Run the daemon's own pipeline over a file, with no broker and no look-ahead, and sum it up."""
    settings = load_settings(config)
    if results and report and results.resolve() == report.resolve():
        raise InputError(f"--results and --report are both {report}; name two files")
    with ExitStack() as stack:
        compute = settings.daemon.compute
        workers = stack.enter_context(Workers(compute.workers, compute.scheduler))
        backtests = {}
        for name, blueprint in settings.chosen(twin).items():
            backtests[name] = Backtest.start(blueprint, workers)
            stack.callback(backtests[name].twin.close)
        output = stack.enter_context(_written(results, snapshots)) if results else None
        page = stack.enter_context(_written(report, snapshots)) if report else None
        for name, snapshot in _usable(snapshots, settings, twin, backtests):
            if (result := backtests[name].take(snapshot)) and output:
                print(to_json(result), file=output)
        if not any(each.steps for each in backtests.values()):
            raise InputError(f"{snapshots} holds no usable snapshot; `twin import` makes them from a log")
        if page:
            page.write(report_html(backtests.values()))
    print("\n\n".join("\n".join(summary_lines(each)) for each in backtests.values()))


def _usable(
    source: Path, settings: Settings, twin: str | None, backtests: Mapping[str, Backtest]
) -> Iterator[tuple[str, Snapshot]]:
    """Each snapshot with the name of its twin. Other lines are counted and reported."""
    problems, tolerance = 0, settings.daemon.mqtt.clock_tolerance
    with progress_bar() as bar, compile_progress(lambda text: print(text, file=sys.stderr)):
        task = bar.add_task("Backtesting", total=count_lines(source))
        for line in read_snapshot_file(source, settings, twin):
            bar.update(task, completed=line.number)
            problem = line.problem
            if line.snapshot and line.twin:
                if not backtests[line.twin].leaps_ahead(line.snapshot, time.time(), tolerance):
                    yield line.twin, line.snapshot
                    continue
                problem = f"time: {iso(line.snapshot.time)} is in the future; mend it or remove the line"
            problems += 1
            if line.twin and line.twin in backtests:
                backtests[line.twin].outcomes["rejected"] += 1
            if problems <= _PROBLEMS_SHOWN:
                print(f"{source}, line {line.number}: {problem}", file=sys.stderr)
    if problems:
        print(f"{source}: lines set aside: {problems:,}", file=sys.stderr)


@contextmanager
def _written(path: Path, source: Path) -> Iterator[TextIO]:
    """A file that takes the place of an earlier one only once it is complete."""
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
