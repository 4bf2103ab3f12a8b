"""`twin staff`."""

import csv
import sys
from typing import Annotated

import typer

from twin.app.commands.loading import open_twin, say_fits, snapshots_in
from twin.app.commands.options import DEFAULT_CONFIG, AsJson, Config, SnapshotFile, StoredFits, TwinName, say
from twin.app.commands.output import print_answer, simulating
from twin.app.commands.target_flags import AtLeast, AtMost, Probability, targets_from
from twin.core.errors import InputError
from twin.core.wording import Clock
from twin.decisions.checking import with_requested
from twin.decisions.staffing import plan_staff, staff_target
from twin.experiments.outlook import looking_ahead, sized_for
from twin.ingest.settings_file import load_settings
from twin.report.outlook_tables import staff_lines, staff_rows
from twin.report.tables import show
from twin.settings.outlook import parse_epochs

# In each of the search's two dozen runs. A few seconds in all.
_ARRIVALS = 2e6


def command(
    snapshot: SnapshotFile = None,
    stored_fits: StoredFits = False,
    kpi: Annotated[str | None, typer.Option(metavar="NAME", help="The target's KPI.")] = None,
    at_least: AtLeast = None,
    at_most: AtMost = None,
    probability: Probability = None,
    epochs: Annotated[
        str | None, typer.Option(metavar="N|day", help="How far to plan; outlook.epochs unless set.")
    ] = None,
    groups: Annotated[
        list[str] | None,
        typer.Option("--group", "--station", metavar="NAME", help="Plan only this one. May be repeated."),
    ] = None,
    as_json: AsJson = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print a row for each epoch and group.")] = False,
    config: Config = DEFAULT_CONFIG,
    twin: TwinName = None,
) -> None:
    if as_json and as_csv:
        raise InputError("--json and --csv are two formats; choose one")
    settings = load_settings(config)
    blueprint = settings.one(twin)
    if epochs is not None:
        try:
            outlook = blueprint.settings.outlook.model_copy(update={"epochs": parse_epochs(epochs)})
        except ValueError as error:
            raise InputError(f"--epochs: {error}") from None
        blueprint = blueprint.with_settings(outlook=outlook)
    targets = targets_from(blueprint, kpi, at_least, at_most, probability)
    blueprint = with_requested(blueprint, [], targets)
    if not targets or not (found := staff_target(blueprint.settings)):
        raise InputError(
            "staff are planned for a target on a KPI, and not on a quantile; "
            "give one, as in --kpi service_level_ratio --at-least 0.8"
        )
    snapshots = snapshots_in(snapshot, settings, blueprint)
    with open_twin(settings, blueprint, snapshots, stored_fits=stored_fits) as setup, simulating():
        plan = plan_staff(sized_for(looking_ahead(setup), _ARRIVALS), *found, groups or ())
    clock = Clock(blueprint.settings.zone, blueprint.settings.epoch)
    if as_json:
        print_answer(setup, plan)
    elif as_csv:
        csv.writer(sys.stdout, lineterminator="\n").writerows(staff_rows(plan, clock))
    else:
        show(*staff_lines(plan, clock))
    say_fits(setup, settings)
    for each in plan.plan if as_json or as_csv else ():
        if each.reason:
            say(f"no number will do at {clock.near(each.start, plan.plan[0].start)}: {each.reason}")
    if epochs is None and not blueprint.settings.outlook.is_on:
        say("note: this is the coming epoch alone; add `--epochs day` for the rest of the day")
