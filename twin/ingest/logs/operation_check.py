"""The figures that close the import of a line's log, and warnings of those that cannot be right."""

from collections.abc import Iterator

import numpy as np

from twin.core.arrays import Floats
from twin.core.rows import Rows
from twin.core.wording import counted, duration, listed
from twin.ingest.logs.base import Timeline
from twin.ingest.logs.checks import DailyCounts, Peak
from twin.ingest.logs.line_visits import visits_of
from twin.ingest.logs.records import changes, over_runs
from twin.models.blueprint import Blueprint
from twin.models.queue_network.system import System

# In fewer operations than this, anything may happen by chance.
_TELLING = 20


class OperationCheck:
    """A check that is given the whole log at once, as a line's timeline is."""

    def __init__(self, blueprint: Blueprint) -> None:
        self._place, self._zone = f"twins.{blueprint.name}.import", blueprint.settings.zone
        self._system = System.model_validate(blueprint.settings.system)

    def add(self, records: Rows, timeline: Timeline, since: float, until: float) -> None:
        self._visits = visits_of(records)

    def _by_station(self) -> Iterator[tuple[str, Rows]]:
        for index, name in enumerate(self._system.stations):
            yield name, self._visits.take(self._visits["station"] == index)

    def figures(self) -> Iterator[str]:
        visits, days = self._visits, DailyCounts(self._zone)
        named = visits.take(~np.isnan(visits["part"]))
        # A loop's pallets keep their names from one round to the next.
        if len(named) and not self._system.loop:
            firsts = changes(named["part"])
            began = named["time"][firsts]
            days.add(np.sort(began))
            yield f"parts: {days.describe()}"
            if stay := _mean(over_runs(np.fmax, named["finished"], firsts) - began):
                yield f"mean time from a part's first row to its last finish: {stay}"
        else:
            days.add(np.sort(visits["time"]))
            yield f"operations: {days.describe()}"
        for name, here in self._by_station():
            yield f"{name}: {', '.join(_station_figures(here))}"

    def warnings(self) -> Iterator[str]:
        visits, place, stations = self._visits, self._place, dict(self._by_station())
        if unused := [name for name, here in stations.items() if not len(here)]:
            yield f"no row is at {listed(unused)}; map the log's words for it in {place}.stations"
        lengths = {name: here["finished"] - here["started"] for name, here in stations.items()}
        if instant := [name for name, each in lengths.items() if (each == 0).sum() > max(1, len(each) / 2)]:
            yield (
                f"most operations at {listed(instant)} took no time; check that the log's times have "
                f"seconds, and that {place} names both a start and a finish"
            )
        if len(visits) < _TELLING:
            return
        if np.isnan(visits["finished"]).all():
            yield f"no operation ever finished; map the log's word for a finish in {place}.events"
        if _names(visits["server"]) > 0.8 * len(visits):
            yield (
                f"nearly every operation has a new machine; {place}.columns.server should name a column "
                'with the same word for all of one machine\'s rows, or be "" for none'
            )
        has_route = any(way in stations for each in self._system.stations.values() for way in each.next)
        if has_route and _names(visits["part"]) == len(visits):
            yield f"no part is seen twice; {place}.columns.part should name the part, and not the row"


def _names(column: Floats) -> int:
    return len(np.unique(column[~np.isnan(column)]))


def _mean(seconds: Floats) -> str | None:
    known = seconds[seconds >= 0]
    return duration(float(known.mean())) if len(known) else None


def _station_figures(visits: Rows) -> Iterator[str]:
    arrived, started, finished = (visits[name] for name in ("arrived", "started", "finished"))
    yield counted(len(visits), "operation")
    for label, begins, ends, state in (
        ("mean length", started, finished, "in process"),
        ("mean wait", arrived, started, "waiting"),
    ):
        if mean := _mean(ends - begins):
            (peak := Peak()).add(begins[ends >= begins], ends[ends >= begins])
            yield f"{label} {mean}, most {state} {peak.most:,}"
    if machines := _names(visits["server"]):
        yield counted(machines, "machine")
