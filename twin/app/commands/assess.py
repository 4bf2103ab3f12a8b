"""`twin assess`."""

from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

import typer

from twin.app.commands.loading import open_study, snapshots_in
from twin.app.commands.options import (
    DEFAULT_CONFIG,
    AsJson,
    Config,
    SnapshotFile,
    TwinName,
    assignments,
)
from twin.app.commands.output import print_json, progress_bar
from twin.core.errors import InputError, TwinError
from twin.ingest.settings_file import load_settings
from twin.models.blueprint import Blueprint
from twin.plugins.reference import Reference, describe_error
from twin.reading import values
from twin.report.study_tables import assessment_lines
from twin.report.tables import show
from twin.studies.examples import OwnExamples, Source, StateExamples
from twin.studies.factorial import parameters_of
from twin.studies.predictor import assess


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
    if (kpi is None) == (examples is None):
        raise InputError("say what to predict with either --kpi NAME or --examples FILE.py:NAME")
    if kpi is None and above is not None:
        raise InputError("--above is a threshold for --kpi; remove it")
    if kpi is not None and snapshot is None:
        raise InputError("--kpi needs many states to learn from; give a file of them with --snapshot")
    given = assignments("--at", at or (), "handling.mean=240")
    point: dict[str, Any] = {name: values.number(text, f"--at {name}") for name, text in given.items()}
    settings = load_settings(config)
    blueprint = settings.one(twin)
    snapshots = snapshots_in(snapshot, settings, blueprint)
    with open_study(settings, blueprint, snapshots, [kpi] if kpi else None) as setup, progress_bar() as bar:
        if replications:
            design = setup.settings.design.model_copy(update={"replications": replications})
            setup = setup.with_settings(design=design, metamodel=None)
        source: Source
        if examples is not None:
            source = OwnExamples(setup, _function(examples, config.absolute().parent, blueprint))
        else:
            source = StateExamples(setup, snapshots, above)
        parts, task = parameters_of(setup), bar.add_task("Scoring", total=100)
        found = assess(
            setup.settings,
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
        print_json(fields)
    else:
        show(*assessment_lines(found))


def _function(text: str, folder: Path, blueprint: Blueprint) -> Callable[..., Any]:
    """Load the user's code, whose failures become one line. It gets no built-in model's `system`."""
    own = ":" in blueprint.settings.model
    try:
        function = OwnExamples.method(Reference.parse(text, folder), blueprint.settings.system if own else {})
    except TwinError as error:
        raise InputError(f"--examples {text}: {error}") from None

    def guarded(*arguments: object) -> Any:
        try:
            return function(*arguments)
        except Exception as error:
            raise TwinError(f"--examples {text} failed: {describe_error(error)}") from None

    return guarded
