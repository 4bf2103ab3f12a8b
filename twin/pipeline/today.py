"""Add up a KPI over the local day so far, each epoch weighted by its calls or parts."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from twin.core.snapshot import Snapshot
from twin.experiments.setup import WeightedSum
from twin.models.blueprint import Blueprint
from twin.pipeline.ledger import is_due


@dataclass
class Today:
    """One KPI in the day that ends at `day`.

    `time` is the last snapshot's, and `backlog` what waited then. `expected` is the weight that the last
    forecast gave its epoch, which stands in where a snapshot shows none. `ended` has the last days' ends
    and values: two, since a snapshot after a gap can end both the day before and its own.
    """

    day: float = 0.0
    so_far: WeightedSum = field(default_factory=WeightedSum)
    time: float | None = None
    backlog: float = 0.0
    expected: float | None = None
    ended: list[tuple[float, float]] = field(default_factory=list)

    def add(self, kpi: str, snapshot: Snapshot, blueprint: Blueprint) -> None:
        """Count the epoch that the snapshot ends, unless it is excluded or of an earlier day."""
        settings, time = blueprint.settings, snapshot.time
        start, weight = time - settings.epoch, self._weight(kpi, snapshot, blueprint)
        self.turn_to(settings.day_of(start))
        counts = not (snapshot.excluded or settings.excludes(start)) and settings.day_of(start) == self.day
        if counts and kpi in snapshot.kpis:
            before = self.so_far
            since = start if before.since is None else min(before.since, start)
            self.so_far = WeightedSum(
                before.total + weight * snapshot.kpis[kpi], before.weight + weight, since
            )

    def turn_to(self, day: float) -> None:
        if day > self.day:
            if self.so_far.mean is not None:
                self.ended = [*self.ended[-1:], (self.day, self.so_far.mean)]
            self.day, self.so_far = day, WeightedSum()

    def _weight(self, kpi: str, snapshot: Snapshot, blueprint: Blueprint) -> float:
        """Find an epoch's weight: as the snapshot gives it, as the model reads it off, or as expected."""
        epoch, time, previous = blueprint.settings.epoch, snapshot.time, self.time
        parts = getattr(blueprint.model, "weight_parts", None)
        weight, backlog = parts(kpi, snapshot, epoch) if parts else (None, 0.0)
        follows = previous is not None and is_due(previous, time, epoch)
        if weight is not None and follows:
            # Those who left the queue are those who came, and those by whom it grew shorter.
            weight = max(weight + self.backlog - backlog, 1.0)
        weight = snapshot.kpi_weights.get(kpi, (self.expected or 1.0) if weight is None else weight)
        if previous is not None and time <= previous:
            return weight
        self.time, self.backlog = time, backlog
        # Snapshots that come faster than epochs report overlapping spans.
        return weight if previous is None or follows else weight * min((time - previous) / epoch, 1.0)


def so_far(blueprint: Blueprint, snapshots: Iterable[Snapshot]) -> dict[str, WeightedSum]:
    """Add up each KPI over the day of the latest of these snapshots."""
    ordered, found = sorted(snapshots, key=lambda each: each.time), {}
    day = blueprint.settings.day_of(ordered[-1].time)
    for kpi in blueprint.settings.kpis:
        today = Today(day)
        for snapshot in ordered:
            today.add(kpi, snapshot, blueprint)
        found[kpi] = today.so_far
    return found
