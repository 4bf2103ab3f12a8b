"""What a live twin's verdict keeps in view after it is over: alarms, odd days and retrainings by hand."""

from collections.abc import Iterator

from twin.core.clock import iso
from twin.core.results import Episode, Event
from twin.core.wording import span
from twin.report.alarms import seconds_covered, why_ended
from twin.report.changes import change_of
from twin.report.checks import alarm_check
from twin.report.status import Status
from twin.report.verdict import Check, PastAlarm

_RECENT_EPOCHS = 336  # a week of half hours
_MOST_SHOWN = 5


def _recent(status: Status, kind: str) -> list[Event]:
    since = (status.standing.time or 0.0) - _RECENT_EPOCHS * status.blueprint.settings.epoch
    return [each for each in status.progress.events if each.kind == kind and each.time > since]


def past_alarms(status: Status) -> Iterator[PastAlarm]:
    """Yield the alarms that ended lately, newest first."""
    for event in reversed(_recent(status, "drift_ended")[-_MOST_SHOWN:]):
        if event.episode:
            change, times = change_of(event, status.blueprint.settings), (event.episode.began, event.time)
            yield PastAlarm(event.kpi, event.submodel, iso(times[0]), iso(times[1]), change, why_ended(event))


def odd_days(status: Status) -> tuple[str, ...]:
    return tuple(each.message for each in reversed(_recent(status, "odd_day")[-_MOST_SHOWN:]))


def recent_alarm_check(status: Status) -> Check:
    """Judge the share of the last week, or of a younger twin's life, in which alarms stood."""
    standing, epoch = status.standing, status.blueprint.settings.epoch
    end = (standing.time or 0.0) + epoch
    length = min(max(status.tally.accepted, 1), _RECENT_EPOCHS) * epoch
    ended = [(each.kpi, each.episode, each.time) for each in _recent(status, "drift_ended")]
    lasting = [(None, each.drift.episode, end) for each in standing.submodels.values()]
    lasting_kpis = [(kpi, each.episode, end) for kpi, each in standing.kpi_drift.items()]
    spans = [(kpi, (each.began, until)) for kpi, each, until in (*ended, *lasting, *lasting_kpis) if each]
    of_kpis = seconds_covered((each for kpi, each in spans if kpi), end - length)
    of_any = seconds_covered((each for _, each in spans), end - length)
    return alarm_check(of_kpis / length, of_any / length, f"the last {span(length)}")


def retrained_by_hand(status: Status, submodel: str, episode: Episode) -> Event | None:
    """Find the outcome of the last `twin retrain` of a submodel, if one was run during this episode."""
    outcomes = (each for each in reversed(status.progress.events) if each.trigger == "request")
    return next((each for each in outcomes if each.submodel == submodel and each.time >= episode.began), None)
