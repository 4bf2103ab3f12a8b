"""`twin advise`."""

from typing import Annotated

import typer

from twin.commands.asking import AsJson, SnapshotFile, answer, say, simulating
from twin.commands.options import DEFAULT_CONFIG, Config, TwinName
from twin.decisions.advice import advice
from twin.decisions.checking import asking_for
from twin.decisions.loading import load_twin
from twin.decisions.plan import check_stage, first_stage
from twin.decisions.printing import advice_lines, plan_lines
from twin.decisions.records import Advice, Plan
from twin.errors import InputError
from twin.settings.load import load_settings


def command(
    budget: Annotated[float, typer.Option(metavar="N", help="Observations to spend, or money with --cost.")],
    snapshot: SnapshotFile = None,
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
    """Say where more observations narrow a KPI's interval most, and by how much."""
    check_stage(method, bool(ranges), floor)
    settings = load_settings(config)
    blueprint = settings.one(twin)
    if kpi is None and len(blueprint.settings.kpis) > 1:
        raise InputError(f"--kpi is missing; choose from {', '.join(blueprint.settings.kpis)}")
    kpi = kpi or blueprint.settings.kpis[0]
    blueprint = asking_for(blueprint, [kpi], {})
    prices = {name.strip(): cost for name, _, cost in (each.partition("=") for each in costs or ())}
    found: Advice | Plan
    with simulating(settings, blueprint) as workers:
        loaded = load_twin(settings, blueprint, snapshot, say, whole=not ranges)
        if ranges:
            found = first_stage(blueprint, loaded, workers, kpi, budget, prices, ranges, floor)
            lines = plan_lines(found)
        else:
            found = advice(loaded.set_up(blueprint, workers), kpi, budget, prices, method or "bootstrap")
            lines = advice_lines(found, kpi, blueprint.settings.level)
    answer(blueprint, loaded.time, found, None if as_json else lines)
