"""All of a daemon's twins, and the periodic jobs that concern them."""

import logging
import time
from collections.abc import Collection, Mapping
from functools import partial

from twin.app.daemon.runner import Runner, Shared
from twin.core.clock import DAY
from twin.ingest.data_files import read_data_file
from twin.models.blueprint import Blueprint
from twin.models.plugin.model import IsolatedModel
from twin.pipeline.twin import Twin
from twin.report.status import Status

log = logging.getLogger(__name__)

_CLOSING_SECONDS = 3.0


class Fleet:
    def __init__(self, shared: Shared) -> None:
        self._shared, self._store = shared, shared.store
        self._runners: Mapping[str, Runner] = {}
        self._stale: set[str] = set()

    def statuses(self) -> dict[str, Status]:
        return {name: runner.status() for name, runner in self._runners.items()}

    def wake(self, twin: str) -> None:
        if runner := self._runners.get(twin):
            runner.wake()

    def run(self, blueprints: Mapping[str, Blueprint]) -> None:
        """Run these twins and no others. If one of them cannot be built, raise and change nothing."""
        before = self._runners
        # At the start there is nothing to fall back on, and one model that fails should not stop the rest.
        for name, blueprint in blueprints.items() if before else ():
            if isinstance(blueprint.model, IsolatedModel):
                blueprint.model.try_loading()
            if name in before and blueprint.settings != before[name].status().blueprint.settings:
                Twin(blueprint, {}, self._shared.workers, partial(read_data_file, blueprint)).close()
        added = self._restore([each for name, each in blueprints.items() if name not in before])
        self._runners = {name: added.get(name) or before[name] for name in blueprints}
        _shut_down([runner for name, runner in before.items() if name not in blueprints])
        for name, runner in self._runners.items():
            if name in added:
                runner.start()
            else:
                runner.reconfigure(blueprints[name])

    def close(self) -> None:
        _shut_down(list(self._runners.values()))

    def _restore(self, blueprints: Collection[Blueprint]) -> dict[str, Runner]:
        runners = {}
        try:
            for blueprint in blueprints:
                runners[blueprint.name] = Runner(blueprint, self._shared)
        except BaseException:
            _shut_down(runners.values())
            raise
        return runners

    def pass_on_requests(self) -> None:
        for twin in self._store.requests.twins_asked():
            if twin in self._runners:
                self.wake(twin)
            else:
                reason = f"the daemon does not run {twin!r}; reload it with SIGHUP"
                self._store.requests.refuse_all(twin, reason)

    def watch_staleness(self) -> None:
        statuses = self.statuses()
        stale = {name for name, status in statuses.items() if status.input_stale}
        for name in stale - self._stale:
            seconds = statuses[name].blueprint.settings.stale_seconds
            log.warning("input is stale: no new snapshot for %g s", seconds, extra={"twin": name})
        for name in (self._stale - stale).intersection(statuses):
            log.info("snapshots are coming again", extra={"twin": name})
        self._stale = stale

    def prune(self, retention: float) -> None:
        for name, status in self.statuses().items():
            if status.standing.time is not None:
                self._store.journal.prune(name, status.standing.time - retention)
        self._store.requests.prune(time.time() - max(retention, DAY))
        if dropped := self._store.outbox.prune(time.time() - max(retention, DAY)):
            log.error("gave up on %d messages that could not be sent within storage.retention", dropped)


def _shut_down(runners: Collection[Runner]) -> None:
    for runner in runners:
        runner.stop()
    deadline = time.monotonic() + _CLOSING_SECONDS
    for runner in runners:
        runner.close(deadline - time.monotonic())
