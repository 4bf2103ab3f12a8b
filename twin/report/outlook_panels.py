"""The cards of the day: each KPI's fan chart, and the planned staff beside those needed."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from twin.backtests.outlook import telling_leads
from twin.core.clock import midnight
from twin.core.results import Attainment, Coverage, Day, Lead, Result, StaffNeed, StaffPlan
from twin.core.wording import KpiFormat, percent
from twin.report.ahead import planned_staff, shortages
from twin.report.charts import Chart, column, drawn
from twin.report.outlook_tables import bound
from twin.report.series import Series
from twin.settings.outlook import MOST_EPOCHS
from twin.settings.twins import SLACK, TwinSettings

_FEWEST_BEFORE = 24
_LONGEST_DAY = 25 * 3600
_GROUPS_DRAWN = 4


@dataclass(frozen=True)
class StaffPanel:
    """The charts of a staff plan, by group. `others` counts the groups that are left out."""

    title: str
    goal: str
    planned: str
    charts: dict[str, Chart]
    others: int


@dataclass(frozen=True)
class DayPanel:
    """A KPI's card. `coverages` has a few leads, by how many seconds ahead their epoch ends."""

    name: str
    display: KpiFormat
    chart: Chart | None
    day: Day | None
    target: Attainment | None
    coverages: dict[float, Coverage]
    staff: StaffPanel | None


def epochs_before(settings: TwinSettings) -> int:
    """Count the past epochs that a fan chart may show: a day's, or about as many as lie ahead."""
    if settings.outlook.epochs != "day":
        return max(settings.outlook.epochs, _FEWEST_BEFORE)
    return min(math.ceil(_LONGEST_DAY / settings.epoch), MOST_EPOCHS)


def _beginning(time: float, settings: TwinSettings) -> float:
    slack, earliest = SLACK * settings.epoch, time - epochs_before(settings) * settings.epoch
    today = midnight(time + slack, settings.zone) if settings.outlook.epochs == "day" else earliest
    return max(today, earliest) - slack


def day_panels(series: Series, result: Result) -> list[DayPanel]:
    """Build the cards of `result`, with what `series` observed. KPIs with staff or a limit come first."""
    settings, plan = series.blueprint.settings, result.staff
    begin = _beginning(result.time, settings)
    targets, aheads = result.daily_targets or {}, telling_leads(settings)
    forecasts = {kpi: result.kpis[kpi] for kpi in settings.kpis if kpi in result.kpis}
    charts = {kpi: _fan(series, result, kpi, begin) for kpi in forecasts}
    panels = [
        DayPanel(
            kpi,
            KpiFormat.of(kpi),
            charts[kpi],
            each.day,
            targets.get(kpi),
            {
                lead.ahead * settings.epoch: lead.coverage
                for lead in each.outlook
                if lead.coverage and lead.ahead in aheads
            },
            _staff(series, plan, fan, begin) if plan and plan.kpi == kpi and (fan := charts[kpi]) else None,
        )
        for kpi, each in forecasts.items()
    ]
    return sorted(
        panels, key=lambda each: (not each.staff, not (each.target or each.name in settings.limits))
    )


def _fan(series: Series, result: Result, kpi: str, begin: float) -> Chart | None:
    settings, wall, display = series.blueprint.settings, series.clock.wall, KpiFormat.of(kpi)
    outlook = result.kpis[kpi].outlook
    end = result.time + (len(outlook) - SLACK) * settings.epoch
    leads = [each for each in outlook if each.prediction_interval]
    seen = {
        start: step.observed[kpi].value
        for step in series.steps
        if kpi in step.observed and begin <= (start := step.time - settings.epoch) < end
    }
    # Closed hours at either end would only squeeze the rest.
    if not (starts := [wall(each) for each in (*seen, *(lead.start for lead in leads))]):
        return None
    intervals = [each.prediction_interval for each in leads if each.prediction_interval]
    return {
        "kind": "outlook",
        "epoch": settings.epoch,
        "from": min(starts),
        "to": max(starts) + settings.epoch,
        "now": wall(result.time),
        "made": "now" if result.time == series.standing.time else "forecast made",
        "time": [wall(each.start) for each in leads],
        "expected": column(map(drawn, leads), display.scale),
        "median": column((each.median for each in leads), display.scale),
        "lower": column((lower for lower, _ in intervals), display.scale),
        "upper": column((upper for _, upper in intervals), display.scale),
        "notes": [list(_lead_notes(each)) for each in leads],
        "seen": {"time": [wall(each) for each in seen], "value": column(seen.values(), display.scale)},
        "unit": display.unit,
        "level": percent(settings.level),
        "marks": [[name, *column([value], display.scale)] for name, value in _bounds(settings, kpi)],
    }


def _lead_notes(lead: Lead) -> Iterator[str]:
    if lead.beyond_limit is not None:
        yield f"Chance of being beyond the limit: {lead.beyond_limit:.0%}"
    if lead.coverage:
        yield f"This far ahead it held {lead.coverage.ratio:.0%} of {lead.coverage.epochs:,}"


def _bounds(settings: TwinSettings, kpi: str) -> Iterator[tuple[str, float]]:
    limit, target = settings.limits.get(kpi), settings.targets.get(kpi)
    ends = [each for each in (limit.lower, limit.upper) if each is not None] if limit else []
    for end in ends:
        yield "limit and target" if target and target.bound == end else "limit", end
    if target and target.bound not in ends:
        yield "target", target.bound


def _staff(series: Series, plan: StaffPlan, fan: Chart, begin: float) -> StaffPanel:
    """Chart the groups that are shortest. A past epoch is shown as it was planned at its start."""
    now, wall = plan.plan[0].start, series.clock.wall
    past = [each.staff.plan[0] for each in series.results if each.staff and begin <= each.time < now]
    lacking = dict.fromkeys(plan.plan[0].agents, 0.0)
    for shortage in shortages(plan):
        lacking[shortage.group] += shortage.total

    def chart(group: str, needs: Sequence[StaffNeed]) -> Chart:
        return {
            **{key: fan[key] for key in ("epoch", "from", "to", "now")},
            "kind": "staff",
            "time": [wall(each.start) for each in needs],
            "planned": [each.planned[group] for each in needs],
            "needed": [None if each.reason else each.agents[group] for each in needs],
        }

    drawn = sorted(lacking, key=lambda group: -lacking[group])[:_GROUPS_DRAWN]
    return StaffPanel(
        plan.counted.capitalize(),
        f"needed for {bound(plan.kpi, plan)} in each epoch, with a chance of {percent(plan.probability)}",
        planned_staff(plan).removeprefix("the ").capitalize(),
        {
            group: chart(group, [each for each in (*past, *plan.plan) if group in each.agents])
            for group in drawn
        },
        len(lacking) - len(drawn),
    )
