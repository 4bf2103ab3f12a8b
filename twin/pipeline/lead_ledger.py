"""Analyse one KPI's outlook and its forecast of the day, and score both against what was observed."""

import math
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from twin.analysis import leads
from twin.analysis.days import DayRecord, moved_to
from twin.analysis.intervals import prediction_quantiles
from twin.analysis.recalibration import Scale
from twin.analysis.reshaping import expected_value
from twin.analysis.usual import Samples, SlotHistory
from twin.core.arrays import Floats, Ints
from twin.core.results import Attainment, Coverage, Day, Interval, KpiResult, Lead
from twin.core.snapshot import Snapshot
from twin.decisions.targets import Correction, attainment, corrected, observed_chance
from twin.experiments.outlook import Paths, weighted_average
from twin.models.blueprint import Blueprint
from twin.numerics.streams import generator
from twin.pipeline.ledger import COVERAGE_EPOCHS, SHORTEST_SLOT, covers_too_seldom
from twin.pipeline.today import Today
from twin.settings.twins import SLACK, Limit

# Beyond this lead only every second forecast is scored, beyond twice this every third, and so on. They
# overlap nearly whole, and keeping all would cost the square of the outlook's length.
_ALL_SCORED = 50
# An open forecast is a row of `leads.propose`, and then these.
_START, _LOWER, _UPPER = range(leads.COLUMNS, _COLUMNS := leads.COLUMNS + 3)


@dataclass
class LeadMemory:
    """What a lead ledger stores. `covered` has, by lead, a 1 or a 0 for each of its last outcomes."""

    records: list[leads.LeadRecord] = field(default_factory=list)
    covered: list[str] = field(default_factory=list)
    open: Floats = field(default_factory=lambda: np.empty((0, _COLUMNS)))
    opened: float = -math.inf
    history: SlotHistory = field(default_factory=SlotHistory)
    lately: leads.Lately = field(default_factory=leads.Lately)
    days: DayRecord = field(default_factory=DayRecord)


def coming_epoch(result: KpiResult, start: float) -> Lead:
    """Return the outlook's first entry, which is the forecast of the coming epoch as it is published."""
    intervals = result.confidence_interval, result.prediction_interval, result.plain_prediction_interval
    return Lead(1, start, result.mean, result.median, *intervals, result.coverage, expected=result.expected)


class LeadLedger:
    """One KPI beyond the coming epoch: each lead's record, and the day's."""

    def __init__(self, kpi: str, blueprint: Blueprint, memory: LeadMemory, today: Today) -> None:
        self.kpi, self._memory, self.today = kpi, memory, today
        self._blueprint, self._settings = blueprint, blueprint.settings
        self._range = blueprint.model.kpi_range(kpi)
        self._scale = Scale(self._range.lower, self._range.upper)

    def score(self, snapshot: Snapshot, *, late: bool, excluded: bool) -> None:
        """Add the epoch that ended to its day, and score every forecast that was made for it."""
        settings, today, days = self._settings, self.today, self._memory.days
        start = snapshot.time - settings.epoch
        if not late and settings.day_of(start) > today.day:
            self._close_day(seen_to_its_end=False)
        elif not late and today.time is not None and start - today.time > SLACK * settings.epoch:
            days.forget_today()  # Those forecasts counted on epochs that were then not seen.
        today.add(self.kpi, snapshot, self._blueprint)
        if late:
            return
        if not excluded and self.kpi in snapshot.kpis:
            self._score_leads(start, snapshot.kpis[self.kpi])
        if settings.day_of(snapshot.time) > today.day:
            self._close_day(seen_to_its_end=True)
            today.turn_to(settings.day_of(snapshot.time))
        self._memory.open = self._memory.open[self._memory.open[:, _START] > start + SLACK * settings.epoch]

    def _close_day(self, *, seen_to_its_end: bool) -> None:
        if (value := self.today.so_far.mean) is not None:
            outcome = float(self._scale.transform(np.array(value)))
            self._memory.days.close(outcome, seen_to_its_end=seen_to_its_end)
        self._memory.days.forget_today()

    def _score_leads(self, start: float, value: float) -> None:
        memory, settings = self._memory, self._settings
        outcome, *ends = self._scale.transform(
            np.array([value, self._range.lower, self._range.upper])
        ).tolist()
        slots, days = self._slots(np.array([start]))
        usual, simulated = float(memory.history.usual(slots, days, settings.level).around.mean[0]), math.nan
        for forecast in memory.open[abs(memory.open[:, _START] - start) <= SLACK * settings.epoch]:
            index = int(forecast[leads.LEAD]) - 1
            memory.records[index].learn(forecast, outcome, settings.level, np.array(ends))
            held = forecast[_LOWER] <= value <= forecast[_UPPER]
            memory.covered[index] = (memory.covered[index] + str(int(held)))[-COVERAGE_EPOCHS:]
            simulated = simulated if index else forecast[leads.MEAN]
        memory.lately.add(start / settings.epoch + 1, outcome - usual, outcome - simulated)
        memory.history.add(int(slots[0]), int(days[0]), outcome)

    def _slots(self, starts: Floats) -> tuple[Ints, Ints]:
        """Return the slot of the day and the day's ordinal of each epoch, by the local clock."""
        epoch = self._settings.epoch
        clocks = [
            datetime.fromtimestamp(each + SLACK * epoch, self._settings.zone) for each in starts.tolist()
        ]
        seconds = np.array([3600 * each.hour + 60 * each.minute for each in clocks])
        return (seconds // max(epoch, SHORTEST_SLOT)).astype(np.int64), np.array(
            [each.toordinal() for each in clocks]
        )

    def analyse(self, paths: Paths, result: KpiResult) -> tuple[KpiResult, Attainment | None]:
        """Add the outlook and the day to a KPI's result. Also returns the chance of its daily target."""
        time, values = paths.setup.snapshot.time, paths.values(self.kpi)
        fresh = time - self._memory.opened >= (1 - SLACK) * self._settings.epoch
        outlook = [coming_epoch(result, time), *self._later_epochs(paths, values, keep=fresh)]
        values = self._as_published(outlook, values, paths.outputs.key)
        if limit := self._settings.limits.get(self.kpi):
            outlook = [_with_limit(*each, limit) for each in zip(outlook, values.T, strict=True)]
        self.today.expected = float(paths.weights(self.kpi)[:, 0].mean()) or self.today.expected
        day, target = self._day(paths, values, keep=fresh)
        return replace(result, outlook=outlook, day=day), target

    def _later_epochs(self, paths: Paths, values: Floats, *, keep: bool) -> list[Lead]:
        settings, is_open = self._settings, paths.is_open(self.kpi)
        plain = Samples.of(values.T, settings.level).quantiles
        forecasts = self._propose(paths, values)
        wrong, mended = leads.chosen(self._memory.records[: len(forecasts)], forecasts)
        published = np.where(
            (wrong & settings.analysis.recalibrate)[:, None], self._scale.invert(mended), plain
        )
        if keep:
            time, aheads = paths.setup.snapshot.time, np.arange(len(forecasts))
            scored = is_open & (round(time / settings.epoch) % (aheads // _ALL_SCORED + 1) == 0)
            rows = np.column_stack([forecasts, paths.starts, published[:, ::2]])[scored]
            self._memory.open, self._memory.opened = np.vstack([self._memory.open, rows]), time
        later = []
        for epoch, start in enumerate(paths.starts.tolist()[1:], 1):
            lead = Lead(epoch + 1, start, coverage=self._coverage(self._memory.covered[epoch], epoch + 1))
            if is_open[epoch]:
                simulated, own = paths.expected(self.kpi, epoch), values[:, epoch]
                mean, quantiles = simulated.spread.mean, (plain[epoch], published[epoch])
                lead = replace(
                    lead,
                    mean=mean,
                    median=float(published[epoch, 1]),
                    confidence_interval=simulated.interval(settings.level),
                    prediction_interval=_interval(published[epoch]),
                    plain_prediction_interval=_interval(plain[epoch]),
                    expected=expected_value(
                        own[~np.isnan(own)], mean, *quantiles, settings.level, self._scale
                    ),
                )
            later.append(lead)
        return later

    def _propose(self, paths: Paths, values: Floats) -> Floats:
        memory, settings, snapshot = self._memory, self._settings, paths.setup.snapshot
        for _ in range(len(memory.records), len(paths.starts)):
            memory.records.append(leads.LeadRecord())
            memory.covered.append("")
        slots, days = self._slots(paths.starts)
        return leads.propose(
            memory.records[: len(slots)],
            slots,
            Samples.of(self._scale.transform(values.T), settings.level),
            memory.history.usual(slots, days, settings.level),
            memory.lately.at(snapshot.time / settings.epoch),
            sum(getattr(self._blueprint.model, "congestion", lambda _: ())(snapshot.state)),
            settings.level,
        )

    def _coverage(self, covered: str, stride: int) -> Coverage | None:
        """Report how often an interval held. Forecasts that do not overlap tell if that is too seldom."""
        if not covered:
            return None
        apart = covered[::-stride]
        too_low = covers_too_seldom(apart.count("1"), len(apart), self._settings)
        return Coverage(round(covered.count("1") / len(covered), 4), len(covered), too_low)

    def _as_published(self, outlook: list[Lead], values: Floats, key: int) -> Floats:
        """Move the replications of each epoch that was recalibrated to its published quantiles."""
        quantiles = {
            epoch: (each.prediction_interval[0], each.median, each.prediction_interval[1])
            for epoch, each in enumerate(outlook)
            if each.prediction_interval and each.prediction_interval != each.plain_prediction_interval
        }
        if not quantiles:
            return values
        wanted, moved = self._scale.transform(np.array([*quantiles.values()], float)), values.copy()
        own = moved_to(wanted, values[:, [*quantiles]], self._settings.level, generator(key, "day"))
        moved[:, [*quantiles]] = self._scale.invert(own)
        return moved

    def _day(self, paths: Paths, values: Floats, *, keep: bool) -> tuple[Day | None, Attainment | None]:
        settings, record, so_far = self._settings, self._memory.days, self.today.so_far
        if (left := settings.epochs_left_today(paths.setup.snapshot.time)) > len(paths.starts):
            return None, None
        weights = paths.weights(self.kpi)[:, :left]
        plain, joined = (
            weighted_average(each[:, :left], weights, so_far) for each in (paths.values(self.kpi), values)
        )
        coverage = self._coverage("".join(str(int(each)) for each in record.covered), 1)
        if not (defined := ~np.isnan(plain)).any():
            return Day(None, None, None, None, None, coverage), None
        plain, joined = plain[defined], joined[defined]
        own = published = prediction_quantiles(plain, settings.level)
        before = self._scale.transform(prediction_quantiles(joined, settings.level))
        if settings.analysis.recalibrate:
            published = self._scale.invert(record.corrected(before, settings.level))
        if keep:
            to_come = float(weights.sum(axis=1).mean())
            record.note(to_come / (to_come + so_far.weight), before, self._scale.transform(published))
        day = Day(
            so_far.mean, so_far.since, float(published[1]), _interval(published), _interval(own), coverage
        )
        if (target := settings.daily_targets.get(self.kpi)) is None:
            return day, None
        final = corrected(Correction.of(day, joined, settings.level), joined, self._range)
        return day, attainment(
            target, observed_chance(target, final), corrected=_interval(published) != _interval(own)
        )


def _interval(quantiles: Floats) -> Interval:
    return float(quantiles[0]), float(quantiles[-1])


def _with_limit(lead: Lead, values: Floats, limit: Limit) -> Lead:
    if lead.prediction_interval is None:
        return lead
    lower, upper = (
        -math.inf if limit.lower is None else limit.lower,
        math.inf if limit.upper is None else limit.upper,
    )
    return replace(lead, beyond_limit=round(float(((values < lower) | (values > upper)).mean()), 4))
