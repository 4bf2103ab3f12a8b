"""What `twin whatif` and `twin advise` show a person."""

import math
from collections.abc import Iterator, Sequence

from rich.console import RenderableType

from twin.core.answers import Advice, Plan, Sweep, WhatIf
from twin.core.results import Attainment, Interval
from twin.core.wording import origin, percent
from twin.report.tables import table


def _number(value: float | None, sign: str = "") -> str:
    if value is None:
        return "undefined"
    if value == 0:
        return "0"
    if not 1e-4 <= abs(value) < 1e9:
        return f"{value:{sign}.3g}"
    return f"{value:{sign},.{max(3 - math.floor(math.log10(abs(value))), 0)}f}"


def _interval(interval: Interval | None, sign: str = "") -> str:
    return "" if interval is None else f"{_number(interval[0], sign)} to {_number(interval[1], sign)}"


def _target(name: str, target: Attainment) -> str:
    bound = f"at least {target.at_least:g}" if target.at_most is None else f"at most {target.at_most:g}"
    return f"\nTarget: {name} {bound} ({origin(target.corrected)})"


def _chance_headings(target: Attainment) -> list[str]:
    level = f"level at {percent(target.probability)}"
    return ["met this epoch", level, "met on average", level]


def _chances(target: Attainment) -> Iterator[str]:
    for chance in (target.observed, target.expected):
        # Rounded down, so that a probability that just misses the wanted one does not seem to reach it.
        yield f"{math.floor(1000 * chance.probability + 1e-6) / 10:.1f}%" if chance else ""
        yield _number(chance.level) if chance else ""


def whatif_lines(found: WhatIf, level: float, kpis: Sequence[str]) -> Iterator[RenderableType]:
    """Show the KPIs, then the sweep or else the targets. `kpis` are those that a sweep is shown for."""
    interval, rows = f"{percent(level)} interval", []
    for name, each in found.kpis.items():
        change = _number(each.difference, "+"), _interval(each.confidence_interval, "+")
        cells = [_number(each.scenario), *change] if found.changes else [_interval(each.scenario_interval)]
        rows.append([name, _number(each.present), *cells, origin(each.corrected)])
    if found.changes:
        yield f"Scenario: {'; '.join(found.changes)}\n"
    headings = ["KPI", "present", *(("scenario", "difference") if found.changes else ()), interval, "figures"]
    yield table(headings, rows)
    if found.sweep:
        yield from _sweep_lines(found.sweep, interval, kpis)
        return
    cases = {"present": found.present_targets, **({"scenario": found.targets} if found.changes else {})}
    for name, target in found.targets.items():
        yield _target(name, target)
        rows = [[case, *_chances(targets[name])] for case, targets in cases.items()]
        yield table(["", *_chance_headings(target)], rows)


def _sweep_lines(sweep: Sweep, interval: str, kpis: Sequence[str]) -> Iterator[RenderableType]:
    targets = sweep.points[0].targets
    for name in dict.fromkeys([*targets, *kpis]):
        target, rows = targets.get(name), []
        for point in sweep.points:
            kpi, chances = point.kpis[name], _chances(point.targets[name]) if target else ()
            rows.append(
                [f"{point.value:.10g}", _number(kpi.scenario), _interval(kpi.scenario_interval), *chances]
            )
        yield _target(name, target) if target else f"\n{name}"
        yield table([sweep.path, "value", interval, *(_chance_headings(target) if target else ())], rows)
    if targets:
        yield f"\nEnough this epoch: {_enough(sweep.least.observed, sweep.greatest.observed)}"
        yield f"Enough on average: {_enough(sweep.least.expected, sweep.greatest.expected)}"


def _enough(least: float | None, greatest: float | None) -> str:
    if least is None:
        return "none of these values"
    return f"the least is {least:.10g}, the greatest {greatest:.10g}"


def advice_lines(found: Advice, kpi: str, level: float) -> Iterator[RenderableType]:
    total = found.input_variance or 1
    rows = [
        [name, f"{found.observations[name]:,}", f"{found.contributions[name] / total:.1%}", f"{more:,}"]
        for name, more in found.allocation.items()
    ]
    yield table(["Submodel", "observations", "share of variance", "collect"], rows)
    yield (
        f"\nWidth of the {percent(level)} interval of {kpi}: {_number(found.width_now)} now, "
        f"{_number(found.width_after)} after, {_number(found.width_equal)} with equal shares"
    )
    yield f"Input variance: {_number(found.input_variance)} now, {_number(found.input_variance_after)} after"


def plan_lines(found: Plan) -> Iterator[RenderableType]:
    rows = [
        [name, "{:.1%} to {:.1%}".format(*found.shares[name]), f"{more:,}"]
        for name, more in found.allocation.items()
    ]
    yield table(["Submodel", "best share", "collect first"], rows)
    if found.reserve:
        yield f"\nWith those data, run `twin advise --budget {found.reserve:.10g}` without --range."
