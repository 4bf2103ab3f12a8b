"""`twin export`."""

import io
import json
import sys
from collections.abc import Iterator
from enum import StrEnum
from typing import Annotated

import typer

from twin.app.commands.options import DEFAULT_CONFIG, Config, TwinName, say
from twin.core.clock import iso
from twin.core.errors import InputError
from twin.ingest.messages import as_line
from twin.ingest.settings_file import load_settings
from twin.models.blueprint import Blueprint
from twin.store.history import History
from twin.store.journal import KEPT_REJECTIONS
from twin.store.result_table import outlook_rows, write_csv, write_outlook_csv
from twin.store.store import Store


class Content(StrEnum):
    snapshots = "snapshots"
    results = "results"
    outlook = "outlook"
    events = "events"
    rejected = "rejected"


class Format(StrEnum):
    jsonl = "jsonl"
    csv = "csv"


def command(
    content: Annotated[Content, typer.Argument(help="What to write.")] = Content.snapshots,
    form: Annotated[Format, typer.Option("--format", help="CSV is for results and outlook.")] = Format.jsonl,
    config: Config = DEFAULT_CONFIG,
    twin: TwinName = None,
) -> None:
    if form is Format.csv and content not in (Content.results, Content.outlook):
        raise InputError(f"--format csv: only results and outlook make a table; export {content} as jsonl")
    settings = load_settings(config)
    blueprints = settings.chosen(twin).values()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    with Store(settings.daemon.storage.dir) as store:
        lines = (line for each in blueprints for line in _lines(store.history, content, each))
        if content is Content.outlook and form is Format.csv:
            write_outlook_csv(lines, sys.stdout)
        elif content is Content.outlook:
            sys.stdout.writelines(f"{json.dumps(row)}\n" for line in lines for row in outlook_rows(line))
        elif form is Format.csv:
            submodels = dict.fromkeys(name for each in blueprints for name in each.settings.submodels)
            write_csv(lines, list(submodels), sys.stdout)
        else:
            sys.stdout.writelines(f"{line}\n" for line in lines)


def _lines(history: History, content: Content, blueprint: Blueprint) -> Iterator[str]:
    if content is Content.snapshots:
        return _snapshots(history, blueprint)
    if content is Content.rejected:
        return (each.to_json() for each in history.recent_rejections(blueprint.name, KEPT_REJECTIONS))
    return history.all_published("events" if content is Content.events else "results", blueprint.name)


def _snapshots(history: History, blueprint: Blueprint) -> Iterator[str]:
    """Yield every snapshot, and say where a backtest of them would depart from the daemon."""
    skipped = 0
    for stored in history.all_snapshots(blueprint.name):
        skipped += stored.fate == "skipped"
        if stored.fate == "set_aside":
            say(f"{blueprint.name}: the daemon set aside the snapshot for {iso(stored.time)}")
        yield as_line(stored.payload, blueprint, stored.time)
    if skipped:
        say(f"{blueprint.name}: the daemon skipped the forecasts of {skipped:,} snapshots")
