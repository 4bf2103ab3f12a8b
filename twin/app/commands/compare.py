"""`twin compare`."""

from dataclasses import asdict
from typing import Annotated

import typer

from twin.app.commands.loading import open_study, snapshots_in
from twin.app.commands.options import (
    DEFAULT_CONFIG,
    AsJson,
    Config,
    Kpis,
    SnapshotFile,
    TwinName,
    assignments,
)
from twin.app.commands.output import print_json, progress_bar
from twin.ingest.settings_file import load_settings
from twin.report.study_tables import ranking_lines
from twin.report.tables import show_sections
from twin.studies.pilot import Pilot
from twin.studies.strategies import compare


def command(
    strategy: Annotated[
        list[str],
        typer.Option(
            metavar="SUBMODEL=AMOUNT,...",
            help="The observations that each submodel would have: 200, or 35x10 for subjects. Repeat it.",
        ),
    ],
    snapshot: SnapshotFile = None,
    kpi: Kpis = None,
    repeats: Annotated[int, typer.Option(metavar="N", min=2, help="Data sets for each strategy.")] = 100,
    as_json: AsJson = False,
    config: Config = DEFAULT_CONFIG,
    twin: TwinName = None,
) -> None:
    amounts = {
        each: assignments("--strategy", each.split(","), "handling=200,calls=500") for each in strategy
    }
    settings = load_settings(config)
    blueprint = settings.one(twin)
    snapshots = snapshots_in(snapshot, settings, blueprint)
    with open_study(settings, blueprint, snapshots, kpi) as setup, progress_bar() as bar:
        pilot = Pilot(setup)
        plans = {name: pilot.strategy(name, each) for name, each in amounts.items()}
        task = bar.add_task("Comparing", total=repeats * len(plans))
        rankings = compare(setup, plans, pilot.truth(), repeats, lambda: bar.advance(task))
    if as_json:
        print_json({"kpis": {name: asdict(each) for name, each in rankings.items()}})
    else:
        level = blueprint.settings.level
        show_sections(ranking_lines(name, each, level) for name, each in rankings.items())
