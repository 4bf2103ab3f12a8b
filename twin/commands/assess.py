"""`twin assess`."""

import json
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

import typer

from twin.blueprint import Blueprint
from twin.commands.asking import AsJson, SnapshotFile
from twin.commands.options import DEFAULT_CONFIG, Config, TwinName, progress_bar
from twin.commands.study_options import assignments, changed, opened
from twin.errors import InputError, TwinError
from twin.plugins.reference import Reference, account_of
from twin.reading import values
from twin.settings.load import load_settings
from twin.studies.examples import OwnExamples, Source, StateExamples
from twin.studies.factorial import parameters_of
from twin.studies.predictor import assess
from twin.studies.report import assessment_lines


def command(
    snapshot: SnapshotFile = None,
    kpi: Annotated[
        str | None, typer.Option(metavar="NAME", help="Predict this KPI from the states in --snapshot.")
    ] = None,
    above: Annotated[
        float | None, typer.Option(metavar="VALUE", help="Predict only whether the KPI exceeds this.")
    ] = None,
    examples: Annotated[
        str | None,
        typer.Option(
            metavar="FILE.py:NAME", help="In place of --kpi: a model that returns features and outcomes."
        ),
    ] = None,
    predictor: Annotated[
        str | None, typer.Option(metavar="NAME", help="A scikit-learn estimator. Default: a linear one.")
    ] = None,
    score: Annotated[
        str | None, typer.Option(metavar="NAME", help="A scikit-learn scorer. Default: f1, accuracy or r2.")
    ] = None,
    at: Annotated[
        list[str] | None,
        typer.Option(metavar="SUBMODEL.PARAMETER=VALUE", help="Also score it here. May be repeated."),
    ] = None,
    replications: Annotated[
        int | None, typer.Option(metavar="N", min=2, max=100_000, help="Data sets at each point.")
    ] = None,
    as_json: AsJson = False,
    config: Config = DEFAULT_CONFIG,
    twin: TwinName = None,
) -> None:
    """Train a predictor on simulated data, and test it across the uncertain parameters."""
    if (kpi is None) == (examples is None):
        raise InputError("say what to predict with either --kpi NAME or --examples FILE.py:NAME")
    if kpi is None and above is not None:
        raise InputError("--above is a threshold for --kpi; remove it")
    if kpi is not None and snapshot is None:
        raise InputError("--kpi needs many states to learn from; give a file of them with --snapshot")
    given = assignments("--at", at or (), "handling.mean=240")
    point: dict[str, Any] = {name: values.number(text, f"--at {name}") for name, text in given.items()}
    settings = load_settings(config)
    with (
        opened(settings, settings.one(twin), snapshot, [kpi] if kpi else None) as (
            blueprint,
            loaded,
            workers,
        ),
        progress_bar() as bar,
    ):
        if replications:
            design = blueprint.settings.design.model_copy(update={"replications": replications})
            blueprint = changed(blueprint, design=design, metamodel=None)
        source: Source
        if examples is not None:
            function = _function(examples, config.absolute().parent, blueprint)
            source = OwnExamples(blueprint, loaded.fits, function, loaded.state, loaded.time)
        else:
            source = StateExamples(
                blueprint, loaded.fits, loaded.states, blueprint.settings.kpis[0], above, workers
            )
        parts, task = (
            parameters_of(blueprint.settings, loaded.fits, loaded.time),
            bar.add_task("Scoring", total=100),
        )
        found = assess(
            blueprint.settings,
            parts,
            source,
            predictor,
            score,
            point,
            lambda share: bar.advance(task, 100 * share),
        )
    if as_json:
        fields = asdict(replace(found, predictor=None))
        del fields["predictor"]
        print(json.dumps(fields, allow_nan=False))
    else:
        print("\n".join(assessment_lines(found)))


def _function(text: str, folder: Path, blueprint: Blueprint) -> Callable[..., Any]:
    """The user's code, whose failures become one line. The `system` of a built-in model is not for it."""
    own = ":" in blueprint.settings.model
    try:
        function = OwnExamples.method(Reference.parse(text, folder), blueprint.settings.system if own else {})
    except TwinError as error:
        raise InputError(f"--examples {text}: {error}") from None

    def guarded(*arguments: object) -> Any:
        try:
            return function(*arguments)
        except Exception as error:
            raise TwinError(f"--examples {text} failed: {account_of(error)}") from None

    return guarded
