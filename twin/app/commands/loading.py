"""Set up a twin for a command, at the latest snapshot in the store or in a file."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from twin.app.commands.options import say
from twin.core.errors import InputError, suggest
from twin.core.rows import Rows
from twin.core.snapshot import Snapshot
from twin.experiments.setup import Setup
from twin.experiments.workers import Workers
from twin.ingest.data_files import read_data_file
from twin.ingest.messages import read_snapshot
from twin.ingest.roster import check_roster
from twin.ingest.settings_file import Settings
from twin.ingest.snapshot_files import read_snapshot_file
from twin.models.blueprint import Blueprint
from twin.numerics.compile_progress import compile_progress
from twin.pipeline.learner import Learner
from twin.pipeline.memory import load_memory
from twin.pipeline.outlook import load_outlook
from twin.pipeline.today import so_far
from twin.reading.sheets import source_name
from twin.store.database import FILE_NAME
from twin.store.store import Store

_PROBLEMS_SHOWN = 5


@contextmanager
def open_twin(
    settings: Settings, blueprint: Blueprint, snapshots: list[Snapshot], *, whole: bool = True
) -> Iterator[Setup]:
    """Set up the twin at the latest of `snapshots` or, with none, of the store, which is only read.

    Unless `whole`, submodels may lack data, and there need be no snapshot.
    """
    check_roster(blueprint)
    compute, folder = settings.daemon.compute, settings.daemon.storage.dir
    with Workers(compute.workers, compute.scheduler) as workers, closing(blueprint), compile_progress(say):
        if snapshots:
            setup = _from_snapshots(blueprint, workers, snapshots)
            if setup.lacks() and (stored := _from_store(folder, blueprint, workers)):
                setup = _with_stored_fits(setup, stored)
        elif stored := _from_store(folder, blueprint, workers):
            setup = stored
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


def _with_stored_fits(setup: Setup, stored: Setup) -> Setup:
    """Take from the store the fit of each submodel that lacks data."""
    fits, rows, recent, lacks = dict(setup.fits), dict(setup.rows), dict(setup.recent), setup.lacks()
    for name in sorted(lacks.keys() & stored.fits.keys()):
        say(f"submodels.{name} {lacks[name]}, so its stored fit is used")
        fits[name], rows[name] = stored.fits[name], stored.rows[name]
        recent[name] = stored.recent[name].followed_by(recent[name])
    return replace(setup, fits=fits, rows=rows, recent=recent)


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


def _from_snapshots(blueprint: Blueprint, workers: Workers, snapshots: list[Snapshot]) -> Setup:
    settings, rows, recent = blueprint.settings, {}, {}
    latest = max(snapshots, key=lambda each: each.time)
    usable = [
        each.observations
        for each in snapshots
        if not (each.excluded or settings.excludes(each.time - settings.epoch))
    ]
    for name, submodel in settings.submodels.items():
        empty = Rows.empty(submodel.columns)
        tables = [empty.values, *(each[name].values for each in usable if name in each)]
        recent[name] = Rows(empty.names, np.concatenate(tables))
        filed = read_data_file(blueprint, name)
        # An example state has no time of its own.
        rows[name] = (submodel.known_by(filed, latest.time) if latest.time else filed).followed_by(
            recent[name]
        )
    # One snapshot alone says nothing of the day before it.
    today = so_far(blueprint, snapshots) if len(snapshots) > 1 else {}
    return Setup(blueprint, workers, latest, today=today).fitted_to(rows, recent)


def _from_store(folder: Path, blueprint: Blueprint, workers: Workers) -> Setup | None:
    if not (folder / FILE_NAME).exists():
        return None
    with Store(folder) as store:
        newest, archive = store.history.newest_snapshot(blueprint.name), store.copy_of_archive(blueprint.name)
    if newest is None:
        return None
    try:
        snapshot = read_snapshot(newest.payload, blueprint, newest.time)
    except InputError as error:
        raise InputError(f"the latest stored snapshot does not fit the settings: {error}") from None
    memory, fits, rows, recent = load_memory(archive, blueprint), {}, {}, {}
    read_data = partial(read_data_file, blueprint)
    for name in blueprint.settings.submodels:
        learner = Learner(name, blueprint, archive, memory.learners.get(name), read_data, snapshot.time)
        learner.warm_up()
        rows[name], recent[name] = learner.data.history().rows, learner.data.live.rows
        if learner.champion:
            fits[name] = learner.champion
    published = memory.result.kpis if memory.result and memory.result.time == snapshot.time else {}
    days = load_outlook(archive, blueprint).today.items()
    today = {kpi: each.so_far for kpi, each in days if each.time == snapshot.time}
    return Setup(blueprint, workers, snapshot, fits, rows, recent, published, today)
