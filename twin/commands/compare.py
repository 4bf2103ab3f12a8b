"""`twin compare`."""

import json
from dataclasses import asdict
from typing import Annotated

import typer

from twin.commands.asking import AsJson, SnapshotFile
from twin.commands.options import DEFAULT_CONFIG, Config, TwinName, progress_bar
from twin.commands.study_options import Kpis, assignments, opened
from twin.settings.load import load_settings
from twin.studies.pilot import Pilot
from twin.studies.report import ranking_lines
from twin.studies.strategies import Bench, compare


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
    """Compare ways of collecting data, by the variance and the coverage that each yields."""
    amounts = {
        each: assignments("--strategy", each.split(","), "handling=200,calls=500") for each in strategy
    }
    settings = load_settings(config)
    with (
        opened(settings, settings.one(twin), snapshot, kpi) as (blueprint, loaded, workers),
        progress_bar() as bar,
    ):
        bench = Bench(blueprint, blueprint.model.read_state(loaded.state), loaded.time, workers)
        pilot = Pilot(bench, loaded.rows, loaded.fits)
        plans = {name: pilot.strategy(name, each) for name, each in amounts.items()}
        task = bar.add_task("Comparing", total=repeats * len(plans))
        rankings = compare(bench, plans, pilot.truth(), repeats, lambda: bar.advance(task))
    if as_json:
        print(json.dumps({"kpis": {name: asdict(each) for name, each in rankings.items()}}, allow_nan=False))
    else:
        level = blueprint.settings.level
        print("\n\n".join("\n".join(ranking_lines(name, each, level)) for name, each in rankings.items()))
