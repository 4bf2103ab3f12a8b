"""`twin metamodel`."""

from dataclasses import asdict
from typing import Annotated

import typer
from pydantic import ValidationError

from twin.app.commands.loading import open_study, snapshots_in
from twin.app.commands.options import (
    DEFAULT_CONFIG,
    AsJson,
    Config,
    Kpis,
    SnapshotFile,
    TwinName,
)
from twin.app.commands.output import print_json
from twin.core.errors import InputError
from twin.core.results import KpiResult
from twin.core.sections import explain
from twin.ingest.settings_file import load_settings
from twin.models.blueprint import Blueprint
from twin.pipeline.ledger import first_results
from twin.report.study_tables import metamodel_lines
from twin.report.tables import show_sections
from twin.settings.metamodel import MetamodelSettings


def command(
    snapshot: SnapshotFile = None,
    kpi: Kpis = None,
    points: Annotated[int | None, typer.Option(metavar="K", help="Configurations to simulate.")] = None,
    replications: Annotated[int | None, typer.Option(metavar="N", help="Replications of each.")] = None,
    as_json: AsJson = False,
    config: Config = DEFAULT_CONFIG,
    twin: TwinName = None,
) -> None:
    settings = load_settings(config)
    assisted = _with_metamodel(settings.one(twin), points=points, replications=replications)
    with open_study(settings, assisted, snapshots_in(snapshot, settings, assisted), kpi) as setup:
        results = first_results(setup, setup.run())
    if as_json:
        print_json({"kpis": {name: _fields(each) for name, each in results.items()}})
    else:
        level = setup.settings.level
        show_sections(metamodel_lines(name, each, level) for name, each in results.items())


def _with_metamodel(blueprint: Blueprint, **flags: int | None) -> Blueprint:
    settings = blueprint.settings
    table = settings.metamodel.model_dump() if settings.metamodel else {}
    given = {key: value for key, value in flags.items() if value is not None}
    try:
        chosen = MetamodelSettings(**table | given)
    except ValidationError as error:
        raise InputError("\n".join(f"--{line}" for line in explain(error))) from None
    if mistake := chosen.mistake(settings.submodels, settings.design.instances, settings.level):
        raise InputError(f"twins.{blueprint.name}: {mistake}")
    return blueprint.with_settings(metamodel=chosen)


def _fields(result: KpiResult) -> dict[str, object]:
    return {
        "mean": result.mean,
        "confidence_interval": result.confidence_interval,
        "metamodel": result.metamodel and asdict(result.metamodel),
        "importance": {"shapley": result.importance.shapley},
    }
