"""Recalibration: correct ("mend") the prediction quantiles by the twin's own record of outcomes.

A real system differs from any model of it. So each of the three quantiles has a rolling quantile
regression of the outcome on what the simulation said, on how the last epochs turned out, and on what
is usual at that time of day. A slow offset holds its rate of misses at the stated one (Gibbs and Candès,
2021). The mended quantiles are always made and scored, but are used only while the record proves the
simulation's own to be wrong: a twin that is right keeps its own.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from twin.analysis import summaries
from twin.core.arrays import Floats
from twin.numerics.compiled import kernel

_ROWS = 1000
_LEAST_ROWS = 30
_RIDGE = 5.0
_OFFSET_STEP = 0.03
# The weight of the newest epoch in the running means.
_FAST, _SLOW, _OF_RESIDUALS, _OF_SLOT = 0.25, 0.03, 0.15, 0.15
# The epochs over which the last outcome stops saying anything of the next.
_RECENCY = 2.0
# The columns of a row: the simulation's quantiles and mean, what `_Lags.features` gives, and the outcome.
_LOWER, _MEDIAN, _UPPER, _MEAN, _LAST, _FAST_MEAN, _SLOW_MEAN, _USUAL = range(8)
_QUANTILES, _FIRST_RESIDUAL, _OUTCOME = slice(_MEAN), 8, -1
# A model may add numbers of its own on the state, with no unit. They stand before the outcome.
_FIRST_OF_STATE = 11
_COLUMNS, _REGRESSORS = 12, 10
_LEVELS = (_MEAN, _LAST, _FAST_MEAN, _USUAL)
_SLOW_REGRESSOR = 2 + len(_LEVELS)
# The proof that the simulation's quantiles are wrong, in standard deviations over a fading record.
_KEPT = 1 - 1 / 300
_PROOF_BY_SCORE, _PROOF_BY_MISSES = 2.5, 3.3


@dataclass(frozen=True)
class Scale:
    """A KPI's possible range, and the transformation that evens out the spread near its ends."""

    lower: float
    upper: float

    def transform(self, values: Floats) -> Floats:
        values = np.asarray(values).clip(self.lower, self.upper)
        if math.isinf(self.lower):
            return values if math.isinf(self.upper) else -np.sqrt(self.upper - values)
        if math.isinf(self.upper):
            return np.sqrt(values - self.lower)
        return np.arcsin(np.sqrt((values - self.lower) / max(self.upper - self.lower, 1e-300)))

    def invert(self, values: Floats) -> Floats:
        if math.isinf(self.lower):
            return values if math.isinf(self.upper) else self.upper - np.minimum(values, 0) ** 2
        if math.isinf(self.upper):
            return self.lower + np.maximum(values, 0) ** 2
        shares = np.sin(np.clip(values, 0, np.pi / 2)) ** 2
        return np.minimum(self.lower + (self.upper - self.lower) * shares, self.upper)


@dataclass(frozen=True)
class Proposal:
    """One epoch's lower, median and upper quantiles: the simulation's, the mended, and those to publish.

    `time` is in epochs. `features` is a row for the regressions, and `slot` the time of day.
    """

    plain: Floats
    mended: Floats
    quantiles: Floats
    time: float
    slot: int
    features: Floats


@dataclass
class _Lags:
    """Running means on the transformed scale. `time` is that of the last forecast that had an outcome.

    `slots` holds the outcome and the residual by time of day.
    """

    time: float = -math.inf
    last: float = 0.0
    fast: float = 0.0
    slow: float = 0.0
    residual: float = 0.0
    residuals: float = 0.0
    slots: dict[int, tuple[float, float]] = field(default_factory=dict)

    def features(self, time: float, slot: int) -> list[float]:
        usual, usual_residual = self.slots.get(slot, (self.slow, self.residuals))
        recent = math.exp(-max(time - self.time - 1, 0) / _RECENCY)
        last, fast = (usual + recent * (each - usual) for each in (self.last, self.fast))
        return [last, fast, self.slow, usual, recent * self.residual, self.residuals, usual_residual]

    def add(self, time: float, slot: int, outcome: float, residual: float) -> None:
        if self.time == -math.inf:
            self.fast = self.slow = outcome
        usual, usual_residual = self.slots.get(slot, (self.slow, self.residuals))
        usual += _OF_SLOT * (outcome - usual)
        self.slots[slot] = usual, usual_residual + _OF_SLOT * (residual - usual_residual)
        self.time, self.last, self.residual = time, outcome, residual
        self.fast += _FAST * (outcome - self.fast)
        self.slow += _SLOW * (outcome - self.slow)
        self.residuals += _OF_RESIDUALS * (residual - self.residuals)


@dataclass
class TrackRecord:
    """Fading sums that weigh the simulation's quantiles against the mended ones and against their level."""

    gain: float = 0.0
    gain_squares: float = 0.0
    weight: float = 0.0
    weight_squares: float = 0.0
    outside: float = 0.0
    not_inside: float = 0.0
    proven: bool = False

    def add(self, gain: float, plain: Floats, observed: float, level: float) -> None:
        self.gain, self.gain_squares = _KEPT * self.gain + gain, _KEPT**2 * self.gain_squares + gain**2
        self.weight, self.weight_squares = _KEPT * self.weight + 1, _KEPT**2 * self.weight_squares + 1
        self.outside = _KEPT * self.outside + (not plain[_LOWER] <= observed <= plain[_UPPER])
        self.not_inside = _KEPT * self.not_inside + (not plain[_LOWER] < observed < plain[_UPPER])
        by_score = self.gain / math.sqrt(self.gain_squares + 1e-300)
        # A value on an end (no wait at all) counts whichever way favours the simulation.
        too_many = self._deviance_root(self.outside, level)
        by_misses = max(too_many, -self._deviance_root(self.not_inside, level))
        if by_score > _PROOF_BY_SCORE or by_misses > _PROOF_BY_MISSES:
            self.proven = True
        elif by_score < 0 and by_misses < 1:
            self.proven = False

    def _deviance_root(self, misses: float, level: float) -> float:
        """Return the signed root of the binomial deviance of so many misses."""
        share, epochs = min(misses / self.weight, 1.0), self.weight**2 / self.weight_squares
        deviance = 2 * epochs * (special.rel_entr(share, 1 - level) + special.rel_entr(1 - share, level))
        return math.copysign(math.sqrt(max(deviance, 0)), share - (1 - level))


@dataclass
class Recalibration:
    """One KPI's quantile regressions. `rows` holds past features, then the outcome, all transformed."""

    rows: Floats = field(default_factory=lambda: np.empty((0, _COLUMNS)))
    weights: Floats = field(default_factory=lambda: np.zeros((3, _REGRESSORS)))
    offsets: Floats = field(default_factory=lambda: np.zeros(3))
    lags: _Lags = field(default_factory=_Lags)
    trial: TrackRecord = field(default_factory=TrackRecord)

    def propose(
        self, plain: Floats, mean: float, time: float, slot: int, scale: Scale, of_state: Sequence[float] = ()
    ) -> Proposal:
        simulated = scale.transform(np.append(plain, mean))
        lags = self.lags if len(self.rows) else _Lags(slow=float(simulated[_MEDIAN]))
        features = np.array([*simulated, *lags.features(time, slot), *of_state])
        mended = plain
        if len(self.rows) >= _LEAST_ROWS:
            shifts = (_regressors(features[None], len(features)) @ self.weights[:, :, None]).ravel()
            mended = np.sort(scale.invert(features[_QUANTILES] + shifts + self.offsets))
        return Proposal(plain, mended, mended if self.trial.proven else plain, time, slot, features)

    def learn(self, proposal: Proposal, observed: float, level: float, scale: Scale) -> None:
        chances = np.array([(1 - level) / 2, 0.5, (1 + level) / 2])
        plain, mended = proposal.features[_QUANTILES], scale.transform(proposal.mended)
        spread = self._spread()
        outcome = self._winsorised(float(scale.transform(np.array(observed))), plain, spread)
        if len(self.rows) >= _LEAST_ROWS:
            below = np.array([observed < proposal.mended[_LOWER], *(observed <= proposal.mended[_MEDIAN:])])
            moved = self.offsets + _OFFSET_STEP * spread * (chances - below)
            self.offsets = np.clip(moved, -2 * spread, 2 * spread)
        gain = pinball_loss(plain, outcome, chances) - pinball_loss(mended, outcome, chances)
        self.trial.add(gain, proposal.plain, observed, level)
        self.lags.add(proposal.time, proposal.slot, outcome, outcome - plain[_MEDIAN])
        if not len(self.rows):
            of_state = len(proposal.features) - _FIRST_OF_STATE
            self.rows, self.weights = (
                np.empty((0, _COLUMNS + of_state)),
                np.zeros((3, _REGRESSORS + of_state)),
            )
        self.rows = np.concatenate([self.rows[-_ROWS + 1 :], [[*proposal.features.tolist(), outcome]]])
        if len(self.rows) >= _LEAST_ROWS // 2 and (spread := self._spread()) > 0:
            self.weights = self._refit(chances, spread)

    def record(self, epochs: int, scale: Scale) -> tuple[Floats, Floats]:
        """Return the simulation's last forecasts, as lower, mean and upper, and their winsorised outcomes."""
        rows = self.rows[-epochs:]
        return scale.invert(rows[:, [_LOWER, _MEAN, _UPPER]]), scale.invert(rows[:, _OUTCOME])

    def _spread(self) -> float:
        """Estimate the residuals' standard deviation, by a measure that a few outliers do not move much."""
        residuals = self.rows[:, _OUTCOME] - self.rows[:, _MEDIAN]
        return (
            1.25 * summaries.mean(np.abs(residuals - summaries.median(residuals))) if len(residuals) else 0.0
        )

    def _winsorised(self, outcome: float, plain: Floats, spread: float) -> float:
        """Clip an outcome far outside the forecast, so that it does not live on in the running means."""
        reach = 6 * max(spread, plain[_UPPER] - plain[_LOWER], abs(self.lags.residuals))
        return (
            float(min(max(outcome, plain[_LOWER] - reach), plain[_UPPER] + reach)) if reach > 0 else outcome
        )

    def _refit(self, chances: Floats, spread: float) -> Floats:
        """Take two more steps of each ridge quantile regression, by majorisation (Hunter and Lange, 2000).

        Arrays have the three quantiles as their first axis, and vectors are columns.
        """
        inputs = _regressors(self.rows, self.rows.shape[1] - 1)
        targets = np.subtract(self.rows[:, _OUTCOME], self.rows[:, _QUANTILES].T, order="C")[:, :, None]
        tilt = ((2 * chances - 1)[:, None] * np.einsum("qrc->qc", inputs))[:, :, None]
        ridge = 2 * _penalties(chances, spread, inputs.shape[2])[:, :, None] * np.eye(inputs.shape[2])
        weights, scaled = self.weights[:, :, None], np.empty_like(inputs)
        for _ in range(2):
            _divide_by_misfit(inputs, targets - inputs @ weights, 0.03 * spread, scaled)
            weighted = scaled.swapaxes(1, 2)
            weights = np.linalg.solve(weighted @ inputs + ridge, weighted @ targets + tilt)
        return weights[:, :, 0]


def _penalties(chances: Floats, spread: float, regressors: int) -> Floats:
    """Return the ridge's penalty for each quantile and regressor."""
    penalties = (_RIDGE * spread * np.sqrt(chances * (1 - chances)))[:, None].repeat(regressors, axis=1)
    penalties[:, 0] /= _RIDGE * spread**2
    penalties[:, _REGRESSORS:] /= spread**2
    return penalties


def _regressors(rows: Floats, features: int) -> Floats:
    """Build the three quantiles' design matrices from the first `features` columns of the rows."""
    inputs = np.empty((3, len(rows), _REGRESSORS + features - _FIRST_OF_STATE))
    _fill_regressors(rows, inputs)
    return inputs


@kernel
def _fill_regressors(rows: Floats, inputs: Floats) -> None:
    """Write a constant, levels measured from the slow mean, that mean, and the remaining features."""
    for which in range(3):
        for row in range(len(rows)):
            slow = rows[row, _SLOW_MEAN]
            inputs[which, row, 0], inputs[which, row, 1] = 1.0, rows[row, which] - slow
            for place in range(len(_LEVELS)):
                inputs[which, row, 2 + place] = rows[row, _LEVELS[place]] - slow
            inputs[which, row, _SLOW_REGRESSOR] = slow
            for place in range(inputs.shape[2] - _SLOW_REGRESSOR - 1):
                inputs[which, row, _SLOW_REGRESSOR + 1 + place] = rows[row, _FIRST_RESIDUAL + place]


@kernel
def _divide_by_misfit(inputs: Floats, residuals: Floats, least: float, scaled: Floats) -> None:
    for which in range(3):
        for row in range(inputs.shape[1]):
            misfit = abs(residuals[which, row, 0]) + least
            for column in range(inputs.shape[2]):
                scaled[which, row, column] = inputs[which, row, column] / misfit


def pinball_loss(quantiles: Floats, outcome: float, chances: Floats) -> float:
    """Sum the pinball losses, each in units of what a right forecast of a normal value would lose."""
    errors = outcome - quantiles
    return float((errors * (chances - (errors < 0))) @ np.exp(special.ndtri(chances) ** 2 / 2))
