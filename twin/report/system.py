"""How the real system is doing, against what is usual and against its limits."""

from collections.abc import Iterator, Mapping

from twin.core.results import KpiResult, Usual
from twin.core.wording import Clock, KpiFormat
from twin.report.verdict import Check
from twin.settings.twins import TwinSettings

# Where no limit or target says which side of a KPI is the bad one, a word in its name may.
_BAD_SIDES = {"above": ("wait", "abandon", "queue"), "below": ("service_level", "throughput")}


def _bad_sides(kpi: str, settings: TwinSettings) -> set[str]:
    """Tell on which sides of the usual a KPI means trouble. With nothing to go by, on both."""
    limit, target = settings.limits.get(kpi), settings.targets.get(kpi) or settings.daily_targets.get(kpi)
    bounds = [("above", limit.upper), ("below", limit.lower)] if limit else []
    bounds += [("above", target.at_most), ("below", target.at_least)] if target else []
    name = kpi.rpartition(".")[2]
    by_name = {side for side, words in _BAD_SIDES.items() if any(word in name for word in words)}
    return {side for side, bound in bounds if bound is not None} or by_name or set(_BAD_SIDES)


def is_worse(kpi: str, usual: Usual, settings: TwinSettings) -> bool:
    return usual.side in _bad_sides(kpi, settings)


def _sentence(kpi: str, usual: Usual, settings: TwinSettings, now: float) -> str:
    shown, since = KpiFormat.of(kpi), Clock(settings.zone, settings.epoch).near(usual.since, now)
    return (
        f"{shown.label} has averaged {shown.value(usual.lately)} since {since}, "
        f"where {shown.value(usual.usual)} is usual."
    )


def worse_than_usual(kpis: Mapping[str, KpiResult], settings: TwinSettings, now: float) -> Iterator[str]:
    for kpi, each in kpis.items():
        if each.usual and is_worse(kpi, each.usual, settings):
            yield _sentence(kpi, each.usual, settings, now)


def system_check(
    kpis: Mapping[str, KpiResult], settings: TwinSettings, now: float, *, at_risk: bool
) -> Check:
    """Judge the system. `at_risk` says that a limit or a target is."""
    usuals = {kpi: each.usual for kpi, each in kpis.items() if each.usual}
    worse = next(worse_than_usual(kpis, settings, now), None)
    first = min(usuals, key=lambda kpi: usuals[kpi].side is None, default=None)
    sentence = worse or (_sentence(first, usuals[first], settings, now) if first else "")
    sentence = sentence or "It is too early to say what is usual."
    if at_risk:
        sentence += " A limit or target is at risk."
    elif settings.limits or settings.targets or settings.daily_targets:
        sentence += " No limit or target is at risk."
    if worse or at_risk:
        return Check("system", "warn", "Worse than usual" if worse else "At risk", sentence)
    if first is None:
        return Check("system", "idle", "No usual yet", sentence)
    return Check("system", "good", "Better than usual" if usuals[first].side else "As usual", sentence)
