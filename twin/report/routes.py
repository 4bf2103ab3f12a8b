"""The status page and its JSON, on the daemon's HTTP server."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property

from connectors.http import Request, Response, Server
from twin.core.errors import InputError, TwinError, suggest
from twin.core.results import Event, Result, published
from twin.report import charts, decisions
from twin.report.cautions import cautions
from twin.report.health import overview, verdict_of
from twin.report.outlook_panels import day_panels, epochs_before
from twin.report.panels import kpi_panel, submodel_panels
from twin.report.recent_results import RecentResults
from twin.report.rendering import ASSETS, asset, render
from twin.report.series import Series, steps_of
from twin.report.status import Status
from twin.store.history import History, Rejection

_USUAL_EPOCHS, _MOST_EPOCHS, _FEWEST_SHOWN = 96, 1000, 24
_EVENTS, _EVENTS_SHOWN, _REJECTIONS = 200, 6, 10
_ROUTINE = ("retraining_promoted", "retraining_rejected")
_HTML, _JSON = "text/html; charset=utf-8", "application/json"
# Plotly writes its styles into the page. Scripts come from the daemon alone.
_POLICY = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; "
    "style-src 'self' 'unsafe-inline'; img-src data:; base-uri 'none'; form-action 'none'"
}


@dataclass(frozen=True)
class _Recent:
    results: Sequence[Result] = ()
    events: Sequence[Event] = ()
    rejections: Sequence[Rejection] = ()


@dataclass(frozen=True)
class Site:
    statuses: Callable[[], Mapping[str, Status]]
    problems: Callable[[], Sequence[str]]
    history: History

    def mount(self, server: Server) -> None:
        server.route("/", self._page)
        server.route("/static/*", _static)
        server.route("/api/status", self._overview)
        server.route("/api/*", self._twin)

    @cached_property
    def _results(self) -> RecentResults:
        return RecentResults(self.history)

    def _recent(self, twin: str, results: Sequence[Result]) -> _Recent:
        return _Recent(
            results,
            self.history.recent_events(twin, _EVENTS),
            self.history.recent_rejections(twin, _REJECTIONS),
        )

    def _page(self, request: Request) -> Response:
        """Serve the status page. The verdicts are shown whatever is wrong with the address or the store."""
        statuses = self.statuses()
        everything = overview(statuses.values(), self.problems())
        verdicts = {each.twin: each for each in everything.twins}
        name, epochs, recent = request.query.get("twin", everything.twins[0].twin), _USUAL_EPOCHS, _Recent()
        warnings = [f"The daemon is not ready: {problem}" for problem in everything.problems]
        if name not in statuses:
            warnings.append(f"There is no twin {name[:80]!r}; {suggest(name, statuses)}")
            name = everything.twins[0].twin
        status, verdict = statuses[name], verdicts[name]
        settings, result = status.blueprint.settings, status.standing.result if verdict.kpis else None
        ahead = result if settings.outlook.is_on else None
        try:
            epochs = _epochs(request)
            most = max(epochs, epochs_before(settings) + 1) if ahead else epochs
            recent = self._recent(name, self._results.of(name, most, status.progress.done))
        except TwinError as error:
            warnings.append(f"The history cannot be shown: {error}")
        steps = steps_of(recent.results, status.standing)
        series = Series(status.blueprint, status.standing, steps, recent.events, status.progress.comparisons)
        days = day_panels(series, ahead) if ahead else []
        series = replace(series, steps=steps_of(recent.results[-epochs:], status.standing))
        kpis = [kpi_panel(series, kpi, current=kpi in verdict.kpis) for kpi in settings.kpis]
        page = render(
            "status.html",
            overview=everything,
            warnings=warnings,
            verdict=verdict,
            status=status,
            series=series,
            epochs=epochs,
            period=_period(series, epochs),
            rejections=recent.rejections,
            days=days,
            kpis=kpis,
            submodels=submodel_panels(series),
            tiles=list(decisions.tiles(result, verdict.level)) if result else [],
            scenarios=list(decisions.scenario_panels(result)) if result else [],
            cautions=list(cautions(result.kpis, result.submodels, settings, result.time)) if result else [],
            events=_latest(recent.events, routine=False),
            routine=_latest(recent.events, routine=True),
        )
        return Response(page.encode(), _HTML, headers=_POLICY)

    def _overview(self, _: Request) -> Response:
        return _json(asdict(overview(self.statuses().values(), self.problems())))

    def _twin(self, request: Request) -> Response:
        statuses, name = self.statuses(), request.path.removeprefix("/api/twins/")
        if name == request.path:
            return _json({"error": "there is no such route; ask for /api/status or /api/twins/NAME"}, 404)
        if name not in statuses:
            return _json({"error": f"there is no twin {name[:80]!r}; {suggest(name, statuses)}"}, 404)
        try:
            recent = self._recent(name, self.history.recent_results(name, _epochs(request)))
        except TwinError as error:
            return _json({"error": str(error)}, 400 if isinstance(error, InputError) else 503)
        status = statuses[name]
        return _json(
            {
                **asdict(verdict_of(status)),
                "results": published(recent.results),
                "events": published(recent.events),
                "rejected": [json.loads(each.to_json()) for each in recent.rejections],
                "fits": {name: charts.curves(each) for name, each in status.progress.comparisons.items()},
            }
        )


def _latest(events: Sequence[Event], *, routine: bool) -> list[Event]:
    """Choose the routine retrainings to show, or else the other events. The newest comes first."""
    chosen = [
        each
        for each in reversed(events)
        if each.kind != "retraining_requested"
        and routine == (each.kind in _ROUTINE and each.trigger in ("schedule", "growth"))
    ]
    return chosen[:_EVENTS_SHOWN]


def _period(series: Series, epochs: int) -> tuple[float, float]:
    """Choose the time axis, to the coming epoch's end. A short history is not squeezed, nor stretched far."""
    length, newest = series.clock.epoch, series.standing.time or 0.0
    oldest = min(series.steps[0].time - length if series.steps else newest, newest - _FEWEST_SHOWN * length)
    return max(oldest, newest - epochs * length), newest + length


def _json(document: object, status: int = 200) -> Response:
    return Response(json.dumps(document, allow_nan=False).encode(), _JSON, status)


def _epochs(request: Request) -> int:
    text = request.query.get("epochs", str(_USUAL_EPOCHS))
    if not (text.isdecimal() and len(text) < 10 and 1 <= int(text) <= _MOST_EPOCHS):
        raise InputError(f"epochs is {text[:80]!r}; give a whole number from 1 to {_MOST_EPOCHS}")
    return int(text)


def _static(request: Request) -> Response:
    if (name := request.path.removeprefix("/static/")) not in ASSETS:
        return Response(b"not found\n", status=404)
    found = asset(name)
    headers = {"Cache-Control": "private, max-age=31536000, immutable"}
    return Response(found.text.encode(), found.content_type, headers=headers)
