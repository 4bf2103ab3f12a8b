"""Turn a twin's status into one sentence, and what to do about it. Commands are in backticks."""

import time
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from twin.backtests.outlook import telling_leads
from twin.core.clock import iso
from twin.core.results import Episode, KpiResult, Lead, Result
from twin.core.wording import Clock, KpiFormat, counted, listed, percent, span
from twin.report.ahead import crossing, crossing_sentence, daily_shortfalls, shortages, staff_warnings
from twin.report.changes import kpi_change, submodel_change
from twin.report.checks import fit_check, misfit
from twin.report.decisions import shortfalls
from twin.report.recent_events import odd_days, past_alarms, recent_alarm_check, retrained_by_hand
from twin.report.staff_wording import staff_notes
from twin.report.status import Status
from twin.report.system import system_check, worse_than_usual
from twin.report.verdict import (
    LOOKS,
    Check,
    LaterEpoch,
    Outlook,
    Overview,
    ShortStaff,
    State,
    Verdict,
    WholeDay,
)

# With fewer scored epochs than this, finding nothing wrong says little.
_FEW_EPOCHS = 10
_TRY_A_REMEDY = "This is about the system, not the twin, so act on it. `twin whatif` tries out a remedy."
_PLAN_AHEAD = "There is time to act. `twin staff` says how many are needed, and `twin whatif` tries a remedy."
_STANDING_ERROR = (
    "This is a standing error, not a change. Look for what the model does not know: "
    "staff who are counted but not working, breaks, routing, or the way this KPI is measured."
)
_AFTER_RETRAINING = {
    "retraining_promoted": "{name} has been refitted, and the next snapshot ends this alarm.",
    "retraining_rejected": "{name} was retrained by hand, but the data so far gave no better fit.",
    "retraining_failed": "Retraining {name} by hand failed.",
}
_LOOK_AT_THE_MODEL = (
    "No submodel has drifted, so look for what the model does not know: "
    "a change in staffing, routing or the way this KPI is measured."
)


class _Finding(NamedTuple):
    state: State
    headline: str
    advice: str | None = None


def overview(statuses: Iterable[Status], problems: Iterable[str]) -> Overview:
    order = list(LOOKS)
    verdicts = sorted(map(verdict_of, statuses), key=lambda each: order.index(each.state))
    return Overview(iso(time.time()), tuple(problems), tuple(verdicts))


def verdict_of(status: Status) -> Verdict:
    """Judge a twin. The worst finding leads, and the others become notes."""
    standing, settings = status.standing, status.blueprint.settings
    worst, *others = [*_findings(status)] or [_all_is_well(status)]
    received, result = status.tally.received, None if status.stale else standing.result
    return Verdict(
        twin=status.blueprint.name,
        state=worst.state,
        headline=worst.headline,
        advice=worst.advice,
        notes=(*(each.headline for each in others), *_notes(status)),
        drifting_submodels=() if status.stale else tuple(_drifting_submodels(status)),
        time=None if standing.time is None else iso(standing.time),
        received=None if received is None else iso(received),
        timezone=settings.timezone,
        epoch_seconds=settings.epoch,
        level=settings.level,
        kpis={kpi: _outlook(status, kpi, result) for kpi in _forecasts(status)} if result else {},
        shortages=tuple(
            ShortStaff(each.group, iso(each.start), iso(each.end), each.short)
            for each in shortages(result.staff if result else None)
        ),
        outlook_problem=result.outlook_problem if result else None,
        checks=tuple(_checks(status)),
        past_alarms=tuple(past_alarms(status)),
        odd_days=odd_days(status),
    )


def _checks(status: Status) -> Iterator[Check]:
    """Judge the system, and three things about the twin. Without a forecast to act on there are none."""
    settings, forecasts = status.blueprint.settings, _forecasts(status)
    if not forecasts or status.excluded:
        return
    yield system_check(forecasts, settings, status.standing.time or 0.0, at_risk=any(_risks(status)))
    yield _forecast_check(status, forecasts)
    yield fit_check({kpi: each.fit for kpi, each in forecasts.items()}, settings.level)
    yield recent_alarm_check(status)


def _forecast_check(status: Status, forecasts: dict[str, KpiResult]) -> Check:
    if low := next(_low_coverage(status), None):
        return Check("forecasts", "warn", "Too narrow", low.headline)
    if any(_drift(status)):
        return Check(
            "forecasts", "warn", "May be off", "Something has changed that the twin has yet to learn."
        )
    coverages = {kpi: each.coverage for kpi, each in forecasts.items() if each.coverage}
    if not (checked := {kpi: each for kpi, each in coverages.items() if each.epochs >= _FEW_EPOCHS}):
        return Check("forecasts", "idle", "Not checked yet", "Few have been checked against what happened.")
    kpi = min(checked, key=lambda kpi: checked[kpi].ratio)
    held = (
        f"The {percent(status.blueprint.settings.level)} interval of {KpiFormat.of(kpi).in_sentence} held "
        f"{checked[kpi].ratio:.0%} of the last {counted(checked[kpi].epochs, 'value')}"
    )
    return Check(
        "forecasts", "good", "Holding", f"{held}{', corrected' if forecasts[kpi].corrected else ''}."
    )


def _outlook(status: Status, kpi: str, result: Result) -> Outlook:
    own, aheads = result.kpis[kpi], telling_leads(status.blueprint.settings)
    day, first, target = own.day, crossing(own.outlook), (result.daily_targets or {}).get(kpi)
    return Outlook(
        own.median,
        own.prediction_interval,
        own.coverage,
        _fires(status, kpi),
        later=tuple(_later_epoch(each) for each in own.outlook[1:] if each.ahead in aheads),
        crossing=_later_epoch(first) if first else None,
        day=WholeDay(day.so_far, day.median, day.prediction_interval, day.coverage, target) if day else None,
        expected=own.expected,
    )


def _later_epoch(lead: Lead) -> LaterEpoch:
    forecast = lead.median, lead.prediction_interval, lead.coverage, lead.beyond_limit, lead.expected
    return LaterEpoch(lead.ahead, iso(lead.start), *forecast)


def _fires(status: Status, kpi: str) -> bool:
    return kpi in status.standing.kpi_drift and status.standing.kpi_drift[kpi].firing


def _forecasts(status: Status) -> dict[str, KpiResult]:
    result = status.standing.result
    if result is None or status.stale:
        return {}
    return {kpi: result.kpis[kpi] for kpi in status.blueprint.settings.kpis if kpi in result.kpis}


def _findings(status: Status) -> Iterator[_Finding]:
    standing = status.standing
    if status.problem:
        yield _Finding(
            "stalled",
            f"The twin cannot work: {status.problem.rstrip('.')}.",
            "It keeps trying, and carries on by itself once the cause is mended.",
        )
    if status.excluded:
        # As in the alert rules, nothing else about the twin calls for a person then.
        yield _Finding("excluded", "This epoch is excluded, so it is not scored and raises no alarm.")
    elif status.stale:
        yield _staleness(status)
    elif standing.time is None:
        yield _Finding("waiting", "Waiting for the first snapshot.", _feeding_advice(status))
    else:
        yield from _present_findings(status)


def _feeding_advice(status: Status) -> str:
    if rejected := status.tally.rejected:
        return f"{counted(rejected, 'message')} could not be used; the reasons say what to mend."
    if status.blueprint.settings.values.fields:
        lacking = [place for place, is_current in status.sources.current.items() if not is_current]
        advice = "A snapshot is put together at the end of each epoch, from the values that are current."
        return f"{advice} There was none for {', '.join(lacking)}." if lacking else advice
    if status.sources.rows.get("accepted"):
        return "Log rows are coming. A snapshot is made of them at the end of each epoch."
    topic = f"<prefix>/{status.blueprint.name}/snapshot"
    return f"Publish snapshots to the MQTT topic `{topic}`, or play a file of them with `twin replay`."


def _staleness(status: Status) -> _Finding:
    if not status.input_stale:
        return _Finding(
            "stale",
            f"The twin is {counted(status.backlog, 'snapshot')} behind, so its forecast is out of date.",
            "If it does not catch up, give it more cores or a smaller design.",
        )
    if status.tally.received is None:
        headline = f"No snapshot has come in the {span(status.now - status.started)} since the start."
        return _Finding("stale", headline, _feeding_advice(status))
    return _Finding(
        "stale",
        f"No new snapshot has come for {span(status.now - status.tally.received)}.",
        "There is no forecast to act on. Check the program that publishes the snapshots, and the broker"
        + (", and read why messages were rejected." if status.tally.rejected else "."),
    )


def _present_findings(status: Status) -> Iterator[_Finding]:
    standing = status.standing
    if standing.failure:
        yield _Finding(
            "failing",
            f"The last forecast failed: {standing.failure.rstrip('.')}.",
            "The twin tries again at the next snapshot. `twin check` runs the model by itself.",
        )
    yield from _drift(status)
    yield from _low_coverage(status)
    yield from _large_bias(status)
    yield from _risks(status)
    settings, forecasts = status.blueprint.settings, _forecasts(status)
    for sentence in worse_than_usual(forecasts, settings, standing.time or 0.0):
        yield _Finding("at_risk", sentence, _TRY_A_REMEDY)
    # A standing error lasts for weeks, so it must not hide what the system is doing now.
    for kpi, each in forecasts.items():
        if each.fit and each.fit.grade == "poor":
            yield _Finding("unreliable", misfit(kpi, each.fit, settings.level), _STANDING_ERROR)
    if standing.lacks:
        yield _Finding(
            "warming_up",
            f"No forecast yet: still learning {listed(list(standing.lacks))}.",
            "Forecasts begin by themselves once snapshots have brought enough observations. "
            "To begin sooner, give the submodel a `data` file.",
        )


def _drifting_submodels(status: Status) -> dict[str, Episode]:
    """Return the submodels' open episodes, in the order in which they were caught."""
    submodels = status.standing.submodels
    episodes = {name: each.drift.episode for name, each in submodels.items() if each.drift.episode}
    return {name: episodes[name] for name in sorted(episodes, key=lambda name: episodes[name].began)}


def _drift(status: Status) -> Iterator[_Finding]:
    """Report each drift. Submodels come first, because they name the cause."""
    settings = status.blueprint.settings
    clock, now = Clock(settings.zone, settings.epoch), status.standing.time or 0.0
    for name, episode in _drifting_submodels(status).items():
        yield _Finding(
            "drifting",
            f"{submodel_change(name, episode, settings)} since {clock.near(episode.since, now)}.",
            f"Forecasts may be off until the model catches up. {_mend(status, name, episode)}",
        )
    for kpi, drift in status.standing.kpi_drift.items():
        if drift.episode:
            headline = f"{kpi_change(kpi, drift.episode)} since {clock.near(drift.episode.since, now)}."
            yield _Finding("drifting", headline, _LOOK_AT_THE_MODEL)


def _mend(status: Status, name: str, episode: Episode) -> str:
    """Say how a drifting submodel will be mended. `twin retrain` is advised until it has been run."""
    by_itself = status.blueprint.settings.retrain.on_drift
    if tried := retrained_by_hand(status, name, episode):
        again = "The twin tries again as more come in." if by_itself else "Retraining on drift is off."
        outcome = _AFTER_RETRAINING[tried.kind].format(name=name)
        return f"{outcome} {again}" if tried.kind == "retraining_rejected" else outcome
    command = f"`twin retrain {name} --twin {status.blueprint.name}`"
    if by_itself:
        return f"The twin retrains {name} by itself if the change lasts; to do it now, run {command}."
    return f"Retraining on drift is off; if the change is here to stay, run {command}."


def _low_coverage(status: Status) -> Iterator[_Finding]:
    settings = status.blueprint.settings
    recalibrating = settings.analysis.recalibrate
    mend = "Recalibration is widening it." if recalibrating else "Turn on `analysis.recalibrate`."
    for kpi, result in _forecasts(status).items():
        if (coverage := result.coverage) and coverage.too_low:
            yield _Finding(
                "unreliable",
                f"The {percent(settings.level)} interval of {KpiFormat.of(kpi).in_sentence} held only "
                f"{coverage.ratio:.0%} of the last {counted(coverage.epochs, 'value')}.",
                f"Allow for more than the interval says. {mend}",
            )


def _large_bias(status: Status) -> Iterator[_Finding]:
    """Report a bias beyond its tolerance. An interval leaves out zero by chance too often to act on."""
    tolerances = status.blueprint.settings.drift.tolerance
    for kpi, result in _forecasts(status).items():
        bias, tolerance, display = result.bias, tolerances.get(kpi), KpiFormat.of(kpi)
        if not (tolerance and bias.estimate and bias.confidence_interval):
            continue
        lower, upper = bias.confidence_interval
        if lower > tolerance or upper < -tolerance:
            yield _Finding(
                "unreliable",
                f"{display.label} has been forecast {display.error(bias.estimate)}, "
                f"beyond its tolerance of {display.difference(tolerance)}.",
                _STANDING_ERROR,
            )


def _risks(status: Status) -> Iterator[_Finding]:
    yield from _broken_limits(status)
    for shortfall in shortfalls(status.standing.result) if status.standing.result else ():
        yield _Finding("at_risk", shortfall, _TRY_A_REMEDY)
    yield from _risks_ahead(status)


def _broken_limits(status: Status) -> Iterator[_Finding]:
    limits = status.blueprint.settings.limits
    for kpi, result in _forecasts(status).items():
        if kpi not in limits or result.median is None:
            continue
        display, limit = KpiFormat.of(kpi), limits[kpi]
        for side, sign, bound in (("above", 1, limit.upper), ("below", -1, limit.lower)):
            if bound is not None and sign * (result.median - bound) > 0:
                yield _Finding(
                    "at_risk",
                    f"{display.label} is forecast at {display.value(result.median)}, "
                    f"{side} its limit of {display.value(bound)}.",
                    _TRY_A_REMEDY,
                )


def _risks_ahead(status: Status) -> Iterator[_Finding]:
    settings, result = status.blueprint.settings, status.standing.result
    if result is None:
        return
    clock, advice = Clock(settings.zone, settings.epoch), _PLAN_AHEAD if result.staff else _TRY_A_REMEDY
    for kpi, each in _forecasts(status).items():
        if kpi in settings.limits and (first := crossing(each.outlook)):
            headline = crossing_sentence(kpi, first, settings.limits[kpi], clock, result.time)
            yield _Finding("at_risk", headline, advice)
    for shortfall in daily_shortfalls(result):
        yield _Finding("at_risk", shortfall, _TRY_A_REMEDY)


def _all_is_well(status: Status) -> _Finding:
    forecasts = _forecasts(status)
    if not forecasts:
        return _Finding("waiting", "Waiting for the next forecast.")
    if max(each.coverage.epochs if each.coverage else 0 for each in forecasts.values()) < _FEW_EPOCHS:
        return _Finding(
            "healthy", "No drift so far, but few forecasts have been checked against what happened."
        )
    return _Finding("healthy", "Forecasts are holding, and no submodel has drifted.")


def _notes(status: Status) -> Iterator[str]:
    standing = status.standing
    for name, lack in standing.lacks.items() if standing.time is not None else ():
        failed = standing.failed_fits.get(name) == lack
        yield f"{name} {'could not be fitted: ' if failed else ''}{lack.rstrip('.')}."
    for name, reason in standing.failed_fits.items():
        if name not in standing.lacks:
            yield f"The last retraining of {name} failed, and its old version stays: {reason.rstrip('.')}."
    if standing.result and not status.stale:
        settings = status.blueprint.settings
        if standing.result.staff:
            yield from staff_warnings(standing.result.staff, Clock(settings.zone, settings.epoch))
        if problem := standing.result.outlook_problem:
            yield f"The outlook is incomplete: {problem.rstrip('.')}."
        yield from staff_notes(standing.result)
    if problem := status.pace_problem:
        yield f"The publisher's pace does not fit the epoch: {problem}."
    design = standing.result.design if standing.result and not status.stale else None
    if design and design.cut_by_time_budget:
        yield "The time budget cut this forecast's experiment short, so its intervals may be wider."
    if status.backlog > 1 and not status.stale:
        yield f"{counted(status.backlog, 'snapshot')} are waiting for their turn."
