"""What `twin staff` and a what-if for a span of time show a person."""

import math
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime

from rich.console import RenderableType

from twin.core.answers import Compared, Prediction, SpanWhatIf
from twin.core.results import Attainment, Interval, StaffGap, StaffPlan
from twin.core.wording import UNKNOWN, Clock, KpiFormat, number, origin, percent
from twin.report.tables import table

PLANNED_BY = {"roster": "rostered", "usual": "usual", "present": "on duty"}
_REASONS_SHOWN = 3


def chance(probability: float | None) -> str:
    """Format a probability, rounded down so that a near miss does not seem to reach the wanted one."""
    return UNKNOWN if probability is None else f"{math.floor(100 * probability + 1e-6)}%"


def bound(kpi: str, target: Attainment | StaffPlan) -> str:
    shown = KpiFormat.of(kpi)
    if target.at_most is None:
        return f"at least {shown.value(target.at_least)}"
    return f"at most {shown.value(target.at_most)}"


def gap_sentence(gap: StaffGap, plan: StaffPlan, clock: Clock) -> str:
    """Say a gap as in "2 short from 14:00 to 15:30", with its group if there are several."""
    size = f"{gap.short:,} short" if gap.short > 0 else f"{-gap.short:,} to spare"
    group = f" in {gap.group}" if len(plan.plan[0].agents) > 1 else ""
    return f"{size}{group} from {clock.span(gap.start, gap.end, plan.plan[0].start)}"


def staff_lines(plan: StaffPlan, clock: Clock) -> Iterator[RenderableType]:
    planned, now = PLANNED_BY[plan.planned_by], plan.plan[0].start
    yield (
        f"Target: {KpiFormat.of(plan.kpi).in_sentence} {bound(plan.kpi, plan)} in each epoch, "
        f"with a chance of {percent(plan.probability)}\n"
    )
    rows = [
        [
            clock.near(each.start, now),
            _numbers(each.planned),
            chance(each.planned_probability),
            "none will do" if each.reason else _numbers(each.agents),
            chance(each.probability),
        ]
        for each in plan.plan
    ]
    groups = f" ({', '.join(plan.plan[0].agents)})" if len(plan.plan[0].agents) > 1 else ""
    yield table(["from", planned + groups, "chance", "needed", "chance"], rows)
    yield ""
    short = [gap_sentence(each, plan, clock) for each in plan.gaps if each.short > 0]
    hopeless = [each for each in plan.plan if each.reason]
    yield from short or ([] if hopeless else [f"The {planned} {plan.counted} are enough throughout."])
    for each in hopeless[:_REASONS_SHOWN]:
        yield f"No number will do at {clock.near(each.start, now)}: {each.reason}."
    if len(hopeless) > _REASONS_SHOWN:
        yield f"Nor will any in {len(hopeless) - _REASONS_SHOWN:,} more epochs."
    needed, given = (
        sum(sum(getattr(each, key).values()) for each in plan.plan) * clock.epoch / 3600
        for key in ("agents", "planned")
    )
    source = "corrected by the twin's record" if plan.corrected else "the simulation's own"
    yield f"Hours: {number(needed)} needed, {number(given)} {planned}. The chances are {source}."


def _numbers(by_group: Mapping[str, int]) -> str:
    return ", ".join(map(str, by_group.values()))


def staff_rows(plan: StaffPlan, clock: Clock) -> Iterator[Sequence[object]]:
    """Yield a heading, and a row for each epoch and group. The first four columns make a roster."""
    yield "group", "start", "end", plan.counted, "planned", "short", "probability", "reason"
    for each in plan.plan:
        span = [
            datetime.fromtimestamp(each.start + more, clock.zone).isoformat() for more in (0, clock.epoch)
        ]
        probability = None if each.probability is None else round(each.probability, 4)
        for group, needed in each.agents.items():
            planned = each.planned[group]
            yield group, *span, needed, planned, needed - planned, probability, each.reason


def span_lines(
    found: SpanWhatIf, kpis: Sequence[str], clock: Clock, level: float
) -> Iterator[RenderableType]:
    now = found.outlook[kpis[0]][0].start
    yield f"Scenario: {'; '.join(found.changes)}, from {clock.span(found.start, found.end, now)}"
    for kpi in kpis:
        shown, epochs = KpiFormat.of(kpi), found.outlook[kpi]
        labelled = [(clock.near(each.start, now), each) for each in epochs if each.present or each.scenario]
        labelled += [("whole day", found.day[kpi])] if kpi in found.day else []
        with_targets = any(each.present_target for _, each in labelled)
        headings = [
            "from",
            "without",
            f"{percent(level)} interval",
            "with",
            f"{percent(level)} interval",
            "change on average",
            "figures",
        ]
        yield f"\n{shown.label}"
        yield table(
            [*headings, *(["target", "met without", "met with"] if with_targets else [])],
            ([label, *_compared_cells(kpi, each, with_targets)] for label, each in labelled),
        )


def _compared_cells(kpi: str, compared: Compared, with_targets: bool) -> Iterator[str]:
    shown = KpiFormat.of(kpi)
    for each in (compared.present, compared.scenario):
        yield from _prediction_cells(shown, each)
    yield _change(shown, compared.difference, compared.confidence_interval)
    yield origin(compared.corrected)
    if with_targets:
        target = compared.present_target or compared.scenario_target
        yield bound(kpi, target) if target else ""
        for met in (compared.present_target, compared.scenario_target):
            yield chance(met.observed.probability) if met and met.observed else ""


def _prediction_cells(shown: KpiFormat, prediction: Prediction | None) -> tuple[str, str]:
    if prediction is None:
        return UNKNOWN, UNKNOWN
    return shown.value(prediction.median), shown.interval(prediction.prediction_interval)


def _change(shown: KpiFormat, difference: float | None, interval: Interval | None) -> str:
    if difference is None or interval is None:
        return UNKNOWN
    if interval[0] <= 0 <= interval[1]:
        return "within chance" if difference else "none"
    return f"{'+' if difference > 0 else ''}{shown.difference(difference)}"
