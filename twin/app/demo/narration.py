"""The demo's lines for the terminal."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from functools import partial

from rich.console import RenderableType
from rich.text import Text

from twin.core.results import NOISE, Event, EventKind, Standing
from twin.core.wording import Clock, KpiFormat
from twin.report.ahead import crossing, crossing_sentence, shortage_sentence, shortages
from twin.report.tables import table
from twin.settings.twins import TwinSettings

_KPI = "mean_wait_seconds"
_LEAST_GAP, _EPOCHS_AWAITED = 3, 3
_table = partial(table, align="<>>><", widths=(9, 9, 19, 19, 13))
HEADING = _table(
    ["time", "wait seen", "next wait (90%)", "bias (90%)", "least sure of", "highest drift score"], []
)
_SHOWN: dict[EventKind, tuple[str, str]] = {
    "drift_began": ("ALARM", "bold red"),
    "drift_ended": ("ALARM OVER", "bold green"),
    "retraining_promoted": ("PROMOTED", "bold cyan"),
    "retraining_rejected": ("KEPT", "cyan"),
    "retraining_failed": ("FAILED", "bold red"),
    "odd_day": ("ODD DAY", "cyan"),
    "rolled_back": ("ROLLED BACK", "bold cyan"),
}


def lines(standing: Standing, events: Sequence[Event]) -> list[RenderableType]:
    """Show the newest epoch among its events. Those of a retraining may belong to the epoch before."""
    # Refits that only take in more data are routine, and would bury the story.
    shown = [event for event in events if event.kind in _SHOWN and event.trigger != "growth"]
    return [
        *(_event_line(event) for event in shown if event.time != standing.time),
        _epoch_line(standing),
        *(_event_line(event) for event in shown if event.time == standing.time),
    ]


class Lookout:
    """Announces once that the wait will cross its limit, and later what came of it."""

    def __init__(self, settings: TwinSettings) -> None:
        self._clock, self._limit = Clock(settings.zone, settings.epoch), settings.limits[_KPI]
        self._announced: float | None = None
        self._due = 0.0

    def lines(self, standing: Standing) -> Iterator[Text]:
        if (result := standing.result) is None:
            return
        clock, first = self._clock, crossing(result.kpis[_KPI].outlook)
        if self._announced is not None and result.time > self._due:
            seen, shown = standing.observed.get(_KPI), KpiFormat.of(_KPI)
            if seen and seen.value > (self._limit.upper or 0.0):
                said = (
                    f"the wait was {shown.value(seen.value)}, as announced at {clock.time(self._announced)}"
                )
                yield Text(f"IT HAPPENED: nobody filled the gap, and {said}.", "bold magenta")
                self._announced = None
            elif result.time > self._due + _EPOCHS_AWAITED * clock.epoch:
                yield Text("IT PASSED: the wait stayed within its limit.", "magenta")
                self._announced = None
        elif self._announced is None and first and result.staff:
            gap = next(
                (each for each in shortages(result.staff) if each.start <= first.start < each.end), None
            )
            if gap and gap.short >= _LEAST_GAP:
                self._announced, self._due = result.time, first.start
                warning = crossing_sentence(_KPI, first, self._limit, clock, result.time)
                yield Text(
                    f"AHEAD: the roster is {shortage_sentence(gap, result.staff, clock)}.", "bold magenta"
                )
                yield Text(f"AHEAD: {warning}", "bold magenta")


def _epoch_line(standing: Standing) -> RenderableType:
    when = datetime.fromtimestamp(standing.time or 0, UTC).strftime("%a %H:%M")
    kpi = standing.result.kpis[_KPI] if standing.result else None
    if kpi is None or kpi.median is None or kpi.prediction_interval is None:
        return f"{when}  no forecast: {standing.failure or 'warming up'}"
    seen = f"{kpi.observed.value:.0f} s" if kpi.observed else ""
    forecast = "{:.0f} s ({:.0f} to {:.0f})".format(kpi.median, *kpi.prediction_interval)
    bias = ""
    if interval := kpi.bias.confidence_interval:
        bias = "{:+} s ({:+} to {:+})".format(*map(round, (kpi.bias.estimate or 0.0, *interval)))
    shares = {name: share for name, share in (kpi.importance.variance or {}).items() if name != NOISE}
    doubt = max(shares, key=lambda name: shares[name], default="")
    drifts = {**standing.kpi_drift, **{name: each.drift for name, each in standing.submodels.items()}}
    name, drift = max(drifts.items(), key=lambda each: (each[1].firing, each[1].score or 0))
    score = Text("" if drift.score is None else f"{drift.score:.2f} {name}", "red" if drift.firing else "")
    return _table((), [(when, seen, forecast, bias, doubt, score)])


def _event_line(event: Event) -> Text:
    label, style = _SHOWN[event.kind]
    return Text(f"{label}: {event.message}", style)
