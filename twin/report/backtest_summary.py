"""A backtest in plain text."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

from rich.console import RenderableType

from twin.backtests.run import Backtest
from twin.backtests.scores import BASELINE_DAYS, ScoredEpochs
from twin.core.results import Event
from twin.report.outlook_scores import outlook_scores, score_rows
from twin.report.staff_wording import backtest_notes
from twin.report.tables import table


@dataclass(frozen=True)
class Alarm:
    began: Event
    ended: Event | None


def alarms(events: Sequence[Event]) -> list[Alarm]:
    """Pair each drift episode's first event with its last."""

    def key(event: Event) -> tuple[object, ...]:
        return event.kpi, event.submodel, event.episode and event.episode.began

    ends = {key(event): event for event in events if event.kind == "drift_ended"}
    return [Alarm(event, ends.get(key(event))) for event in events if event.kind == "drift_began"]


def retrainings(events: Sequence[Event]) -> list[Event]:
    return [event for event in events if event.trigger and event.kind != "retraining_requested"]


def summary_lines(backtest: Backtest) -> Iterator[RenderableType]:
    settings, standing = backtest.blueprint.settings, backtest.twin.standing()

    def when(time: float) -> str:
        return datetime.fromtimestamp(time, settings.zone).strftime("%Y-%m-%d %H:%M")

    counts = ", ".join(f"{count:,} {outcome}" for outcome, count in sorted(backtest.outcomes.items()))
    forecasts = sum(step.result is not None for step in backtest.steps)
    yield (
        f"{backtest.blueprint.name}: {forecasts:,} forecasts. Snapshots: {counts or 'none'}. "
        f"Times are {settings.timezone}."
    )
    for name, lack in standing.lacks.items():
        yield f"  Still warming up: {name} {lack}."
    if standing.failure:
        yield f"  The last forecast failed: {standing.failure}"

    attempts = retrainings(backtest.events)
    yield f"\nRetrainings: {len(attempts)}"
    if attempts:
        rows = [(when(each.time), each.trigger or "", each.message) for each in attempts]
        yield table((), rows, align="<", indent=2)

    episodes = alarms(backtest.events)
    yield f"\nDrift episodes: {len(episodes)}"
    if episodes:
        spans = [
            (
                f"{when(each.began.time)} to {when(each.ended.time) if each.ended else 'the end'}",
                each.began.message,
            )
            for each in episodes
        ]
        yield table((), spans, align="<", indent=2)

    # Last, since the lists above can fill a screen.
    yield ""
    if notes := list(backtest_notes(backtest)):
        yield from (*notes, "")
    records = {kpi: ScoredEpochs.of(backtest.steps, kpi, settings) for kpi in settings.kpis}
    yield from _score_lines(backtest, records)
    yield from _outlook_lines(backtest, records)


def _outlook_lines(backtest: Backtest, records: dict[str, ScoredEpochs]) -> Iterator[RenderableType]:
    settings = backtest.blueprint.settings
    rows = [
        [kpi, *row]
        for kpi, record in records.items()
        for row in score_rows(outlook_scores(backtest, kpi, record), settings.epoch, "{:.4g}".format)
    ]
    if rows:
        others = "plain", "same slot"
        coverage = f"coverage of {settings.level * 100:g}%"
        yield "\nThe outlook as published, beside the plain simulation and the same slot, on the same epochs:"
        headings = ["KPI", "epochs ahead", "scored", coverage, *others, "interval score", *others]
        yield table(headings, rows, align="<<>")


def _score_lines(backtest: Backtest, records: dict[str, ScoredEpochs]) -> Iterator[RenderableType]:
    settings, rows, remarks = backtest.blueprint.settings, [], []
    for kpi, record in records.items():
        twin, baseline = record.scores(settings.level)
        for name, score in (("twin", twin), (f"same slot, {BASELINE_DAYS} days", baseline)):
            if score:
                errors = f"{score.interval_score:.4g}", f"{score.median_error:.4g}"
                rows.append([kpi, name, f"{score.epochs:,}", f"{score.coverage:.1%}", *errors])
        if twin is None:
            remarks.append(f"{kpi}: no observed value had a forecast from one epoch before")
        elif baseline is None:
            remarks.append(f"{kpi}: too few days for the same-slot baseline")
    coverage = f"coverage of {settings.level * 100:g}%"
    yield table(
        ["KPI", "forecaster", "epochs", coverage, "interval score", "error of median"], rows, align="<<>"
    )
    yield from remarks
