"""A backtest in plain text."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

from twin.backtests.run import Backtest
from twin.backtests.scores import BASELINE_DAYS, Record
from twin.core.results import Event


@dataclass(frozen=True)
class Alarm:
    began: Event
    ended: Event | None


def alarms(events: Sequence[Event]) -> list[Alarm]:
    """Each episode's first event with its last."""

    def key(event: Event) -> tuple[object, ...]:
        return event.kpi, event.submodel, event.episode and event.episode.began

    ends = {key(event): event for event in events if event.kind == "drift_ended"}
    return [Alarm(event, ends.get(key(event))) for event in events if event.kind == "drift_began"]


def retrainings(events: Sequence[Event]) -> list[Event]:
    return [event for event in events if event.trigger and event.kind != "retraining_requested"]


def summary_lines(backtest: Backtest) -> Iterator[str]:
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
    for event in attempts:
        yield f"  {when(event.time)}  {event.trigger:<8}  {event.message}"

    episodes = alarms(backtest.events)
    yield f"\nDrift episodes: {len(episodes)}"
    for alarm in episodes:
        until = when(alarm.ended.time) if alarm.ended else "the end".ljust(16)
        yield f"  {when(alarm.began.time)} to {until}  {alarm.began.message}"

    # Last, since the lists above can fill a screen.
    yield ""
    yield from _score_lines(backtest)


def _score_lines(backtest: Backtest) -> Iterator[str]:
    settings = backtest.blueprint.settings
    width = max(map(len, settings.kpis))
    heading = f"coverage of {settings.level * 100:g}%"
    yield f"{'KPI':<{width}}  {'forecaster':<18}  epochs  {heading}  interval score  error of median"
    for kpi in settings.kpis:
        twin, baseline = Record.of(backtest.steps, kpi, settings).scores(settings.level)
        if twin is None:
            yield f"{kpi:<{width}}  no observed value had a forecast from one epoch before"
            continue
        for name, score in (("twin", twin), (f"same slot, {BASELINE_DAYS} days", baseline)):
            if score is None:
                yield f"{kpi:<{width}}  {name:<18}  too few days for this baseline"
            else:
                yield (
                    f"{kpi:<{width}}  {name:<18}  {score.epochs:>6,}  {score.coverage:>{len(heading)}.1%}"
                    f"  {score.interval_score:>14.4g}  {score.median_error:>15.4g}"
                )
