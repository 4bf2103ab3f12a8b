"""One twin's thread. It processes the stored snapshots, and commits each with all that came of it."""

import logging
import statistics
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from twin.app.daemon.set_aside import Retry, SetAside, reason_for
from twin.app.daemon.turns import Turns
from twin.core.clock import iso
from twin.core.errors import InputError, TwinError
from twin.core.results import Event
from twin.core.snapshot import Snapshot
from twin.experiments.workers import Workers
from twin.ingest.data_files import read_data_file
from twin.ingest.messages import read_snapshot
from twin.models.blueprint import Blueprint
from twin.pipeline.twin import Twin
from twin.report.status import NO_DURATIONS, Progress, Status
from twin.store.database import StoreError
from twin.store.history import Fate, StoredSnapshot
from twin.store.journal import Work, rejection_of
from twin.store.outbox import Channel
from twin.store.requests import Answer, ControlRequest, RequestOutcome
from twin.store.store import Store

log = logging.getLogger(__name__)

_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 10.0
# The first forecasts include compiling, so the pace is the median of several.
_PACE_FROM, _PACE_OVER = 5, 15
_ALARMING = ("drift_began", "retraining_failed")
_NOTABLE_EVENTS = 200


@dataclass(frozen=True)
class Shared:
    """What all runners use. `channels` says where events go; `posted` is called when the outbox grows."""

    store: Store
    workers: Workers
    turns: Turns
    channels: Callable[[], Sequence[Channel]]
    posted: Callable[[], None]


class _StoppedError(BaseException):
    """The signal that unwinds a stopped runner, past the handlers that would blame the snapshot."""


class Runner:
    """One twin and its thread. Construction restores the twin, and raises TwinError if it cannot."""

    _progress: Progress

    def __init__(self, blueprint: Blueprint, shared: Shared) -> None:
        self._name = blueprint.name
        self._shared, self._store = shared, shared.store
        self._log = logging.LoggerAdapter(log, {"twin": self._name})
        self._wanted = blueprint
        self._started = time.time()
        self._problem: str | None = None
        self._durations = NO_DURATIONS
        self._recent_seconds: deque[float] = deque(maxlen=_PACE_OVER)
        self._skipping = False
        self._aside = SetAside(self._store.history, self._name)
        self._retry: Retry | None = None
        self._aside_due = True
        self._fits_due = self._has_new_events = True
        self._notable: Sequence[Event] = ()
        self._wakeup, self._stopping = threading.Event(), threading.Event()
        self._committing = threading.Lock()
        self._thread = threading.Thread(target=self._run, name=f"twin {self._name}", daemon=True)
        self._restore()

    def start(self) -> None:
        self._thread.start()

    def wake(self) -> None:
        self._wakeup.set()

    def reconfigure(self, blueprint: Blueprint) -> None:
        """Switch to new settings once the work in hand is done."""
        self._wanted = blueprint
        self.wake()

    def stop(self) -> None:
        """Stop committing at once. Work in hand is dropped, to be done again next time."""
        with self._committing:
            self._stopping.set()
        self.wake()

    def close(self, seconds: float) -> None:
        """Give the stopped thread that long to end, and release the twin."""
        if self._thread.is_alive():
            self._thread.join(max(seconds, 0))
        self._twin.close()

    def status(self) -> Status:
        progress = self._progress  # Read first, so that the tally is never behind it.
        tally = self._store.journal.tally(self._name)
        return Status(progress, tally, self._problem or self._aside.problem, self._started, time.time())

    def _run(self) -> None:
        pause = _FIRST_PAUSE
        with suppress(_StoppedError):
            while not self._stopping.is_set():
                try:
                    self._run_jobs()
                except Exception as error:
                    self._note_problem(error)
                    self._stopping.wait(pause)
                    pause = min(2 * pause, _LONGEST_PAUSE)
                else:
                    pause = _FIRST_PAUSE
                    self._wakeup.wait()

    def _run_jobs(self) -> None:
        self._wakeup.clear()
        while not self._stopping.is_set() and (job := self._next_job()):
            with self._shared.turns.take():
                job()
        self._problem = None

    def _next_job(self) -> Callable[[], object] | None:
        if self._must_restore or self._wanted is not self._blueprint:
            return self._rebuild
        if self._fits_due:
            return self._fit
        if self._aside_due:
            self._aside.try_again(self._progress.standing.time)
            self._aside_due = False
        if stored := self._aside.next():
            return partial(self._take, stored)
        if not self._retry and (request := self._store.requests.next_for(self._name)):
            return partial(self._begin_retry if request.action == "retry" else self._answer_request, request)
        if stored := self._store.journal.next_waiting(self._name):
            return partial(self._take, stored)
        if self._retry:
            return partial(self._go_on_retrying, self._retry)
        return None if self._compared else self._compare

    def _note_problem(self, error: Exception) -> None:
        self._must_restore = self._fits_due = True
        if str(error) != self._problem and not self._stopping.is_set():
            self._log.error("stalled, and trying again: %s", error, exc_info=not isinstance(error, TwinError))
        self._problem = str(error)

    def _rebuild(self) -> None:
        self._twin.close()
        if self._wanted is not self._blueprint:
            self._fits_due = self._aside_due = True
            self._recent_seconds.clear()
        self._restore()

    def _restore(self) -> None:
        """Drop whatever was not committed, and build the twin anew from the store."""
        blueprint, archive = self._wanted, self._store.archive(self._name)
        try:
            twin = Twin(blueprint, archive, self._shared.workers, partial(read_data_file, blueprint))
        except TwinError:
            raise
        except Exception as error:
            raise StoreError(
                f"{self._name} cannot be restored from {self._store.database.path} ({_describe(error)}); "
                "put a copy from `twin backup` in its place, or rename the twin to start it afresh"
            ) from error
        self._blueprint, self._archive, self._twin = blueprint, archive, twin
        self._must_restore = False
        self._update_progress()

    def _take(self, stored: StoredSnapshot) -> str | None:
        """Put a snapshot through the twin. Returns the reason if it was set aside."""
        forecast, began = self._has_time_for(stored), time.perf_counter()
        try:
            step = self._twin.step(self._read(stored), forecast=forecast)
            if stored.fate is None and not step.late and self._aside.go_before(stored.time):
                self._must_restore = self._fits_due = True
                return None
            # One that came in time and is run again too late has missed its forecast.
            missed = stored.fate is not None if step.late else not forecast
            fate: Fate = "skipped" if missed else "done"
            self._commit(Work(stored, fate, result=step.result, events=step.events))
        except (StoreError, OSError):  # The machine is at fault, so the snapshot waits.
            raise
        except Exception as error:
            return self._set_aside(stored, error)
        if not step.late:
            self._aside.moved_to(stored.time)
        if step.result:
            self._recent_seconds.append(seconds := time.perf_counter() - began)
            self._durations = self._durations.plus(seconds)
            self._log.info("forecast the epoch from %s in %.2f s", iso(stored.time), seconds)
        self._fits_due = True
        self._update_progress()
        return None

    def _read(self, stored: StoredSnapshot) -> Snapshot:
        known = self._store.readings.take(self._blueprint, stored.payload, stored.time)
        # The stored time settles which of two equal clock readings was meant.
        return known or read_snapshot(stored.payload, self._blueprint, near=stored.time)

    def _has_time_for(self, stored: StoredSnapshot) -> bool:
        """Tell whether to forecast: not while the rest of the backlog would take longer than an epoch."""
        tally = self._store.journal.tally(self._name)
        pace = statistics.median(self._recent_seconds) if len(self._recent_seconds) >= _PACE_FROM else 0.0
        waiting = tally.waiting + self._aside.queued
        skipping = stored.time != tally.newest and (waiting - 1) * pace > self._blueprint.settings.epoch
        if skipping and not self._skipping:
            self._log.warning("%d snapshots wait: learning from the old ones without forecasts", waiting)
        self._skipping = skipping
        return not skipping

    def _set_aside(self, stored: StoredSnapshot, error: Exception) -> str:
        reason = reason_for(stored, _describe(error))
        self._must_restore = self._fits_due = True
        if stored.fate is None:
            rejection = rejection_of(self._name, stored.received, stored.payload, reason)
            self._commit(Work(stored, "set_aside", rejection=rejection))
            self._log.error("%s", reason, exc_info=not isinstance(error, TwinError))
        else:
            self._log.warning("once more, %s", reason)
        self._aside.failed(stored, reason, self._progress.standing.time)
        return reason

    def _begin_retry(self, request: ControlRequest) -> None:
        self._retry = Retry(request.sequence, deque(self._store.history.set_aside_times(self._name)))

    def _go_on_retrying(self, retry: Retry) -> None:
        """Run the next snapshot that a person asked for, or else answer them."""
        if not (stored := self._aside.next(retry.left)):
            self._commit(Work(answer=retry.answer()))
            self._retry = None
            return
        late = stored.time <= (self._progress.standing.time or 0)
        if reason := self._take(stored):
            retry.failures.append(reason)
        else:
            retry.late, retry.in_turn = retry.late + late, retry.in_turn + (not late)
        retry.left.popleft()

    def _fit(self) -> None:
        self._fits_due = False
        try:
            events = self._twin.between_epochs()
            if events or self._archive.changed:
                self._commit(Work(events=events))
                self._update_progress()
        except StoreError:
            raise
        except Exception:
            self._must_restore = True
            self._log.exception("retraining broke off; it is tried again after the next snapshot")

    def _answer_request(self, request: ControlRequest) -> None:
        try:
            if request.action == "rollback":
                events = self._twin.rollback(request.submodel or "", request.version)
            else:
                events = self._twin.request_retraining(request.submodel) + self._twin.between_epochs()
            told = "\n".join(event.message for event in events)
            failed = any(event.kind == "retraining_failed" for event in events)
            answer = Answer(request.sequence, "failed" if failed else "done", told)
            self._commit(Work(answer=answer, events=events))
            self._update_progress()
        except StoreError:
            raise
        except Exception as error:
            self._must_restore = self._fits_due = True
            outcome: RequestOutcome = "refused" if isinstance(error, InputError) else "failed"
            self._commit(Work(answer=Answer(request.sequence, outcome, _describe(error))))
            self._log.warning(
                "cannot %s: %s", request.action, error, exc_info=not isinstance(error, TwinError)
            )

    def _compare(self) -> None:
        """Compare the submodels with recent data for the status page, when idle. A failure never stalls."""
        self._compared = True
        try:
            self._progress = replace(self._progress, comparisons=self._twin.comparisons())
        except Exception:
            self._log.exception("cannot compare the submodels with recent data")

    def _commit(self, work: Work) -> None:
        """Commit the work, and with it the twin's memory unless a failure has spoiled that."""
        if not self._must_restore:
            self._twin.save()
        with self._committing:
            if self._stopping.is_set():
                raise _StoppedError
            archive = None if self._must_restore else self._archive
            self._store.journal.commit(self._name, work, archive, self._shared.channels())
        self._problem = None
        self._has_new_events |= bool(work.events)
        for event in work.events:
            level = logging.WARNING if event.kind in _ALARMING else logging.INFO
            log.log(level, "%s", event.message, extra={"twin": self._name, "event": event.kind})

    def _update_progress(self) -> None:
        standing, before = self._twin.standing(), getattr(self, "_progress", None)
        received = None if standing.time is None else self._store.history.received(self._name, standing.time)
        done = self._store.journal.tally(self._name).done
        comparisons = before.comparisons if before and before.blueprint is self._blueprint else {}
        if self._has_new_events:
            self._notable = self._store.history.notable_events(self._name, _NOTABLE_EVENTS)
            self._has_new_events = False
        self._progress = Progress(
            self._blueprint, standing, received, done, self._durations, comparisons, self._notable
        )
        self._compared = False
        self._shared.posted()
        if standing.lacks and not (before and before.standing.lacks.keys() == standing.lacks.keys()):
            lacks = "; ".join(f"{name} {lack}" for name, lack in standing.lacks.items())
            self._log.info("warming up: %s", lacks)


def _describe(error: Exception) -> str:
    if isinstance(error, TwinError):
        return str(error)
    return f"{type(error).__name__}: {' '.join(str(error).split()):.300}"
