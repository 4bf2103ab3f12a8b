"""`twin whatif`."""

from collections.abc import Sequence
from typing import Annotated

import typer
from pydantic import ValidationError

from twin.app.commands.loading import open_twin, snapshots_in
from twin.app.commands.options import DEFAULT_CONFIG, AsJson, Config, SnapshotFile, TwinName
from twin.app.commands.output import answer, simulating
from twin.core.errors import InputError, suggest
from twin.core.sections import explain
from twin.decisions.checking import with_requested
from twin.decisions.scenarios import what_if
from twin.ingest.settings_file import load_settings
from twin.models.blueprint import Blueprint
from twin.report.decision_tables import whatif_lines
from twin.settings.changes import Change, parse_sweep
from twin.settings.decisions import Target


def command(
    snapshot: SnapshotFile = None,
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
    at_least: Annotated[str | None, typer.Option(metavar="VALUE", help="A target for that KPI.")] = None,
    at_most: Annotated[str | None, typer.Option(metavar="VALUE", help="A target for that KPI.")] = None,
    probability: Annotated[
        str | None, typer.Option(metavar="P", help="How sure to be of meeting the target; 0.8 unless set.")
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
    given = {"at_least": at_least, "at_most": at_most, "probability": probability}
    targets = _targets(blueprint, kpi, {key: value for key, value in given.items() if value is not None})
    blueprint = with_requested(blueprint, [kpi] if kpi else [], targets)
    with open_twin(settings, blueprint, snapshots_in(snapshot, settings, blueprint)) as setup, simulating():
        found = what_if(setup, parsed, swept)
    shown = [kpi] if kpi else [] if found.targets else list(found.kpis)
    answer(setup, found, None if as_json else whatif_lines(found, blueprint.settings.level, shown))


def _named(blueprint: Blueprint, name: str | None) -> Sequence[Change]:
    scenarios = blueprint.settings.scenarios
    if name is not None and name not in scenarios:
        raise InputError(f"--scenario: {blueprint.name} has no scenario {name!r}; {suggest(name, scenarios)}")
    return [] if name is None else scenarios[name]


def _targets(blueprint: Blueprint, kpi: str | None, given: dict[str, str]) -> dict[str, Target]:
    """Return the settings' targets, or that of `kpi`, with the flags' values in place of their own."""
    own, kpis = blueprint.settings.targets, blueprint.settings.kpis
    bounded = given.keys() & {"at_least", "at_most"}
    if bounded and not kpi and len(kpis) > 1:
        raise InputError(f"a target needs its KPI; add --kpi with one of {', '.join(kpis)}")
    names = [kpi or kpis[0]] if bounded else [name for name in own if kpi in (None, name)]
    if given and not names:
        raise InputError("--probability needs a target; add --at-least or --at-most")
    kept = {"probability"} if bounded else None
    try:
        return {
            name: Target.model_validate((own[name].model_dump(include=kept) if name in own else {}) | given)
            for name in names
        }
    except ValidationError as error:
        lines = "\n".join(explain(error))
        raise InputError(lines.replace("at_", "--at-").replace("probability:", "--probability:")) from None
