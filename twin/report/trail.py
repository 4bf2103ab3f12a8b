"""What a twin has said over a stretch of time: the one source of the page's charts and the report's."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from twin.core.results import Drift, Episode, Event, Result, Standing, Step
from twin.models.blueprint import Blueprint
from twin.report.wording import Clock
from twin.submodels.base import Comparison


@dataclass(frozen=True)
class Spell:
    """A drift episode of a KPI or a submodel. `ended` is None while it lasts."""

    kpi: str | None
    submodel: str | None
    episode: Episode
    ended: float | None


@dataclass(frozen=True)
class Trail:
    """`steps` and `events` are oldest first. A result lacks any KPI or submodel that was added after it."""

    blueprint: Blueprint
    standing: Standing
    steps: Sequence[Step]
    events: Sequence[Event]
    comparisons: Mapping[str, Comparison]

    @cached_property
    def clock(self) -> Clock:
        return Clock(self.blueprint.settings.zone, self.blueprint.settings.epoch)

    @cached_property
    def results(self) -> list[Result]:
        return [step.result for step in self.steps if step.result]

    @cached_property
    def spells(self) -> list[Spell]:
        """An open episode comes from the standing, since its first event may be older than `events`."""
        ended = [
            Spell(event.kpi, event.submodel, event.episode, event.time)
            for event in self.events
            if event.kind == "drift_ended" and event.episode
        ]
        lasting = [
            Spell(kpi, name, drift.episode, None) for kpi, name, drift in self._readings() if drift.episode
        ]
        return sorted([*ended, *lasting], key=lambda each: each.episode.began)

    def _readings(self) -> Iterator[tuple[str | None, str | None, Drift]]:
        yield from ((None, name, each.drift) for name, each in self.standing.submodels.items())
        yield from ((kpi, None, drift) for kpi, drift in self.standing.kpi_drift.items())


def steps_of(results: Sequence[Result], standing: Standing) -> list[Step]:
    """Stored results as steps, up to the standing, whose own snapshot may have given no forecast."""
    if standing.time is None:
        return []
    earlier = [
        Step(
            result.time,
            result=result,
            observed={kpi: each.observed for kpi, each in result.kpis.items() if each.observed},
        )
        for result in results
        if result.time < standing.time
    ]
    return [*earlier, Step(standing.time, result=standing.result, observed=standing.observed)]
