"""The data of each chart, as static/charts.js draws it. Times are `Clock.wall` seconds."""

import math
from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from twin.core.results import Drift, Observed
from twin.report.trail import Spell, Trail
from twin.report.wording import KpiFormat, percent
from twin.submodels.base import Comparison

Chart = dict[str, Any]
_MARKED = ("retraining_promoted", "retraining_rejected", "retraining_failed", "rolled_back")


def column(values: Iterable[float | None], scale: float = 1.0) -> list[float | None]:
    """Short numbers keep a year's report small. What is not finite is not drawn."""
    return [
        None if value is None or not math.isfinite(value) else float(f"{value * scale:.6g}")
        for value in values
    ]


@dataclass
class _Epoch:
    """A forecast, what was observed, or both where the one was scored against the other."""

    start: float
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


def _epochs(trail: Trail, kpi: str) -> list[_Epoch]:
    length = trail.clock.epoch
    forecasts = [
        _Epoch(result.time, made.mean, made.median, *made.prediction_interval)
        for result in trail.results
        if (made := result.kpis.get(kpi)) and made.prediction_interval
    ]
    starts, unmatched = [each.start for each in forecasts], []
    for step in trail.steps:
        if (seen := step.observed.get(kpi)) is None:
            continue
        start = step.time - length
        after = bisect_left(starts, start)
        nearby = sorted(forecasts[max(after - 1, 0) : after + 1], key=lambda each: abs(each.start - start))
        if own := next((each for each in nearby if _was_scored_against(seen, each, start, length)), None):
            own.observed = seen.value
        else:
            lower, upper = seen.prediction_interval or (None, None)
            unmatched.append(_Epoch(start, seen.mean, seen.median, lower, upper, seen.value))
    return sorted([*forecasts, *unmatched], key=lambda each: each.start)


def _was_scored_against(seen: Observed, forecast: _Epoch, start: float, length: float) -> bool:
    same = seen.prediction_interval == (forecast.lower, forecast.upper)
    return same and forecast.observed is None and abs(forecast.start - start) < length / 2


def _timed(trail: Trail, kind: str, times: Iterable[float], spells: Iterable[Spell]) -> Chart:
    wall = trail.clock.wall
    return {
        "kind": kind,
        "epoch": trail.clock.epoch,
        "time": [wall(time) for time in times],
        "episodes": [
            [wall(each.episode.began), None if each.ended is None else wall(each.ended)] for each in spells
        ],
    }


def forecast(trail: Trail, kpi: str, *, current: bool) -> Chart | None:
    """`current`: the newest forecast is one to act on, and is set off from the others."""
    epochs = _epochs(trail, kpi)
    if all(each.median is None for each in epochs):
        return None
    measure, settings = KpiFormat.of(kpi), trail.blueprint.settings
    limit = settings.limits.get(kpi)
    bounds = [each for each in (limit.lower, limit.upper) if each is not None] if limit else []
    spells = [each for each in trail.spells if each.submodel or each.kpi == kpi]
    return {
        **_timed(trail, "forecast", (each.start for each in epochs), spells),
        **{
            name: column((getattr(each, name) for each in epochs), measure.scale)
            for name in ("mean", "median", "lower", "upper", "observed")
        },
        "side": [each.side for each in epochs],
        "unscored": any(each.observed is not None and each.side is None for each in epochs),
        "unit": measure.unit,
        "level": percent(settings.level),
        "limits": column(bounds, measure.scale),
        "next": current and epochs[-1].start == trail.standing.time,
    }


def bias(trail: Trail, kpi: str) -> Chart | None:
    found = [(each.time, each.kpis[kpi].bias) for each in trail.results if kpi in each.kpis]
    known = [
        (time, each.estimate, each.confidence_interval) for time, each in found if each.confidence_interval
    ]
    if not known:
        return None
    measure = KpiFormat.of(kpi)
    times, estimates, intervals = zip(*known, strict=True)
    return {
        **_timed(trail, "bias", times, ()),
        "estimate": column(estimates, measure.scale),
        "lower": column((each[0] for each in intervals), measure.scale),
        "upper": column((each[1] for each in intervals), measure.scale),
        "unit": measure.difference_unit,
    }


def kpi_drift(trail: Trail, kpi: str) -> Chart | None:
    readings = [(each.time, each.kpis[kpi].drift) for each in trail.results if kpi in each.kpis]
    return _drift(trail, readings, [each for each in trail.spells if each.kpi == kpi], None)


def submodel_drift(trail: Trail, name: str) -> Chart | None:
    readings = [(each.time, each.submodels[name].drift) for each in trail.results if name in each.submodels]
    return _drift(trail, readings, [each for each in trail.spells if each.submodel == name], name)


def _drift(
    trail: Trail, readings: list[tuple[float, Drift]], spells: list[Spell], submodel: str | None
) -> Chart | None:
    scores = {time: drift.score for time, drift in readings if drift.score is not None}
    if not scores:
        return None
    return {
        **_timed(trail, "drift", scores, spells),
        "score": [round(score, 3) for score in scores.values()],
        "marks": [
            {"time": trail.clock.wall(event.time), "kind": event.kind, "version": event.version}
            for event in trail.events
            if submodel and event.submodel == submodel and event.kind in _MARKED
        ],
    }


def curves(comparison: Comparison) -> dict[str, Any]:
    """As /api/twins gives it, too."""
    titles = {"x_title": comparison.x_title, "y_title": comparison.y_title}
    return {**titles, **{name: column(getattr(comparison, name)) for name in ("x", "model", "recent")}}


def fit(comparison: Comparison | None) -> Chart | None:
    return {"kind": "fit", **curves(comparison)} if comparison else None
