"""Set up a twin for a command, at the latest snapshot in the store or in a file."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

from twin.app.commands.options import say
from twin.app.commands.stored import Opened, StoredTwin, observations_in
from twin.core.errors import InputError, suggest
from twin.core.snapshot import Snapshot
from twin.core.wording import listed
from twin.experiments.setup import Setup, WeightedSum
from twin.experiments.workers import Workers
from twin.ingest.data_files import read_data_file
from twin.ingest.roster import check_roster
from twin.ingest.settings_file import Settings
from twin.ingest.snapshot_files import read_snapshot_file
from twin.models.blueprint import Blueprint
from twin.numerics.compile_progress import compile_progress
from twin.pipeline.today import so_far
from twin.reading.sheets import source_name
from twin.store.database import FILE_NAME

_PROBLEMS_SHOWN = 5


@contextmanager
def open_twin(
    settings: Settings,
    blueprint: Blueprint,
    snapshots: list[Snapshot],
    *,
    whole: bool = True,
    stored_fits: bool = False,
) -> Iterator[Opened]:
    """Set up the twin at the latest of `snapshots` or, with none, of the store, which is only read.

    Snapshots are fitted afresh, unless `stored_fits`. Unless `whole`, submodels may lack data, and there need
    be no snapshot.
    """
    check_roster(blueprint)
    compute, folder = settings.daemon.compute, settings.daemon.storage.dir
    with Workers(compute.workers, compute.scheduler) as workers, closing(blueprint), compile_progress(say):
        if snapshots and not stored_fits:
            setup = _from_snapshots(blueprint, workers, snapshots)
            if setup.lacks() and (stored := StoredTwin.read(settings, blueprint, workers)):
                setup = _with_stored_fits(setup, stored.setup)
        elif stored := StoredTwin.read(settings, blueprint, workers):
            setup = stored.at(snapshots, _today(blueprint, snapshots)) if snapshots else stored.setup
        elif stored_fits:
            raise InputError(f"--stored-fits: {folder} holds nothing of {blueprint.name}; leave the flag out")
        elif whole:
            raise InputError(
                f"there is no snapshot of {blueprint.name} in {folder}; "
                "give one with --snapshot FILE, or send one to `twin run`"
            )
        else:
            say("there is no snapshot, so the model starts from its example state")
            example = blueprint.snapshot_of(blueprint.model.example_state())
            setup = _from_snapshots(blueprint, workers, [example])
        if (use := setup.snapshot.roster) and use.problem:
            say(use.problem)
        for caution in setup.cautions:
            say(f"warning: {caution}")
        mend = "give data, or snapshots with observations (`twin advise --range` plans a first collection)"
        yield setup.require_fits(mend) if whole else setup


@contextmanager
def open_study(
    settings: Settings, blueprint: Blueprint, snapshots: list[Snapshot], kpis: Sequence[str] | None
) -> Iterator[Setup]:
    """Set up the twin at its latest snapshot, with only these KPIs if any are named."""
    known = blueprint.settings.kpis
    for kpi in kpis or ():
        if kpi not in known:
            raise InputError(f"--kpi: {kpi!r} is not one of {blueprint.name}'s KPIs; {suggest(kpi, known)}")
    with open_twin(settings, blueprint, snapshots) as setup:
        yield setup.with_settings(kpis=list(dict.fromkeys(kpis or known)))


def say_fits(setup: Opened, settings: Settings) -> None:
    """Say where the fits came from, and offer the stored ones if there may be any."""
    filed = [name for name, source in setup.sources.items() if source == "files"]
    if not filed:
        say("fits: the stored versions that the twin uses" if setup.sources else "fits: none yet")
        return
    which = "" if len(filed) == len(setup.sources) else f" for {listed(filed)}"
    has_store = (settings.daemon.storage.dir / FILE_NAME).exists()
    offer = "; add --stored-fits for the twin's own, with its recalibration" if has_store else ""
    say(f"fits: made afresh{which} from the data files and the snapshots' observations{offer}")


def _with_stored_fits(setup: Opened, stored: Opened) -> Opened:
    """Take from the store the fit of each submodel that lacks data."""
    fits, rows, recent, lacks = dict(setup.fits), dict(setup.rows), dict(setup.recent), setup.lacks()
    for name in sorted(lacks.keys() & stored.fits.keys()):
        say(f"submodels.{name} {lacks[name]}, so its stored fit is used")
        fits[name], rows[name] = stored.fits[name], stored.rows[name]
        recent[name] = stored.recent[name].followed_by(recent[name])
    sources = {**stored.sources, **setup.sources}
    return replace(setup, fits=fits, rows=rows, recent=recent, sources=sources, cautions=stored.cautions)


def snapshots_in(path: Path | None, settings: Settings, blueprint: Blueprint) -> list[Snapshot]:
    """Read a twin's snapshots in the order of the file, without repeats. With no file there are none."""
    if path is None:
        return []
    snapshots: dict[float, Snapshot] = {}
    problems, problem = 0, None
    for line in read_snapshot_file(path, settings, blueprint.name):
        if problem and problems <= _PROBLEMS_SHOWN:
            say(f"{problem}; the line is left out")
        problem = None if line.snapshot else f"{source_name(path)}, line {line.number}: {line.problem}"
        problems += problem is not None
        if line.snapshot:
            snapshots.setdefault(line.snapshot.time, line.snapshot)
    # Without the last line, the answer would be for an earlier state than the one that is meant.
    if problem or not snapshots:
        raise InputError(problem or f"{source_name(path)} holds no snapshot of {blueprint.name}; add one")
    if problems > _PROBLEMS_SHOWN:
        say(f"{source_name(path)}: {problems:,} lines are left out in all")
    return list(snapshots.values())


def _today(blueprint: Blueprint, snapshots: list[Snapshot]) -> dict[str, WeightedSum]:
    # One snapshot alone says nothing of the day before it.
    return so_far(blueprint, snapshots) if len(snapshots) > 1 else {}


def _from_snapshots(blueprint: Blueprint, workers: Workers, snapshots: list[Snapshot]) -> Opened:
    latest, recent, rows = (
        max(snapshots, key=lambda each: each.time),
        observations_in(blueprint, snapshots),
        {},
    )
    for name, submodel in blueprint.settings.submodels.items():
        filed = read_data_file(blueprint, name)
        # An example state has no time of its own.
        known = submodel.known_by(filed, latest.time) if latest.time else filed
        rows[name] = known.followed_by(recent[name])
    setup = Opened(blueprint, workers, latest, today=_today(blueprint, snapshots)).fitted_to(rows, recent)
    return replace(setup, sources=dict.fromkeys(setup.fits, "files"))
