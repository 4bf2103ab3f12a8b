"""`twin backtest`."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated, TextIO

import typer

from twin.backtest.run import Backtest
from twin.backtest.summary import summary_lines
from twin.commands.options import DEFAULT_CONFIG, Config, TwinName, progress_bar
from twin.compute import Workers
from twin.errors import InputError
from twin.reading.snapshot_files import Line, count_lines, read_snapshot_file
from twin.results import to_json
from twin.settings.load import load_settings

_PROBLEMS_SHOWN = 20


def command(
    snapshots: Annotated[Path, typer.Argument(metavar="SNAPSHOTS", help="JSON Lines, or - for stdin.")],
    results: Annotated[
        Path | None, typer.Option(metavar="OUT.jsonl", help="Write each result here, one a line.")
    ] = None,
    config: Config = DEFAULT_CONFIG,
    twin: TwinName = None,
) -> None:
    """Run the daemon's own pipeline over a file, with no broker and no look-ahead, and sum it up."""
    settings = load_settings(config)
    with ExitStack() as stack:
        workers = stack.enter_context(Workers(settings.daemon.compute.workers))
        backtests = {}
        for name, blueprint in settings.chosen(twin).items():
            backtests[name] = Backtest.start(blueprint, workers)
            stack.callback(backtests[name].twin.close)
        output = stack.enter_context(_written(results, snapshots)) if results else None
        bar = stack.enter_context(progress_bar())
        task = bar.add_task("Backtesting", total=count_lines(snapshots))
        problems = 0
        for line in read_snapshot_file(snapshots, settings, twin):
            bar.update(task, completed=line.number)
            if line.snapshot is None or line.twin is None:
                problems += 1
                _set_aside(line, snapshots, backtests, quietly=problems > _PROBLEMS_SHOWN)
            elif (result := backtests[line.twin].take(line.snapshot)) and output:
                print(to_json(result), file=output)
        if problems:
            print(f"{snapshots}: lines set aside: {problems:,}", file=sys.stderr)
        if not any(each.steps for each in backtests.values()):
            raise InputError(f"{snapshots} holds no usable snapshot; `twin import` makes them from a log")
    print("\n\n".join("\n".join(summary_lines(each)) for each in backtests.values()))


def _set_aside(line: Line, source: Path, backtests: Mapping[str, Backtest], *, quietly: bool) -> None:
    if line.twin in backtests:
        backtests[line.twin].outcomes["rejected"] += 1
    if not quietly:
        print(f"{source}, line {line.number}: {line.problem}", file=sys.stderr)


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
