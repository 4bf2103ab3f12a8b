"""What a twin has said over a stretch of time: the one source of the page's charts and the report's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from twin.core.results import Drift, Episode, Event, Result, Standing, Step
from twin.core.wording import Clock
from twin.models.blueprint import Blueprint
from twin.submodels.base import Comparison


@dataclass(frozen=True)
class DriftPeriod:
    """A drift episode of a KPI or a submodel. `ended` is None while it lasts."""

    kpi: str | None
    submodel: str | None
    episode: Episode
    ended: float | None


@dataclass(frozen=True)
class Series:
    """A twin's steps and events, oldest first. A result lacks any KPI or submodel that was added later."""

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
    def periods(self) -> list[DriftPeriod]:
        """The drift episodes. Open ones come from the standing, as they may have begun before `events`."""
        ended = [
            DriftPeriod(event.kpi, event.submodel, event.episode, event.time)
            for event in self.events
            if event.kind == "drift_ended" and event.episode
        ]
        submodels = [(None, name, each.drift) for name, each in self.standing.submodels.items()]
        kpis = [(kpi, None, drift) for kpi, drift in self.standing.kpi_drift.items()]
        drifts: list[tuple[str | None, str | None, Drift]] = [*submodels, *kpis]
        lasting = [
            DriftPeriod(kpi, name, drift.episode, None) for kpi, name, drift in drifts if drift.episode
        ]
        return sorted([*ended, *lasting], key=lambda each: each.episode.began)


def steps_of(results: Sequence[Result], standing: Standing) -> list[Step]:
    """Turn stored results into steps, up to the standing, whose own snapshot may have given no forecast."""
    if standing.time is None:
        return []
    earlier = []
    for result in results:
        if result.time < standing.time:
            observed = {kpi: each.observed for kpi, each in result.kpis.items() if each.observed}
            earlier.append(Step(result.time, result=result, observed=observed))
    return [*earlier, Step(standing.time, result=standing.result, observed=standing.observed)]
