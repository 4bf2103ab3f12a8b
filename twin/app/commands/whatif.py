"""`twin whatif`."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Annotated

import typer

from twin.app.commands.loading import open_twin, say_fits, snapshots_in
from twin.app.commands.options import DEFAULT_CONFIG, AsJson, Config, SnapshotFile, StoredFits, TwinName
from twin.app.commands.output import answer, simulating
from twin.app.commands.target_flags import AtLeast, AtMost, Probability, targets_from
from twin.core.answers import SpanWhatIf, WhatIf
from twin.core.clock import midnight
from twin.core.errors import InputError, suggest
from twin.core.wording import Clock
from twin.decisions.checking import with_requested
from twin.decisions.scenarios import what_if
from twin.decisions.spans import what_if_during
from twin.ingest.settings_file import load_settings
from twin.models.blueprint import Blueprint
from twin.models.planned import read_time
from twin.report.decision_tables import whatif_lines
from twin.report.outlook_tables import span_lines
from twin.settings.changes import Change, parse_sweep, split_quantile
from twin.settings.twins import TwinSettings

_TIME_OF_DAY = re.compile(r"([01]?\d|2[0-3]|24(?=:00)):([0-5]\d)(?::([0-5]\d))?")


def command(
    snapshot: SnapshotFile = None,
    stored_fits: StoredFits = False,
    changes: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="PATH=VALUE",
            help="Under state, system or submodels, as in state.agents.general=7. Also +=, -= and *=.",
        ),
    ] = None,
    more_changes: Annotated[list[str] | None, typer.Argument(hidden=True, metavar="PATH=VALUE")] = None,
    scenario: Annotated[
        str | None, typer.Option(metavar="NAME", help="A scenario from the settings.")
    ] = None,
    sweep: Annotated[
        str | None,
        typer.Option(metavar="PATH=LOW..HIGH", help="Try each value. Also LOW..HIGH:STEP, or A,B,C."),
    ] = None,
    kpi: Annotated[
        str | None, typer.Option(metavar="NAME", help="The target's KPI, or a quantile such as NAME.p95.")
    ] = None,
    at_least: AtLeast = None,
    at_most: AtMost = None,
    probability: Probability = None,
    begins: Annotated[
        str | None,
        typer.Option(
            "--from", metavar="TIME", help="Make the changes at 14:00, say, or now, and show the outlook."
        ),
    ] = None,
    ends: Annotated[
        str | None, typer.Option("--until", "--to", metavar="TIME", help="Undo the changes then.")
    ] = None,
    as_json: AsJson = False,
    config: Config = DEFAULT_CONFIG,
    twin: TwinName = None,
) -> None:
    settings = load_settings(config)
    blueprint = settings.one(twin)
    # One --set may be followed by several changes.
    parsed = [*_named(blueprint, scenario), *map(Change.parse, [*(changes or ()), *(more_changes or ())])]
    swept = [] if sweep is None else parse_sweep(sweep)
    if (spanned := begins is not None or ends is not None) and (swept or not parsed):
        raise InputError("--from and --until are for the changes of --set or --scenario, with no --sweep")
    targets = targets_from(blueprint, kpi, at_least, at_most, probability)
    blueprint = with_requested(blueprint, [kpi] if kpi else [], targets)
    own = blueprint.settings
    found: WhatIf | SpanWhatIf
    snapshots = snapshots_in(snapshot, settings, blueprint)
    with open_twin(settings, blueprint, snapshots, stored_fits=stored_fits) as setup, simulating():
        if spanned:
            found = what_if_during(setup, parsed, *_span(begins, ends, setup.snapshot.time, own))
            kpis = [split_quantile(kpi, own.kpis)[0]] if kpi else own.kpis
            lines = span_lines(found, kpis, Clock(own.zone, own.epoch), own.level)
        else:
            found = what_if(setup, parsed, swept)
            lines = whatif_lines(
                found, own.level, [kpi] if kpi else [] if found.targets else list(found.kpis)
            )
    answer(setup, found, None if as_json else lines)
    say_fits(setup, settings)


def _named(blueprint: Blueprint, name: str | None) -> Sequence[Change]:
    scenarios = blueprint.settings.scenarios
    if name is not None and name not in scenarios:
        raise InputError(f"--scenario: {blueprint.name} has no scenario {name!r}; {suggest(name, scenarios)}")
    return [] if name is None else scenarios[name]


def _span(
    begins: str | None, ends: str | None, now: float, settings: TwinSettings
) -> tuple[float, float | None]:
    """Read the span. A time of day is today's, except that an end before the start is tomorrow's."""
    start = now if begins is None else _moment("--from", begins, now, now, settings)
    if ends is None:
        return start, None
    end = _moment("--until", ends, now, start, settings)
    if end < start and begins and _TIME_OF_DAY.fullmatch(ends.strip()):
        end = _moment("--until", ends, now, midnight(start, settings.zone, 1), settings)
    if end <= max(start, now):
        local = Clock(settings.zone, settings.epoch).full
        raise InputError(
            f"--until: {local(end)} is not after {'the snapshot' if now >= start else '--from'}, "
            f"{local(max(start, now))}; give a later time, with its date if that is another day's"
        )
    return start, end


def _moment(flag: str, text: str, now: float, day: float, settings: TwinSettings) -> float:
    if text.strip().lower() == "now":
        return now
    if found := _TIME_OF_DAY.fullmatch(text.strip()):
        begun = datetime.fromtimestamp(midnight(day, settings.zone), settings.zone).replace(hour=0)
        hours, minutes, seconds = (int(each or 0) for each in found.groups())
        return (begun + timedelta(hours=hours, minutes=minutes, seconds=seconds)).timestamp()
    if text.strip().isdecimal() and len(text.strip()) < 8:
        raise InputError(f"{flag}: {text!r} is not a time; write it like 14:00, or 2026-03-02T14:00")
    return read_time(text, settings, flag)
