"""Recalibrate the outlook: correct the forecast at each lead by that lead's own record of outcomes.

All values are on the KPI's transformed scale. A lead's centre is a ridge regression of the outcome on the
simulation, on what is usual in that slot and on how the last epochs went. Its width is a second regression,
of the errors' size, and three slow offsets hold the rates of misses (Gibbs and Candès, 2021). Both rest on
fading sums, so a lead remembers a few hundred numbers however long it has run. Both are shrunk towards the
simulation, so what the record has never seen, such as a first shortage, is forecast as simulated.

As in the coming epoch, the simulation's own quantiles stand until the record proves them wrong. From then
on the mended ones are used, or the slot's history alone where that has clearly done better.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from twin.analysis.recalibration import TrackRecord, pinball_loss
from twin.analysis.usual import Samples, Usual
from twin.core.arrays import Flags, Floats, Ints

# These six were chosen on January and February of two real centres, where values of half or twice the size
# moved the mean interval score by about 1%. The ridges are in units of the KPI's variance.
_KEPT = 1 - 1 / 1000
_CENTRE_RIDGE, _WIDTH_RIDGE = 20.0, 10.0
_OFFSET_STEP = 0.04
_OWN_SKEW = 0.3  # how much of the simulation's and the slot's skewness is taken over
_FAR_FROM_USUAL = 2.0  # standard deviations of the KPI, at which an outcome counts half
_FIRST_STEPS = 3.0  # an offset's step is at least this over the number of outcomes, plus 20
_LEAST_OUTCOMES = 15
# A narrower interval wins on each outcome until it misses, so no record is proof before a few misses are due.
_LEAST_PROOF = 60
_PROOF = 1.5  # standard errors, by which the slot's history must be ahead, lest chance decide
_LEAST_USUAL = 6  # values, in which the slot's own count twice
_LEAST_WIDTH = 0.1  # of the KPI's standard deviation
_FARTHEST = 6.0  # an error counts for at most so many widths
_MEAN_SIZE = math.sqrt(2 / math.pi)  # of a standard normal value
# The weights of the newest epoch in the fast and the slow running means, and in a slot's own.
_NEWEST, _OF_SLOT = np.array([1.0, 0.22, 0.03]), 0.1
# Over so many epochs of silence, each of those running means stops saying anything of the next.
_RECENCY = np.array([2.0, 6.0, np.inf])
_OF_CENTRE, _OF_WIDTH = 13, 3
# The columns of a forecast. Each of the last three holds a lower, a median and an upper quantile.
LEAD, SLOT, MEAN, _GAP, _CENTRE, _DEVIATION, _WIDTH = range(7)
_CENTRE_INPUTS = slice(7, 7 + _OF_CENTRE)
_WIDTH_INPUTS = slice(_CENTRE_INPUTS.stop, _CENTRE_INPUTS.stop + _OF_WIDTH)
PLAIN, _MENDED, _USUAL = (slice(_WIDTH_INPUTS.stop + 3 * n, _WIDTH_INPUTS.stop + 3 * n + 3) for n in range(3))
COLUMNS = _USUAL.stop


@dataclass
class Lately:
    """The last outcome and two running means, as departures from the `usual` and from the `simulated`."""

    time: float = -math.inf  # in epochs
    usual: Floats = field(default_factory=lambda: np.zeros(3))
    simulated: Floats = field(default_factory=lambda: np.zeros(3))

    def add(self, time: float, from_usual: float, from_simulated: float) -> None:
        """Take in an outcome. A departure is NaN where there was nothing to depart from."""
        usual, simulated = np.split(self.at(time - 1), 2)
        self.usual = usual + np.nan_to_num(_NEWEST * (from_usual - usual))
        self.simulated = simulated + np.nan_to_num(_NEWEST * (from_simulated - simulated))
        self.time = time

    def at(self, time: float) -> Floats:
        kept = np.exp(-min(max(time - self.time, 0.0), 1e9) / _RECENCY)
        return np.concatenate([kept * self.usual, kept * self.simulated])


@dataclass
class LeadRecord:
    """One lead's record. `centre` and `width` hold each regression's sums: X'X, with X'y as a last column."""

    outcomes: int = 0
    centre: Floats = field(default_factory=lambda: np.zeros((_OF_CENTRE, _OF_CENTRE + 1)))
    width: Floats = field(default_factory=lambda: np.zeros((_OF_WIDTH, _OF_WIDTH + 1)))
    offsets: Floats = field(default_factory=lambda: np.zeros(3))
    slot_errors: dict[int, float] = field(default_factory=dict)
    gain_over_usual: float = 0.0
    gain_squares: float = 0.0
    trial: TrackRecord = field(default_factory=TrackRecord)

    def learn(self, forecast: Floats, outcome: float, level: float, ends: Floats) -> None:
        """Learn from the outcome of a row of `propose`. `ends` are those of the scale."""
        chances = np.array([(1 - level) / 2, 0.5, (1 + level) / 2])
        plain, mended, usual = (np.clip(forecast[each], *ends) for each in (PLAIN, _MENDED, _USUAL))
        below = np.array([outcome < mended[0], *(outcome <= mended[1:])])
        step = max(_OFFSET_STEP, _FIRST_STEPS / (self.outcomes + 20))
        self.offsets = np.clip(self.offsets + step * (chances - below), -_FARTHEST, _FARTHEST)
        reach = _FARTHEST * max(forecast[_WIDTH], abs(forecast[_CENTRE] - forecast[MEAN]))
        held = float(np.clip(outcome, forecast[_CENTRE] - reach, forecast[_CENTRE] + reach))
        loss = pinball_loss(mended, held, chances)
        self.trial.add(pinball_loss(plain, held, chances) - loss, plain, outcome, level)
        if not np.isnan(usual).any():
            gain = pinball_loss(usual, held, chances) - loss
            self.gain_over_usual = _KEPT * self.gain_over_usual + gain
            self.gain_squares = _KEPT**2 * self.gain_squares + gain**2
        # A simulation far from the usual errs by more, and one wild day must not set the slopes for months.
        weight = 1 / (1 + (forecast[_GAP] / _FAR_FROM_USUAL) ** 2)
        self.centre = _with_row(self.centre, forecast[_CENTRE_INPUTS], held - forecast[MEAN], weight)
        size = abs(held - forecast[_CENTRE]) / _MEAN_SIZE
        self.width = _with_row(self.width, forecast[_WIDTH_INPUTS], size - forecast[_DEVIATION], weight)
        error = self.slot_errors.get(slot := int(forecast[SLOT]), 0.0)
        self.slot_errors[slot] = error + _OF_SLOT * (held - forecast[MEAN] - error)
        self.outcomes += 1


def _with_row(sums: Floats, inputs: Floats, target: float, weight: float) -> Floats:
    return _KEPT * sums + weight * np.outer(inputs, np.append(inputs, target))


def _predicted(sums: Floats, inputs: Floats, ridge: float) -> Floats:
    """Solve each lead's ridge regression, and apply it to that lead's inputs."""
    weights = np.linalg.solve(sums[:, :, :-1] + ridge * np.eye(inputs.shape[1]), sums[:, :, -1:])
    return (inputs * weights[:, :, 0]).sum(axis=1)


def propose(
    records: list[LeadRecord],
    slots: Ints,
    simulated: Samples,
    usual: Usual,
    lately: Floats,
    congestion: float,
    level: float,
) -> Floats:
    """Make a forecast, a row of COLUMNS, for each of `records`."""
    normal, size = special.ndtri([(1 - level) / 2, 0.5, (1 + level) / 2]), len(records)
    unit = max(usual.deviation, float(np.nan_to_num(simulated.deviation).mean()), 1e-9)
    # A slot with no history yet is taken to be as simulated.
    known = usual.around.count >= _LEAST_USUAL
    mean = np.where(known, usual.around.mean, simulated.mean)
    quantiles = np.where(known[:, None], usual.around.quantiles, simulated.quantiles)
    widths = np.column_stack([simulated.deviation, (quantiles[:, 2] - quantiles[:, 0]) / np.ptp(normal)])

    rows = np.empty((size, COLUMNS))
    rows[:, LEAD], rows[:, SLOT], rows[:, MEAN] = np.arange(1, size + 1), slots, simulated.mean
    errors = [each.slot_errors.get(slot, 0.0) for each, slot in zip(records, slots.tolist(), strict=True)]
    rows[:, _CENTRE_INPUTS] = np.column_stack(
        [
            np.tile([3 * unit, congestion * unit / 2, *lately], (size, 1)),
            simulated.mean - mean,
            (mean - usual.mean) * known,
            usual.own * known,
            usual.weekday * known,
            errors,
        ]
    )
    rows[:, _GAP] = (simulated.mean - mean) / unit
    rows[:, _WIDTH_INPUTS] = np.column_stack([np.full(size, unit), widths])
    rows[:, _DEVIATION] = simulated.deviation
    centres, spreads = (np.array([getattr(each, key) for each in records]) for key in ("centre", "width"))
    shift = _predicted(centres, rows[:, _CENTRE_INPUTS], _CENTRE_RIDGE * unit**2)
    wider = _predicted(spreads, rows[:, _WIDTH_INPUTS], _WIDTH_RIDGE * unit**2)
    rows[:, _CENTRE] = rows[:, MEAN] + shift
    rows[:, _WIDTH] = np.maximum(rows[:, _DEVIATION] + wider, _LEAST_WIDTH * unit)

    departures = simulated.quantiles - simulated.mean[:, None], quantiles - mean[:, None]
    shapes = [
        np.divide(each, width[:, None], out=np.tile(normal, (size, 1)), where=width[:, None] > 1e-9 * unit)
        for each, width in zip(departures, widths.T, strict=True)
    ]
    scores = normal + _OWN_SKEW * (np.mean(shapes, axis=0) - normal) + [each.offsets for each in records]
    rows[:, PLAIN] = simulated.quantiles
    rows[:, _MENDED] = np.sort(rows[:, _CENTRE, None] + rows[:, _WIDTH, None] * scores, axis=1)
    # With fewer values than this, even their whole range would not hold the level.
    rows[:, _USUAL] = np.where((usual.around.count >= 3 / (1 - level))[:, None], quantiles, np.nan)
    return rows


def chosen(records: list[LeadRecord], forecasts: Floats) -> tuple[Flags, Floats]:
    """Tell at which leads the simulation's quantiles give way, and to which.

    A simulation that is proven wrong at one lead is taken to be wrong further on, where outcomes are fewer.
    """
    proven = np.maximum.accumulate([each.trial.proven and each.outcomes >= _LEAST_PROOF for each in records])
    ready = np.array([each.outcomes >= _LEAST_OUTCOMES for each in records])
    behind = np.array([each.gain_over_usual < -_PROOF * each.gain_squares**0.5 for each in records])
    usual = ~np.isnan(forecasts[:, _USUAL]).any(axis=1) & (behind | ~ready)
    return proven & (ready | usual), np.where(usual[:, None], forecasts[:, _USUAL], forecasts[:, _MENDED])
