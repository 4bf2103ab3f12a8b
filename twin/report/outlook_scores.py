"""A backtest's scores by lead and for the day, as a table and a chart."""

from collections.abc import Callable, Iterator, Sequence

from twin.backtests.outlook import OutlookScore, day_scores, lead_scores
from twin.backtests.run import Backtest
from twin.backtests.scores import Score, ScoredEpochs
from twin.core.wording import UNKNOWN, KpiFormat, span
from twin.report.charts import Chart, column


def outlook_scores(backtest: Backtest, kpi: str, record: ScoredEpochs) -> list[OutlookScore]:
    """Score a KPI by lead, and then for the day. There are no scores with the outlook off."""
    steps, settings = backtest.steps, backtest.blueprint.settings
    if not settings.outlook.is_on:
        return []
    return [*lead_scores(steps, kpi, record, settings), *day_scores(steps, kpi, backtest.days, settings)]


def score_rows(
    scores: Sequence[OutlookScore], epoch: float, shown: Callable[[float], str]
) -> Iterator[list[str]]:
    """Yield the lead, the count, and the published, plain and baseline's coverages and interval scores."""
    for each in scores:
        three = each.published, each.plain, each.baseline
        yield [
            "day, at noon" if each.ahead is None else f"{each.ahead} ({span(each.ahead * epoch)})",
            f"{each.published.epochs:,}",
            *(f"{score.coverage:.1%}" if score else UNKNOWN for score in three),
            *(shown(score.interval_score) if score else UNKNOWN for score in three),
        ]


def score_chart(scores: Sequence[OutlookScore], epoch: float, display: KpiFormat) -> Chart | None:
    if not (leads := {each.ahead: each for each in scores if each.ahead}):
        return None

    def line(chosen: list[Score | None]) -> list[float | None]:
        return column((each.interval_score if each else None for each in chosen), display.scale)

    return {
        "kind": "leads",
        "ahead": [span(ahead * epoch) for ahead in leads],
        "unit": display.difference_unit,
        **{
            name: line([getattr(each, name) for each in leads.values()])
            for name in ("published", "plain", "baseline")
        },
    }
