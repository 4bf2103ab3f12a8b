"""The data of each chart, as static/charts.js draws it. Times are `Clock.wall` seconds."""

import math
from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from twin.core.results import Drift, KpiResult, Lead, Observed
from twin.core.wording import KpiFormat, percent
from twin.report.series import DriftPeriod, Series
from twin.submodels.base import Comparison

Chart = dict[str, Any]
_MARKED = ("retraining_promoted", "retraining_rejected", "retraining_failed", "rolled_back")


def column(values: Iterable[float | None], scale: float = 1.0) -> list[float | None]:
    """Scale and round values, to keep a year's report small. What is not finite is not drawn."""
    return [
        None if value is None or not math.isfinite(value) else float(f"{value * scale:.6g}")
        for value in values
    ]


def drawn(forecast: KpiResult | Lead | Observed) -> float | None:
    """Return the value that a forecast's line shows. One stored by an older release has no `expected`."""
    return forecast.median if forecast.expected is None else forecast.expected


@dataclass
class _Epoch:
    """A forecast, what was observed, or both where the one was scored against the other."""

    start: float
    expected: float | None
    mean: float | None
    median: float | None
    lower: float | None
    upper: float | None
    observed: float | None = None

    @property
    def side(self) -> int | None:
        """Where the observed value fell: -1 below the interval, 0 inside, 1 above."""
        if self.observed is None or self.lower is None or self.upper is None:
            return None
        return (self.observed > self.upper) - (self.observed < self.lower)


def _epochs(series: Series, kpi: str) -> list[_Epoch]:
    length = series.clock.epoch
    forecasts = [
        _Epoch(result.time, drawn(made), made.mean, made.median, *made.prediction_interval)
        for result in series.results
        if (made := result.kpis.get(kpi)) and made.prediction_interval
    ]
    starts, unmatched = [each.start for each in forecasts], []
    for step in series.steps:
        if (seen := step.observed.get(kpi)) is None:
            continue
        start = step.time - length
        after = bisect_left(starts, start)
        nearby = sorted(forecasts[max(after - 1, 0) : after + 1], key=lambda each: abs(each.start - start))
        if own := next((each for each in nearby if _was_scored_against(seen, each, start, length)), None):
            own.observed = seen.value
        else:
            lower, upper = seen.prediction_interval or (None, None)
            unmatched.append(_Epoch(start, drawn(seen), seen.mean, seen.median, lower, upper, seen.value))
    return sorted([*forecasts, *unmatched], key=lambda each: each.start)


def _was_scored_against(seen: Observed, forecast: _Epoch, start: float, length: float) -> bool:
    same = seen.prediction_interval == (forecast.lower, forecast.upper)
    return same and forecast.observed is None and abs(forecast.start - start) < length / 2


def _timed(series: Series, kind: str, times: Iterable[float], periods: Iterable[DriftPeriod]) -> Chart:
    wall = series.clock.wall
    return {
        "kind": kind,
        "epoch": series.clock.epoch,
        "time": [wall(time) for time in times],
        "episodes": [
            [wall(each.episode.began), None if each.ended is None else wall(each.ended)] for each in periods
        ],
    }


def forecast(series: Series, kpi: str, *, current: bool) -> Chart | None:
    """Chart the forecasts against what was observed. If `current`, the newest is set off as one to act on."""
    epochs = _epochs(series, kpi)
    if all(each.median is None for each in epochs):
        return None
    display, settings = KpiFormat.of(kpi), series.blueprint.settings
    limit = settings.limits.get(kpi)
    bounds = [each for each in (limit.lower, limit.upper) if each is not None] if limit else []
    periods = [each for each in series.periods if each.submodel or each.kpi == kpi]
    return {
        **_timed(series, "forecast", (each.start for each in epochs), periods),
        **{
            name: column((getattr(each, name) for each in epochs), display.scale)
            for name in ("expected", "mean", "median", "lower", "upper", "observed")
        },
        "side": [each.side for each in epochs],
        "unscored": any(each.observed is not None and each.side is None for each in epochs),
        "unit": display.unit,
        "level": percent(settings.level),
        "limits": column(bounds, display.scale),
        "next": current and epochs[-1].start == series.standing.time,
    }


def bias(series: Series, kpi: str) -> Chart | None:
    found = {each.time: each.kpis[kpi].bias for each in series.results if kpi in each.kpis}
    known = {time: each.confidence_interval for time, each in found.items() if each.confidence_interval}
    if not known:
        return None
    display = KpiFormat.of(kpi)
    return {
        **_timed(series, "bias", known, ()),
        "estimate": column((found[time].estimate for time in known), display.scale),
        "lower": column((lower for lower, _ in known.values()), display.scale),
        "upper": column((upper for _, upper in known.values()), display.scale),
        "unit": display.difference_unit,
    }


def kpi_drift(series: Series, kpi: str) -> Chart | None:
    readings = [(each.time, each.kpis[kpi].drift) for each in series.results if kpi in each.kpis]
    return _drift(series, readings, [each for each in series.periods if each.kpi == kpi], None)


def submodel_drift(series: Series, name: str) -> Chart | None:
    readings = [(each.time, each.submodels[name].drift) for each in series.results if name in each.submodels]
    return _drift(series, readings, [each for each in series.periods if each.submodel == name], name)


def _drift(
    series: Series, readings: list[tuple[float, Drift]], periods: list[DriftPeriod], submodel: str | None
) -> Chart | None:
    scores = {time: drift.score for time, drift in readings if drift.score is not None}
    if not scores:
        return None
    return {
        **_timed(series, "drift", scores, periods),
        "score": [round(score, 3) for score in scores.values()],
        "marks": [
            {"time": series.clock.wall(event.time), "kind": event.kind, "version": event.version}
            for event in series.events
            if submodel and event.submodel == submodel and event.kind in _MARKED
        ],
    }


def curves(comparison: Comparison) -> dict[str, Any]:
    """Give a submodel's curve and that of recent data, for the chart and for /api/twins."""
    titles = {"x_title": comparison.x_title, "y_title": comparison.y_title}
    return {**titles, **{name: column(getattr(comparison, name)) for name in ("x", "model", "recent")}}


def fit(comparison: Comparison | None) -> Chart | None:
    return {"kind": "fit", **curves(comparison)} if comparison else None
