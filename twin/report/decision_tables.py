"""What `twin whatif` and `twin advise` show a person."""

import math
from collections.abc import Iterator, Mapping, Sequence

from twin.core.decision_results import Advice, Attainment, Chance, Interval, Plan, Sweep, WhatIf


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


def _percent(share: float) -> str:
    return f"{100 * share:.4g}%"


def _table(*rows: Sequence[str]) -> Iterator[str]:
    """Never cut to the terminal's width, so that no figure is lost."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for first, *rest in rows:
        yield "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip()


def _target(name: str, target: Attainment) -> str:
    return f"{name} " + (
        f"at least {target.at_least:g}" if target.at_most is None else f"at most {target.at_most:g}"
    )


def _chance(chance: Chance | None) -> list[str]:
    # Rounded down, so that a probability that just misses the wanted one does not seem to reach it.
    return (
        [f"{math.floor(1000 * chance.probability + 1e-6) / 10:.1f}%", _number(chance.level)]
        if chance
        else ["", ""]
    )


def whatif_lines(found: WhatIf, level: float, kpis: Sequence[str]) -> Iterator[str]:
    """`kpis` are those that a sweep is shown for."""
    interval = f"{_percent(level)} interval"
    if found.changes:
        yield f"Scenario: {'; '.join(found.changes)}\n"
        yield from _table(
            ["KPI", "present", "scenario", "difference", interval],
            *(
                [
                    name,
                    _number(each.present),
                    _number(each.scenario),
                    _number(each.difference, "+"),
                    _interval(each.confidence_interval, "+"),
                ]
                for name, each in found.kpis.items()
            ),
        )
    else:
        yield from _table(
            ["KPI", "present", interval],
            *(
                [name, _number(each.present), _interval(each.scenario_interval)]
                for name, each in found.kpis.items()
            ),
        )
    if found.sweep:
        yield from _sweep_lines(found.sweep, interval, kpis)
        return
    cases = {"present": found.present_targets, **({"scenario": found.targets} if found.changes else {})}
    for name, target in found.targets.items():
        yield f"\nTarget: {_target(name, target)}"
        yield from _table(
            ["", *_chance_headings(target)],
            *(
                [case, *_chance(each[name].observed), *_chance(each[name].expected)]
                for case, each in cases.items()
            ),
        )


def _chance_headings(target: Attainment) -> list[str]:
    level = f"level at {_percent(target.probability)}"
    return ["met this epoch", level, "met on average", level]


def _sweep_lines(sweep: Sweep, interval: str, kpis: Sequence[str]) -> Iterator[str]:
    targets = sweep.points[0].targets
    for name in dict.fromkeys([*targets, *kpis]):
        target = targets.get(name)
        yield f"\nTarget: {_target(name, target)}" if target else f"\n{name}"
        yield from _table(
            [sweep.path, "value", interval, *(_chance_headings(target) if target else ())],
            *(
                [
                    f"{each.value:.10g}",
                    _number(each.kpis[name].scenario),
                    _interval(each.kpis[name].scenario_interval),
                    *(_chance(each.targets[name].observed) if target else ()),
                    *(_chance(each.targets[name].expected) if target else ()),
                ]
                for each in sweep.points
            ),
        )
    if targets:
        yield ""
        yield f"Enough this epoch: {_enough(sweep.least.observed, sweep.greatest.observed)}"
        yield f"Enough on average: {_enough(sweep.least.expected, sweep.greatest.expected)}"


def _enough(least: float | None, greatest: float | None) -> str:
    return (
        "none of these values"
        if least is None
        else f"the least is {least:.10g}, the greatest {greatest:.10g}"
    )


def advice_lines(found: Advice, kpi: str, level: float) -> Iterator[str]:
    yield from _table(
        ["Submodel", "observations", "share of variance", "collect"],
        *(
            [
                name,
                f"{found.observations[name]:,}",
                f"{found.contributions[name] / (found.input_variance or 1):.1%}",
                f"{more:,}",
            ]
            for name, more in found.allocation.items()
        ),
    )
    yield ""
    widths: Mapping[str, float] = {
        "now": found.width_now,
        "after": found.width_after,
        "with equal shares": found.width_equal,
    }
    yield f"Width of the {_percent(level)} interval of {kpi}: " + ", ".join(
        f"{_number(width)} {when}" for when, width in widths.items()
    )
    yield f"Input variance: {_number(found.input_variance)} now, {_number(found.input_variance_after)} after"


def plan_lines(found: Plan) -> Iterator[str]:
    yield from _table(
        ["Submodel", "best share", "collect first"],
        *(
            [name, f"{found.shares[name][0]:.1%} to {found.shares[name][1]:.1%}", f"{more:,}"]
            for name, more in found.allocation.items()
        ),
    )
    if found.reserve:
        yield f"\nWith those data, run `twin advise --budget {found.reserve:.10g}` without --range."
