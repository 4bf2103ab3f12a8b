"""A real centre's alarms: the time under them, and each episode beside what the log itself shows."""

from datetime import datetime

import numpy as np

from twin.report.alarms import alarms, share_under, why_ended

_WEEK = 7 * 86_400
_WEEKS_BEFORE = 4
_TELLING = ("count", "on_duty", "value", "delay")  # one column for each kind of submodel


def figure(snapshots, kpi, submodel):
    """Average what the snapshots hold of a KPI or submodel, with no help from the twin's fits.

    Of censored durations, such as patience, this is the time spent for each one that ended.
    """
    if kpi:
        values = [each.kpis[kpi] for each in snapshots if kpi in each.kpis]
        return sum(values) / len(values) if values else np.nan
    tables = [each.observations[submodel] for each in snapshots if submodel in each.observations]
    total = sum(rows[name].sum() for rows in tables for name in _TELLING if name in rows.names)
    ended = sum(len(rows) - (rows["censored"].sum() if "censored" in rows.names else 0) for rows in tables)
    return total / ended if ended else np.nan


def in_the_log(alarm, snapshots):
    """Give the figure from an episode's onset to its end, and at the same times in the four weeks before."""
    event, end = alarm.began, alarm.ended.time if alarm.ended else snapshots[-1].time
    start = max(event.episode.since, end - _WEEK)
    during = [each for each in snapshots if start < each.time <= end]
    before = [
        each
        for each in snapshots
        if start - _WEEKS_BEFORE * _WEEK < each.time <= start
        and 0 < (each.time - start) % _WEEK <= end - start
    ]
    return tuple(figure(each, event.kpi, event.submodel) for each in (during, before))


def show_alarms(backtest, snapshots, task, periods):
    zone = backtest.blueprint.settings.zone
    found = alarms(backtest.events)
    working = [
        (step.time, moment)
        for step in backtest.steps
        if step.result and task.includes(moment := datetime.fromtimestamp(step.time, zone))
    ]
    for months in periods:
        times = np.array([time for time, moment in working if moment.month in months])
        of_kpis = share_under([each for each in found if each.began.kpi], times)
        print(
            f"months {months}: a KPI's alarm stands in {of_kpis:.1%}, any in {share_under(found, times):.1%}"
        )
    times, per_day = np.array([time for time, _ in working]), 2 * (task.last - task.first) + 1
    for alarm in found:
        during, before = in_the_log(alarm, snapshots)
        print(
            f"{datetime.fromtimestamp(alarm.began.time, zone):%a %d %b %H:%M}, "
            f"{alarm.stood_at(times).sum() / per_day:.1f} working days: {alarm.began.message}\n"
            f"    the log: {during:.3g}, and {before:.3g} in the weeks before; "
            f"{why_ended(alarm.ended) if alarm.ended else 'still open'}"
        )
    for event in backtest.events:
        if event.kind == "odd_day":
            print(event.message)
