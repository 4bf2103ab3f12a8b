"""Why a what-if, a target's chance or a quantile may be off just now."""

from collections.abc import Iterator, Mapping

from twin.core.results import KpiResult, SubmodelResult
from twin.core.wording import Clock
from twin.report.changes import kpi_change, submodel_change
from twin.report.checks import misfit
from twin.settings.twins import TwinSettings


def cautions(
    kpis: Mapping[str, KpiResult], submodels: Mapping[str, SubmodelResult], settings: TwinSettings, now: float
) -> Iterator[str]:
    """Give a sentence for each open drift episode, and for each standing error of the simulation."""
    clock = Clock(settings.zone, settings.epoch)
    for name, submodel in submodels.items():
        if episode := submodel.drift.episode:
            change = f"{submodel_change(name, episode, settings)} since {clock.near(episode.since, now)}"
            yield f"{change}, and these figures rest on that model."
    for kpi, result in kpis.items():
        if episode := result.drift.episode:
            since = clock.near(episode.since, now)
            yield f"{kpi_change(kpi, episode)} since {since}, so these figures may be off too."
        if result.fit and result.fit.grade != "good":
            yield f"{misfit(kpi, result.fit, settings.level)} The effect of a change may be off too."
