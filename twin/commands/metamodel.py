"""`twin metamodel`."""

import json
from dataclasses import asdict
from typing import Annotated

import typer
from pydantic import ValidationError

from twin.blueprint import Blueprint
from twin.commands.asking import AsJson, SnapshotFile
from twin.commands.options import DEFAULT_CONFIG, Config, TwinName
from twin.commands.study_options import Kpis, changed, opened
from twin.errors import InputError
from twin.offline import first_results
from twin.results import KpiResult
from twin.settings.base import explain
from twin.settings.load import load_settings
from twin.settings.metamodel import MetamodelSettings
from twin.studies.report import metamodel_lines


def command(
    snapshot: SnapshotFile = None,
    kpi: Kpis = None,
    points: Annotated[int | None, typer.Option(metavar="K", help="Configurations to simulate.")] = None,
    replications: Annotated[int | None, typer.Option(metavar="N", help="Replications of each.")] = None,
    as_json: AsJson = False,
    config: Config = DEFAULT_CONFIG,
    twin: TwinName = None,
) -> None:
    """For a slow simulator: confidence intervals and Shapley effects from a few hundred replications."""
    settings = load_settings(config)
    assisted = _with_metamodel(settings.one(twin), points=points, replications=replications)
    with opened(settings, assisted, snapshot, kpi) as (blueprint, loaded, workers):
        results = first_results(blueprint, loaded.fits, loaded.set_up(blueprint, workers).run(), loaded.time)
    if as_json:
        print(json.dumps({"kpis": {name: _fields(each) for name, each in results.items()}}, allow_nan=False))
    else:
        level = blueprint.settings.level
        print("\n\n".join("\n".join(metamodel_lines(name, each, level)) for name, each in results.items()))


def _with_metamodel(blueprint: Blueprint, **flags: int | None) -> Blueprint:
    settings = blueprint.settings
    table = settings.metamodel.model_dump() if settings.metamodel else {}
    try:
        chosen = MetamodelSettings(
            **table | {key: value for key, value in flags.items() if value is not None}
        )
    except ValidationError as error:
        raise InputError("\n".join(f"--{line}" for line in explain(error))) from None
    if mistake := chosen.mistake(settings.submodels, settings.design.instances, settings.level):
        raise InputError(f"twins.{blueprint.name}: {mistake}")
    return changed(blueprint, metamodel=chosen)


def _fields(result: KpiResult) -> dict[str, object]:
    return {
        "mean": result.mean,
        "confidence_interval": result.confidence_interval,
        "metamodel": result.metamodel and asdict(result.metamodel),
        "importance": {"shapley": result.importance.shapley},
    }
