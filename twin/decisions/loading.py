"""A twin at one snapshot, for commands: the latest in the store, or the latest in a file."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from twin.blueprint import Blueprint
from twin.compute import Workers
from twin.decisions.setup import Setup
from twin.errors import InputError
from twin.offline import first_fit
from twin.pipeline.experiment import design_experiment
from twin.pipeline.learner import Learner
from twin.pipeline.memory import recall
from twin.reading.data_files import read_data_file
from twin.reading.messages import read_snapshot
from twin.reading.sheets import source_name
from twin.reading.snapshot_files import read_snapshot_file
from twin.results import KpiResult
from twin.rows import Rows
from twin.settings.load import Settings
from twin.snapshot import Snapshot
from twin.store.database import FILE_NAME
from twin.store.store import Store
from twin.submodels.base import Fitted, Instances

Say = Callable[[str], object]
_PROBLEMS_SHOWN = 5


@dataclass(frozen=True)
class Loaded:
    """`state` is as it was written. `rows` are what each submodel can be fitted on, `recent` the live ones.

    A submodel is in `fits` or, with the reason, in `lacks`. `forecasts` are the daemon's for this time.
    `states` holds the time and state of every snapshot in a file.
    """

    time: float
    state: Mapping[str, Any]
    fits: dict[str, Fitted] = field(default_factory=dict)
    rows: dict[str, Rows] = field(default_factory=dict)
    recent: dict[str, Rows] = field(default_factory=dict)
    lacks: dict[str, str] = field(default_factory=dict)
    forecasts: Mapping[str, KpiResult] = field(default_factory=dict)
    states: list[tuple[float, Mapping[str, Any]]] = field(default_factory=list)

    def fit(self, blueprint: Blueprint, name: str, filed: Rows, recent: Rows | None = None) -> None:
        submodel = blueprint.settings.submodels[name]
        self.recent[name] = Rows.empty(submodel.columns) if recent is None else recent
        self.rows[name] = filed.followed_by(self.recent[name]).last(submodel.window)
        if lack := submodel.lacks(self.rows[name]):
            self.lacks[name] = lack
        else:
            self.fits[name] = first_fit(blueprint, name, self.rows[name])

    def set_up(
        self, blueprint: Blueprint, workers: Workers, stand_ins: Mapping[str, Instances] | None = None
    ) -> Setup:
        """Raises InputError for a submodel that has neither a fit nor a stand-in."""
        instances = dict(stand_ins or {})
        _refuse({name: lack for name, lack in self.lacks.items() if name not in instances})
        for name, fitted in self.fits.items():
            instances.setdefault(
                name, fitted.for_epoch(self.time, blueprint.settings.epoch, self.recent[name])
            )
        state = blueprint.model.read_state(self.state)
        experiment = design_experiment(blueprint, state, self.time, dict(sorted(instances.items())))
        return Setup(blueprint, experiment, self.state, self.fits, self.recent, workers)


def _refuse(lacks: Mapping[str, str]) -> None:
    if lacks:
        raise InputError(
            "; ".join(f"submodels.{name} {lack}" for name, lack in lacks.items())
            + "; give data, or snapshots with observations (`twin advise --range` plans a first collection)"
        )


def load_twin(
    settings: Settings, blueprint: Blueprint, snapshots: Path | None, say: Say, *, whole: bool = True
) -> Loaded:
    """Never writes to the store. Unless `whole`, submodels may lack data, and there need be no snapshot."""
    stored = partial(_from_store, settings.daemon.storage.dir, blueprint)
    if snapshots is not None:
        loaded = _from_snapshots(blueprint, _read(snapshots, settings, blueprint, say))
        if loaded.lacks and (kept := stored()):
            _borrow(loaded, kept, say)
    elif kept := stored():
        loaded = kept
    elif whole:
        raise InputError(
            f"there is no snapshot of {blueprint.name} in {settings.daemon.storage.dir}; "
            "give one with --snapshot FILE, or send one to `twin run`"
        )
    else:
        say("there is no snapshot, so the model starts from its example state")
        loaded = _from_snapshots(
            blueprint, [Snapshot(0.0, None, written_state=blueprint.model.example_state())]
        )
    _refuse(loaded.lacks if whole else {})
    return loaded


def _borrow(loaded: Loaded, kept: Loaded, say: Say) -> None:
    for name in sorted(loaded.lacks.keys() & kept.fits.keys()):
        say(f"submodels.{name} {loaded.lacks.pop(name)}, so its stored fit is used")
        loaded.fits[name], loaded.rows[name] = kept.fits[name], kept.rows[name]
        loaded.recent[name] = kept.recent[name].followed_by(loaded.recent[name])


def _read(path: Path, settings: Settings, blueprint: Blueprint, say: Say) -> list[Snapshot]:
    """In the order of the file, without repeats."""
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


def _from_snapshots(blueprint: Blueprint, snapshots: list[Snapshot]) -> Loaded:
    settings, latest = blueprint.settings, max(snapshots, key=lambda each: each.time)
    usable = [
        each.observations
        for each in snapshots
        if not each.excluded
        and not any(
            span.overlaps(each.time - settings.epoch, each.time, settings.zone) for span in settings.exclude
        )
    ]
    states = [(each.time, each.written_state) for each in snapshots]
    loaded = Loaded(latest.time, latest.written_state, states=states)
    for name, submodel in settings.submodels.items():
        empty = Rows.empty(submodel.columns)
        recent = Rows(
            empty.names,
            np.concatenate([empty.values, *(each[name].values for each in usable if name in each)]),
        )
        loaded.fit(blueprint, name, read_data_file(blueprint, name) if submodel.data else empty, recent)
    return loaded


def _from_store(folder: Path, blueprint: Blueprint) -> Loaded | None:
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
    memory, loaded = recall(archive, blueprint), Loaded(snapshot.time, snapshot.written_state)
    for name in blueprint.settings.submodels:
        learner = Learner(
            name, blueprint, archive, memory.learners.get(name), partial(read_data_file, blueprint)
        )
        learner.warm_up()
        loaded.rows[name], loaded.recent[name] = learner.data.history().rows, learner.data.live.rows
        if learner.champion:
            loaded.fits[name] = learner.champion
        else:
            loaded.lacks[name] = learner.lacks() or ""
    current = memory.result is not None and memory.result.time == snapshot.time
    return replace(loaded, forecasts=memory.result.kpis) if memory.result and current else loaded
