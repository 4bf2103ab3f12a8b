"""Sum up which of many snapshots could not follow their roster, and why."""

from dataclasses import dataclass, field

from twin.core.results import RosterUse
from twin.ingest.roster_overlay import local_time
from twin.settings.twins import TwinSettings

_MOST_SHOWN = 5


@dataclass
class RosterLapses:
    """A count of snapshots. `problems` holds each problem's first time, last time and count."""

    snapshots: int = 0
    followed: int = 0
    problems: dict[str, tuple[float, float, int]] = field(default_factory=dict)

    def add(self, time: float, use: RosterUse | None) -> None:
        self.snapshots += 1
        self.followed += bool(use and use.followed)
        if use and use.problem:
            first, last, count = self.problems.get(use.problem, (time, time, 0))
            self.problems[use.problem] = min(first, time), max(last, time), count + 1

    def lines(self, settings: TwinSettings) -> list[str]:
        """Word the count as sentences. There are none where no snapshot had a roster."""
        if not (self.followed or self.problems):
            return []
        lines = [f"The roster was followed in {self.followed:,} of {self.snapshots:,} snapshots."]
        for problem, (first, last, count) in list(self.problems.items())[:_MOST_SHOWN]:
            begin, end = local_time(first, settings), local_time(last, settings)
            which = f"{count:,} snapshots, {begin} to {end}" if count > 1 else f"the snapshot of {begin}"
            lines.append(f"{problem} ({which}).")
        if (more := len(self.problems) - _MOST_SHOWN) > 0:
            lines.append(f"Further problems with the roster: {more:,}.")
        return lines
