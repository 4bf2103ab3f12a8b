"""A result's targets, quantiles and scenarios, in words."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from twin.core.results import Attainment, Difference, Result, Scenario
from twin.core.wording import KpiFormat, likelihood, origin, percent
from twin.settings.changes import split_quantile


@dataclass(frozen=True)
class Tile:
    title: str
    figure: str
    line: str
    short: bool = False


@dataclass(frozen=True)
class ScenarioPanel:
    """A scenario's table. A row has a quantity, its origin, its value now and then, and the change."""

    name: str
    scenario: Scenario
    rows: list[tuple[str, ...]]


def _display(name: str, result: Result) -> KpiFormat:
    kpi, probability = (name, None) if name in result.kpis else split_quantile(name)
    own = KpiFormat.of(kpi)
    return own if probability is None else replace(own, label=f"{own.label} p{probability * 100:g}")


def _bound(name: str, target: Attainment, result: Result) -> str:
    side, bound = ("at most", target.at_most) if target.at_least is None else ("at least", target.at_least)
    return f"{side} {_display(name, result).value(bound)}"


def _goal(name: str, target: Attainment, result: Result) -> str:
    return f"{_display(name, result).label} {_bound(name, target, result)}"


def _chance(target: Attainment | None) -> float | None:
    """Return the chance that the epoch's value meets the target. For a quantile, the true one counts."""
    chance = target and (target.observed or target.expected)
    return chance.probability if chance else None


def _falls_short(target: Attainment) -> bool:
    return (chance := _chance(target)) is not None and chance < target.probability


def shortfalls(result: Result) -> Iterator[str]:
    """Describe the targets that may be missed. As in the alert rules, only observable values count."""
    for name, target in result.targets.items():
        if target.observed and _falls_short(target):
            yield (
                f"{_display(name, result).label} may miss its target of {_bound(name, target, result)}: "
                f"the chance of meeting it is {likelihood(_chance(target))}, "
                f"where {percent(target.probability)} is wanted."
            )


def tiles(result: Result, level: float) -> Iterator[Tile]:
    for name, target in result.targets.items():
        line = f"chance of meeting it; {percent(target.probability)} is wanted · {origin(target.corrected)}"
        title = f"Target: {_goal(name, target, result)}"
        yield Tile(title, likelihood(_chance(target)), line, _falls_short(target))
    for name, quantile in result.quantiles.items():
        display = _display(name, result)
        line = f"{display.interval(quantile.confidence_interval)} with {percent(level)} confidence"
        yield Tile(display.label, display.value(quantile.estimate), f"{line} · {origin(quantile.corrected)}")


def scenario_panels(result: Result) -> Iterator[ScenarioPanel]:
    for name, scenario in result.scenarios.items():
        changes = [_change(_display(kpi, result), each) for kpi, each in scenario.kpis.items()]
        chances = [
            (
                _goal(kpi, each, result),
                origin(each.corrected),
                likelihood(_chance(result.targets.get(kpi))),
                likelihood(_chance(each)),
                "",
            )
            for kpi, each in scenario.targets.items()
        ]
        yield ScenarioPanel(name, scenario, [*changes, *chances])


def _change(display: KpiFormat, found: Difference) -> tuple[str, ...]:
    interval = replace(display, unit=display.difference_unit).interval(found.confidence_interval)
    values = display.value(found.present), display.value(found.scenario)
    return display.label, origin(found.corrected), *values, interval
