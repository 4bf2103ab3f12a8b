"""How a twin is doing in this process: what metrics and pages are made from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from connectors.prometheus import Histogram
from twin.core.results import Event, Standing
from twin.ingest.live.base import SourceCounts
from twin.models.blueprint import Blueprint
from twin.store.journal import Tally
from twin.submodels.base import Comparison

NO_DURATIONS = Histogram.empty([0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000])


@dataclass(frozen=True, eq=False)
class Progress:
    """A runner's last committed state, replaced whole. `received` is when the standing's snapshot came.

    `events` are the latest of those that a verdict keeps in view, oldest first.
    """

    blueprint: Blueprint
    standing: Standing
    received: float | None
    done: int
    durations: Histogram
    comparisons: Mapping[str, Comparison] = field(default_factory=dict)
    events: Sequence[Event] = ()


@dataclass(frozen=True)
class Status:
    """A twin at the wall-clock time `now`. `problem` says why it cannot work at all, if it cannot.

    `pace_problem` says what is misread because its publisher's pace does not fit the epoch.
    """

    progress: Progress
    tally: Tally
    problem: str | None
    started: float
    now: float
    sources: SourceCounts = field(default_factory=SourceCounts)
    pace_problem: str | None = None

    @property
    def blueprint(self) -> Blueprint:
        return self.progress.blueprint

    @property
    def standing(self) -> Standing:
        return self.progress.standing

    @property
    def backlog(self) -> int:
        return self.tally.accepted + self.tally.late - self.progress.done

    @property
    def input_stale(self) -> bool:
        """Whether no new snapshot has come for too long. Repeats and late ones do not count."""
        return self._too_old(self.tally.received)

    @property
    def stale(self) -> bool:
        """Whether the standing is out of date, for lack of input or because the twin is behind."""
        return self._too_old(self.progress.received)

    @property
    def excluded(self) -> bool:
        """Whether nobody is to be paged. With no fresh snapshot, the calendar and the wall clock decide."""
        if not self.stale:
            return self.standing.excluded
        settings = self.blueprint.settings
        since = self.now - settings.stale_seconds
        return any(each.overlaps(since, self.now, settings.zone) for each in settings.exclude)

    def _too_old(self, received: float | None) -> bool:
        return self.now - (received or self.started) > self.blueprint.settings.stale_seconds
