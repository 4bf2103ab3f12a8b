"""A result's targets, quantiles and scenarios, in words."""

from collections.abc import Iterator
from dataclasses import dataclass

from twin.core.results import Attainment, Difference, Result, Scenario
from twin.report.wording import UNKNOWN, KpiFormat, percent
from twin.settings.changes import split_quantile


@dataclass(frozen=True)
class Tile:
    title: str
    figure: str
    line: str
    short: bool = False


@dataclass(frozen=True)
class ScenarioPanel:
    """Each row is a quantity, its value now, its value in the scenario, and the difference's interval."""

    name: str
    scenario: Scenario
    rows: list[tuple[str, str, str, str]]


def _measure(name: str, result: Result) -> KpiFormat:
    kpi, probability = (name, None) if name in result.kpis else split_quantile(name)
    own = KpiFormat.of(kpi)
    return (
        own if probability is None else KpiFormat(f"{own.label} p{probability * 100:g}", own.unit, own.scale)
    )


def _bound(name: str, target: Attainment, result: Result) -> str:
    side, bound = ("at most", target.at_most) if target.at_least is None else ("at least", target.at_least)
    return f"{side} {_measure(name, result).value(bound)}"


def _goal(name: str, target: Attainment, result: Result) -> str:
    return f"{_measure(name, result).label} {_bound(name, target, result)}"


def _chance(target: Attainment | None) -> float | None:
    """For the value that the epoch will show. A quantile shows none, so there it is for the true quantile."""
    chance = target and (target.observed or target.expected)
    return chance.probability if chance else None


def _shown(chance: float | None) -> str:
    """A simulation cannot tell that something is certain."""
    if chance is None:
        return UNKNOWN
    return "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"


def _falls_short(target: Attainment) -> bool:
    return (chance := _chance(target)) is not None and chance < target.probability


def shortfalls(result: Result) -> Iterator[str]:
    """Only of values that will be observed, as in the alert rules."""
    for name, target in result.targets.items():
        if target.observed and _falls_short(target):
            yield (
                f"{_measure(name, result).label} may miss its target of {_bound(name, target, result)}: "
                f"the chance of meeting it is {_shown(_chance(target))}, "
                f"where {percent(target.probability)} is wanted."
            )


def tiles(result: Result, level: float) -> Iterator[Tile]:
    for name, target in result.targets.items():
        line = f"chance of meeting it; {percent(target.probability)} is wanted"
        yield Tile(
            f"Target: {_goal(name, target, result)}", _shown(_chance(target)), line, _falls_short(target)
        )
    for name, quantile in result.quantiles.items():
        measure = _measure(name, result)
        line = f"{measure.interval(quantile.confidence_interval)} with {percent(level)} confidence"
        yield Tile(measure.label, measure.value(quantile.estimate), line)


def scenario_panels(result: Result) -> Iterator[ScenarioPanel]:
    for name, scenario in result.scenarios.items():
        changes = [_change(_measure(kpi, result), each) for kpi, each in scenario.kpis.items()]
        chances = [
            (_goal(kpi, each, result), _shown(_chance(result.targets.get(kpi))), _shown(_chance(each)), "")
            for kpi, each in scenario.targets.items()
        ]
        yield ScenarioPanel(name, scenario, [*changes, *chances])


def _change(measure: KpiFormat, found: Difference) -> tuple[str, str, str, str]:
    interval = KpiFormat(measure.label, measure.difference_unit, measure.scale).interval(
        found.confidence_interval
    )
    return measure.label, measure.value(found.present), measure.value(found.scenario), interval
