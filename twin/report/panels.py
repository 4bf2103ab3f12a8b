"""The card of each KPI and each submodel, for the templates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from twin.core.results import Drift, Importance, KpiResult, SubmodelResult
from twin.core.wording import KpiFormat, counted, percent
from twin.report import charts
from twin.report.charts import Chart
from twin.report.series import Series

_NO_RANKING = "Not drawn, since a chart of agents' speeds would rank people."


@dataclass(frozen=True)
class Share:
    """A bar of the importance chart. `others` holds the same share by the other methods."""

    name: str
    share: float
    error: float | None
    others: Mapping[str, float]


@dataclass(frozen=True)
class KpiPanel:
    """A KPI's card. `result` is the newest, which is not always one to act on."""

    name: str
    display: KpiFormat
    result: KpiResult | None
    drift: Drift | None
    bias_sentence: str | None
    shares: Sequence[Share]
    forecast_chart: Chart | None
    bias_chart: Chart | None
    drift_chart: Chart | None


@dataclass(frozen=True)
class SubmodelPanel:
    name: str
    result: SubmodelResult | None
    lack: str | None
    failure: str | None
    drift_chart: Chart | None
    fit_chart: Chart | None
    why_no_fit_chart: str


def kpi_panel(series: Series, kpi: str, *, current: bool, whole_run: bool = False) -> KpiPanel:
    """Build a KPI's card. Its importance is the newest, or with `whole_run` the mean over all results."""
    results = [each.kpis[kpi] for each in series.results if kpi in each.kpis]
    display, newest = KpiFormat.of(kpi), results[-1] if results else None
    return KpiPanel(
        name=kpi,
        display=display,
        result=newest,
        drift=series.standing.kpi_drift.get(kpi),
        bias_sentence=_bias_sentence(newest, display, series.blueprint.settings.level) if newest else None,
        shares=_shares([each.importance for each in (results if whole_run else results[-1:])]),
        forecast_chart=charts.forecast(series, kpi, current=current),
        bias_chart=charts.bias(series, kpi),
        drift_chart=charts.kpi_drift(series, kpi),
    )


def submodel_panels(series: Series) -> list[SubmodelPanel]:
    """Build the submodels' cards, first those that need attention."""
    standing = series.standing
    panels = [
        SubmodelPanel(
            name,
            standing.submodels.get(name),
            standing.lacks.get(name),
            standing.failed_fits.get(name),
            charts.submodel_drift(series, name),
            charts.fit(series.comparisons.get(name)),
            _NO_RANKING if submodel.role == "agents" else "No recent observations to compare with.",
        )
        for name, submodel in series.blueprint.settings.submodels.items()
    ]
    return sorted(panels, key=lambda each: each.result is not None and not each.result.drift.firing)


def _bias_sentence(result: KpiResult, display: KpiFormat, level: float) -> str | None:
    bias = result.bias
    if bias.estimate is None or bias.confidence_interval is None:
        return None
    lower, upper = bias.confidence_interval
    size = display.error(bias.estimate) if bias.estimate else "None"
    chance = "within chance" if lower <= 0 <= upper else f"the {percent(level)} interval leaves out zero"
    return f"{size} over {counted(bias.epochs, 'epoch')}; {chance}."


def _averaged(maps: Sequence[Mapping[str, float] | None]) -> dict[str, float]:
    known = [each for each in maps if each]
    names = known[-1] if known else ()
    return {name: sum(each.get(name, 0) for each in known) / len(known) for name in names}


def _shares(importances: Sequence[Importance]) -> list[Share]:
    """Rank the submodels by variance share, since the tree score gives weight to those with no effect."""
    variance = _averaged([each.variance for each in importances])
    others = {
        "tree": _averaged([each.tree for each in importances]),
        "Shapley": _averaged([each.shapley for each in importances]),
    }
    errors = (importances[0].variance_error if len(importances) == 1 else None) or {}
    shares = []
    for name, share in sorted(variance.items(), key=lambda each: -each[1]):
        by_method = {method: each[name] for method, each in others.items() if name in each}
        shares.append(Share(name, share, errors.get(name), by_method))
    return shares
