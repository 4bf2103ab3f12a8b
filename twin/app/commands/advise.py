"""`twin advise`."""

from typing import Annotated

import typer

from twin.app.commands.loading import open_twin, say_fits, snapshots_in
from twin.app.commands.options import DEFAULT_CONFIG, AsJson, Config, SnapshotFile, StoredFits, TwinName
from twin.app.commands.output import answer, simulating
from twin.core.answers import Advice, Plan
from twin.core.errors import InputError
from twin.decisions.advice import advice
from twin.decisions.checking import with_requested
from twin.decisions.plan import check_stage, first_stage
from twin.ingest.settings_file import load_settings
from twin.report.decision_tables import advice_lines, plan_lines


def command(
    budget: Annotated[float, typer.Option(metavar="N", help="Observations to spend, or money with --cost.")],
    snapshot: SnapshotFile = None,
    stored_fits: StoredFits = False,
    kpi: Annotated[
        str | None, typer.Option(metavar="NAME", help="Whose interval to narrow; NAME.p95 for a quantile.")
    ] = None,
    costs: Annotated[
        list[str] | None,
        typer.Option("--cost", metavar="SUBMODEL=COST", help="Of one observation; 1 unless set."),
    ] = None,
    method: Annotated[
        str | None, typer.Option(metavar="NAME", help="bootstrap, the default, or taylor.")
    ] = None,
    ranges: Annotated[
        list[str] | None,
        typer.Option(
            "--range",
            metavar="PATH=LOW..HIGH",
            help="With no data yet: where a parameter lies, such as submodels.handling.mean=200..300.",
        ),
    ] = None,
    floor: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="With --range: each submodel's least share of the budget."),
    ] = None,
    as_json: AsJson = False,
    config: Config = DEFAULT_CONFIG,
    twin: TwinName = None,
) -> None:
    check_stage(method, bool(ranges), floor)
    settings = load_settings(config)
    blueprint = settings.one(twin)
    if kpi is None and len(blueprint.settings.kpis) > 1:
        raise InputError(f"--kpi is missing; choose from {', '.join(blueprint.settings.kpis)}")
    kpi = kpi or blueprint.settings.kpis[0]
    blueprint = with_requested(blueprint, [kpi], {})
    prices = {name.strip(): cost for name, _, cost in (each.partition("=") for each in costs or ())}
    found: Advice | Plan
    snapshots = snapshots_in(snapshot, settings, blueprint)
    with (
        open_twin(settings, blueprint, snapshots, whole=not ranges, stored_fits=stored_fits) as setup,
        simulating(),
    ):
        if ranges:
            found = first_stage(setup, kpi, budget, prices, ranges, floor)
            lines = plan_lines(found)
        else:
            found = advice(setup, kpi, budget, prices, method or "bootstrap")
            lines = advice_lines(found, kpi, blueprint.settings.level)
    answer(setup, found, None if as_json else lines)
    say_fits(setup, settings)
