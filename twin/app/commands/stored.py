"""Read a twin from the store, for a command that runs beside the daemon."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal, Self

import numpy as np

from twin.core.errors import InputError
from twin.core.results import Result, SubmodelResult
from twin.core.rows import Rows
from twin.core.snapshot import Snapshot
from twin.experiments.setup import Setup, WeightedSum
from twin.experiments.workers import Workers
from twin.ingest.data_files import read_data_file
from twin.ingest.messages import read_snapshot
from twin.ingest.settings_file import Settings
from twin.models.blueprint import Blueprint
from twin.pipeline.archive import Archive
from twin.pipeline.learner import Learner
from twin.pipeline.ledger import Ledger
from twin.pipeline.memory import Memory, load_memory
from twin.pipeline.outlook import Outlook, load_outlook
from twin.report.cautions import cautions
from twin.store.database import FILE_NAME
from twin.store.store import Store


@dataclass(frozen=True)
class Opened(Setup):
    """A setup, with where each of its fits comes from and what is known to be wrong with the stored ones."""

    sources: Mapping[str, Literal["store", "files"]] = field(default_factory=dict)
    cautions: Sequence[str] = ()


def observations_in(blueprint: Blueprint, snapshots: Sequence[Snapshot]) -> dict[str, Rows]:
    """Gather each submodel's observations from the snapshots that are not excluded."""
    settings, found = blueprint.settings, {}
    usable = [
        each.observations
        for each in snapshots
        if not (each.excluded or settings.excludes(each.time - settings.epoch))
    ]
    for name, submodel in settings.submodels.items():
        empty = Rows.empty(submodel.columns)
        tables = [empty.values, *(each[name].values for each in usable if name in each)]
        found[name] = Rows(empty.names, np.concatenate(tables))
    return found


@dataclass(frozen=True)
class StoredTwin:
    """A copy of what the store holds of a twin. `setup` is at its latest snapshot.

    `own` is the twin as the settings give it. A command may have added KPIs to that of `setup`.
    """

    setup: Opened
    own: Blueprint
    archive: Archive
    memory: Memory

    @classmethod
    def read(cls, settings: Settings, blueprint: Blueprint, workers: Workers) -> Self | None:
        folder, name, own = settings.daemon.storage.dir, blueprint.name, settings.twins[blueprint.name]
        if not (folder / FILE_NAME).exists():
            return None
        with Store(folder) as store:
            newest, archive = store.history.newest_snapshot(name), store.copy_of_archive(name)
        if newest is None:
            return None
        try:
            snapshot = read_snapshot(newest.payload, blueprint, newest.time)
        except InputError as error:
            raise InputError(f"the latest stored snapshot does not fit the settings: {error}") from None
        memory, fits, rows, recent = load_memory(archive, own), {}, {}, {}
        read_data, summaries = partial(read_data_file, blueprint), dict[str, SubmodelResult]()
        for each in blueprint.settings.submodels:
            learner = Learner(each, blueprint, archive, memory.learners.get(each), read_data, snapshot.time)
            learner.warm_up()
            rows[each], recent[each] = learner.data.history().rows, learner.data.live.rows
            if learner.champion and (summary := learner.summary()):
                fits[each], summaries[each] = learner.champion, summary
        kpis = memory.result.kpis if memory.result else {}
        published = kpis if memory.result and memory.result.time == snapshot.time else {}
        days = load_outlook(archive, own).today.items()
        today = {kpi: each.so_far for kpi, each in days if each.time == snapshot.time}
        setup = Opened(blueprint, workers, snapshot, fits, rows, recent, published, today)
        doubts = list(cautions(kpis, summaries, own.settings, snapshot.time))
        return cls(
            replace(setup, sources=dict.fromkeys(fits, "store"), cautions=doubts), own, archive, memory
        )

    def at(self, snapshots: Sequence[Snapshot], today: Mapping[str, WeightedSum]) -> Opened:
        """Take the stored fits and recalibration to the latest of these snapshots."""
        setup, latest = self.setup, max(snapshots, key=lambda each: each.time)
        unseen = observations_in(self.own, [each for each in snapshots if each.time > setup.snapshot.time])
        recent = {name: each.followed_by(unseen[name]) for name, each in setup.recent.items()}
        same_time = latest.time == setup.snapshot.time
        setup = replace(setup, snapshot=latest, recent=recent, today=setup.today if same_time else today)
        if setup.lacks():
            return setup
        kpis = self._forecast(replace(setup, blueprint=self.own)).kpis
        # The stored day so far is no part of another time's day.
        return replace(
            setup,
            published={kpi: each if same_time else replace(each, day=None) for kpi, each in kpis.items()},
        )

    def _forecast(self, setup: Setup) -> Result:
        """Forecast as the daemon would, but for the staff plan."""
        outputs, own = setup.run(), self.own
        kpis = {
            kpi: Ledger(kpi, own, each).analyse(setup, outputs, None, excluded=True)
            for kpi, each in self.memory.ledgers.items()
        }
        setup = setup.with_settings(outlook=own.settings.outlook.model_copy(update={"plan_staff": False}))
        return Outlook(own, self.archive).added_to(Result(own.name, setup.snapshot.time, kpis, {}), setup)
