"""What an outlook warns of: a limit that will be crossed, and staff that will be short."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from twin.core.results import Lead, Result, StaffGap, StaffPlan
from twin.core.wording import Clock, KpiFormat, counted, likelihood, listed, percent
from twin.report.outlook_tables import PLANNED_BY, bound, gap_sentence
from twin.settings.twins import Limit

_LIKELY = 0.5
_SHORTAGES_SAID = 3


@dataclass(frozen=True)
class Shortage(StaffGap):
    """An unbroken stretch in which a group is short: by `short` at the worst, and `total` staff seconds."""

    total: float


def _is_beyond(lead: Lead) -> bool:
    return (lead.beyond_limit or 0.0) > _LIKELY


def crossing(outlook: Sequence[Lead]) -> Lead | None:
    """Find the first later epoch that is likely to be beyond the limit, when the one before it is not."""
    return next((lead for last, lead in pairwise(outlook) if _is_beyond(lead) and not _is_beyond(last)), None)


def crossing_sentence(kpi: str, lead: Lead, limit: Limit, clock: Clock, now: float) -> str:
    shown, median = KpiFormat.of(kpi), lead.median or 0.0
    if limit.upper is not None and (limit.lower is None or median > limit.upper):
        side = f"above {shown.value(limit.upper)}"
    elif limit.lower is not None and (limit.upper is None or median < limit.lower):
        side = f"below {shown.value(limit.lower)}"
    else:
        side = f"outside {shown.value(limit.lower)} to {shown.value(limit.upper)}"
    return (
        f"{shown.label} is likely to be {side} from {clock.near(lead.start, now)}: "
        f"the chance is {likelihood(lead.beyond_limit)}."
    )


def daily_shortfalls(result: Result) -> Iterator[str]:
    """Describe the daily targets that are less likely to be met than wanted."""
    for kpi, target in (result.daily_targets or {}).items():
        if target.observed and target.observed.probability < target.probability:
            yield (
                f"{KpiFormat.of(kpi).label} may miss today's target of {bound(kpi, target)}: the chance of "
                f"meeting it is {likelihood(target.observed.probability)}, "
                f"where {percent(target.probability)} is wanted."
            )


def shortages(plan: StaffPlan | None) -> list[Shortage]:
    """Join the gaps of a group that follow each other, and put them in order of time."""
    found: list[Shortage] = []
    for gap in (each for each in plan.gaps if each.short > 0) if plan else ():
        total, last = gap.short * (gap.end - gap.start), found[-1] if found else None
        if last and last.group == gap.group and abs(gap.start - last.end) < 1e-3:
            found[-1] = replace(last, end=gap.end, short=max(last.short, gap.short), total=last.total + total)
        else:
            found.append(Shortage(gap.group, gap.start, gap.end, gap.short, total))
    return sorted(found, key=lambda each: each.start)


def shortage_sentence(shortage: Shortage, plan: StaffPlan, clock: Clock) -> str:
    varies = shortage.total < 0.999 * shortage.short * (shortage.end - shortage.start)
    return f"{'up to ' if varies else ''}{gap_sentence(shortage, plan, clock)}"


def staff_warnings(plan: StaffPlan, clock: Clock) -> Iterator[str]:
    """Say when the staff will be short, by the largest stretches, and when no number will do."""
    goal = f"{KpiFormat.of(plan.kpi).in_sentence} {bound(plan.kpi, plan)}"
    if found := shortages(plan):
        largest = sorted(found, key=lambda each: -each.total)[:_SHORTAGES_SAID]
        said = [shortage_sentence(each, plan, clock) for each in found if each in largest]
        if more := len(found) - len(said):
            said.append(f"short at {counted(more, 'other time')}")
        yield f"For {goal}, {planned_staff(plan)} are {listed(said)}."
    if hopeless := [each for each in plan.plan if each.reason]:
        first = clock.near(hopeless[0].start, plan.plan[0].start)
        later = f", nor in {counted(len(hopeless) - 1, 'later epoch')}" if len(hopeless) > 1 else ""
        yield f"No number of {plan.counted} is enough for {goal} at {first}{later}. `twin staff` says why."


def planned_staff(plan: StaffPlan) -> str:
    """Name those who are planned, as in "the rostered agents"."""
    source = PLANNED_BY[plan.planned_by]
    return f"the {plan.counted} {source}" if plan.planned_by == "present" else f"the {source} {plan.counted}"
