"""What a backtest keeps of its outlooks, and their scores by lead and for the day."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from twin.backtests.scores import Score, ScoredEpochs
from twin.core.arrays import Floats, Ints
from twin.core.clock import DAY, time_of_day
from twin.core.results import Lead, Result, Step
from twin.settings.outlook import MOST_EPOCHS
from twin.settings.twins import SLACK, TwinSettings


def telling_leads(settings: TwinSettings) -> list[int]:
    """Choose the few leads that stand for all: 1, 2, 4, 8 and so on, and the last of a set number."""
    epochs = settings.outlook.epochs
    most = MOST_EPOCHS if epochs == "day" else epochs
    return sorted({2**power for power in range(most.bit_length())} | ({most} if epochs != "day" else set()))


def thinned(result: Result, aheads: Collection[int] = ()) -> Result:
    """Keep of the outlook only the forecasts so many epochs ahead, and of the staff plan its first epoch."""

    def kept(outlook: Sequence[Lead]) -> tuple[Lead, ...]:
        return tuple(
            Lead(each.ahead, each.start, None, each.median, None, *intervals)
            for each in outlook
            if each.ahead in aheads
            and all(intervals := (each.prediction_interval, each.plain_prediction_interval))
        )

    return replace(
        result,
        kpis={kpi: replace(each, outlook=kept(each.outlook)) for kpi, each in result.kpis.items()},
        staff=result.staff and replace(result.staff, plan=result.staff.plan[:1], gaps=()),
    )


def is_noon(time: float, settings: TwinSettings) -> bool:
    """Tell whether a snapshot is the first of its afternoon."""
    return 0 <= time_of_day(time + SLACK * settings.epoch, settings.zone) - DAY / 2 < settings.epoch


@dataclass(frozen=True)
class OutlookScore:
    """The scores, on the same epochs, of the forecasts so many `ahead`; or for None, of noon's for the day.

    A plain interval has no median of its own, so its `median_error` is the published one's.
    """

    ahead: int | None
    published: Score
    plain: Score
    baseline: Score | None


def nearest(times: Floats, wanted: Floats, settings: TwinSettings) -> Ints:
    """Find the place of each wanted time among the sorted `times`, or -1 where none is within the slack."""
    if not len(times):
        return np.full(len(wanted), -1)
    places = np.searchsorted((times[:-1] + times[1:]) / 2, wanted)
    return np.where(abs(times[places] - wanted) <= SLACK * settings.epoch, places, -1)


def lead_scores(
    steps: Sequence[Step], kpi: str, record: ScoredEpochs, settings: TwinSettings
) -> Iterator[OutlookScore]:
    """Score each lead that the steps have kept, on those epochs of `record` that count."""
    rows = [
        (lead.ahead, lead.start, lead.median, *lead.prediction_interval, *lead.plain_prediction_interval)
        for step in steps
        if step.result
        for lead in step.result.kpis[kpi].outlook
        if lead.prediction_interval and lead.plain_prediction_interval
    ]
    table = np.array(rows, float).reshape(-1, 7)
    aheads, starts, forecasts = table[:, 0], table[:, 1], table[:, 2:]
    places = nearest(record.times, starts + settings.epoch, settings)
    counts = np.append(record.compared, False)[places]
    for ahead in np.unique(aheads[counts]).tolist():
        chosen = counts & (aheads == ahead)
        baseline, observed = record.baseline[places[chosen]], record.observed[places[chosen]]
        yield from _scored(int(ahead), forecasts[chosen], observed, baseline, settings.level)


def day_scores(
    steps: Sequence[Step], kpi: str, days: Mapping[tuple[str, float], float], settings: TwinSettings
) -> Iterator[OutlookScore]:
    """Score the forecasts of the whole day that were made at noon, if any such day has ended."""
    rows = {
        end: (days[kpi, end], day.median, *day.prediction_interval, *day.plain_prediction_interval)
        for step in reversed(steps)
        if step.result and (day := step.result.kpis[kpi].day) and is_noon(step.time, settings)
        if day.prediction_interval and day.plain_prediction_interval
        if (kpi, end := settings.day_of(step.time)) in days
    }
    table = np.array(list(rows.values()), float).reshape(-1, 6)
    return _scored(None, table[:, 1:], table[:, 0], None, settings.level)


def _scored(
    ahead: int | None, forecasts: Floats, observed: Floats, baseline: Floats | None, level: float
) -> Iterator[OutlookScore]:
    median, lower, upper, plain_lower, plain_upper = forecasts.T
    published = Score.of(np.column_stack([lower, median, upper]), observed, level)
    plain = Score.of(np.column_stack([plain_lower, median, plain_upper]), observed, level)
    usual = None if baseline is None or np.isnan(baseline).any() else Score.of(baseline, observed, level)
    if published and plain:
        yield OutlookScore(ahead, published, plain, usual)
