"""What the commands `metamodel`, `compare` and `assess` print for a person."""

from collections.abc import Iterator
from functools import partial

from rich.console import RenderableType

from twin.core.results import NOISE, Interval, KpiResult
from twin.report.tables import table
from twin.studies.predictor import Assessment, Scored
from twin.studies.strategies import Ranking

_EFFECTS_SHOWN = 8
_table = partial(table, align="<", indent=2)


def _span(interval: Interval) -> str:
    return f"{interval[0]:.5g} to {interval[1]:.5g}"


def metamodel_lines(kpi: str, result: KpiResult, level: float) -> Iterator[RenderableType]:
    if result.metamodel is None or result.confidence_interval is None:
        yield f"{kpi}: too often undefined for a metamodel; run more replications, or the direct method"
        return
    shares = result.importance.shapley or {}
    yield f"{kpi}: {result.mean:.5g}"
    largest_first = sorted(shares, key=lambda name: -shares[name])
    rows = [
        (f"{level * 100:g}% confidence interval", _span(result.confidence_interval)),
        ("CI+, as published", _span(result.metamodel.ci_plus)),
        ("CI0, without the simulation's error", _span(result.metamodel.ci_zero)),
        ("variance from the submodels", f"{result.metamodel.model_variance:.3g}"),
        *((f"  {name}", f"{shares[name]:.1%} of all") for name in largest_first if name != NOISE),
        ("variance from the simulation", f"{result.metamodel.simulation_variance:.3g}"),
    ]
    yield _table((), rows)
    if shares and (largest := largest_first[0]):
        mend = "run more replications" if largest == NOISE else f"collect more observations of {largest}"
        yield f"  To narrow the interval, {mend}."


def ranking_lines(kpi: str, ranking: Ranking, level: float) -> Iterator[RenderableType]:
    yield f"{kpi}: the data at hand give {ranking.truth:.5g}"
    rows = [
        (
            name,
            f"{each.input_variance:.3g} ± {each.input_variance_error:.2g}",
            f"{each.actual_variance:.3g}",
            f"{each.coverage:.0%} ± {each.coverage_error:.0%}",
            f"{each.width:.3g}",
            f"{each.bias:+.2g} ± {each.bias_error:.2g}",
        )
        for name, each in ranking.strategies.items()
    ]
    yield _table(["strategy", "input variance", "actual variance", "coverage", "width", "bias"], rows)
    if ranking.best is None:
        yield f"  No strategy holds the level of {level * 100:g}%. Collect more, or fit another kind."
    else:
        yield f"  Least input variance among those that hold the level of {level * 100:g}%: {ranking.best}"


def assessment_lines(found: Assessment) -> Iterator[RenderableType]:
    def row(label: str, each: Scored) -> list[str]:
        test = "" if each.p_value is None else f"{each.p_value:.3f}{' differs' if each.differs else ''}"
        values = (f"{value:.4g}" for value in each.parameters.values())
        return [label, *values, f"{each.mean:.3f}", f"{each.deviation:.3f}", test]

    corners = sorted(found.corners, key=lambda each: -each.mean)
    yield f"The predictor's {found.score}, with each parameter a standard error from its estimate"
    points = [("estimate", found.estimate), ("--at", found.at), *(("corner", each) for each in corners)]
    headings = ["", *found.estimate.parameters, found.score, "deviation", "p"]
    yield _table(headings, (row(label, each) for label, each in points if each))
    yield f"Change for a rise of one standard error, each ± {found.effect_error:.2g}"
    yield _table((), [(name, f"{effect:+.4f}") for name, effect in found.effects.items()][:_EFFECTS_SHOWN])
    if changed := sum(each.differs for each in corners):
        yield (
            f"The score differs at {changed} of {len(corners)} corners. On the real system it may be "
            f"{corners[-1].mean:.3f} to {corners[0].mean:.3f}, or beyond; more data would narrow that."
        )
    else:
        yield f"No corner of the {len(corners)} differs by more than the simulation's noise."
