"""Prediction quantiles mended by the twin's own record.

A real system differs from any model of it. So each of the three quantiles has a rolling quantile
regression of the outcome on what the simulation said, on how the last epochs turned out, and on what
is usual at that time of day. A slow offset holds its rate of misses at the stated one (Gibbs and Candès,
2021). The mended quantiles are always made and scored, but are used only while the record proves the
simulation's own to be wrong: a twin that is right keeps its own.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from twin.core.arrays import Floats

_ROWS = 1000
_LEAST_ROWS = 30
_RIDGE = 5.0
_OFFSET_STEP = 0.03
# The weight of the newest epoch in the running means.
_FAST, _SLOW, _OF_RESIDUALS, _OF_SLOT = 0.25, 0.03, 0.15, 0.15
# The epochs over which the last outcome stops saying anything of the next.
_RECENCY = 2.0
_FEATURES = 10
# The proof that the simulation's quantiles are wrong, in standard deviations over a fading record.
_KEPT = 1 - 1 / 300
_PROOF_BY_SCORE, _PROOF_BY_MISSES = 2.5, 3.3


@dataclass(frozen=True)
class Scale:
    """A KPI's possible range, and the transformation that evens out the spread near its ends."""

    lower: float
    upper: float

    def transform(self, values: Floats) -> Floats:
        values = np.clip(values, self.lower, self.upper)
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
    """Lower, median and upper: the simulation's, the mended ones, and those to publish.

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
    """Running means on the inner scale. `time` is that of the last forecast that had an outcome.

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
        self.slots[slot] = (
            usual + _OF_SLOT * (outcome - usual),
            usual_residual + _OF_SLOT * (residual - usual_residual),
        )
        self.time, self.last, self.residual = time, outcome, residual
        self.fast += _FAST * (outcome - self.fast)
        self.slow += _SLOW * (outcome - self.slow)
        self.residuals += _OF_RESIDUALS * (residual - self.residuals)


@dataclass
class _TrackRecord:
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
        self.outside = _KEPT * self.outside + (not plain[0] <= observed <= plain[2])
        self.not_inside = _KEPT * self.not_inside + (not plain[0] < observed < plain[2])
        by_score = self.gain / math.sqrt(self.gain_squares + 1e-300)
        # A value on an end (no wait at all) counts whichever way favours the simulation.
        too_many, too_few = (
            self._deviance_root(self.outside, level),
            -self._deviance_root(self.not_inside, level),
        )
        by_misses = max(too_many, too_few)
        if by_score > _PROOF_BY_SCORE or by_misses > _PROOF_BY_MISSES:
            self.proven = True
        elif by_score < 0 and by_misses < 1:
            self.proven = False

    def _deviance_root(self, misses: float, level: float) -> float:
        """The signed root of the binomial deviance."""
        share, epochs = min(misses / self.weight, 1.0), self.weight**2 / self.weight_squares
        deviance = 2 * epochs * (special.rel_entr(share, 1 - level) + special.rel_entr(1 - share, level))
        return math.copysign(math.sqrt(max(deviance, 0)), share - (1 - level))


@dataclass
class Recalibration:
    """`rows` has the columns of `Proposal.features`, then the outcome, all on the inner scale."""

    rows: Floats = field(default_factory=lambda: np.empty((0, _FEATURES + 2)))
    weights: Floats = field(default_factory=lambda: np.zeros((3, _FEATURES)))
    offsets: Floats = field(default_factory=lambda: np.zeros(3))
    lags: _Lags = field(default_factory=_Lags)
    trial: _TrackRecord = field(default_factory=_TrackRecord)

    def propose(self, plain: Floats, mean: float, time: float, slot: int, scale: Scale) -> Proposal:
        simulated = scale.transform(np.append(plain, mean))
        lags = self.lags if len(self.rows) else _Lags(slow=float(simulated[1]))
        features = np.array([*simulated, *lags.features(time, slot)])
        mended = plain
        if len(self.rows) >= _LEAST_ROWS:
            shifts = [_regressors(features[None], each)[0] @ self.weights[each] for each in range(3)]
            mended = np.sort(scale.invert(features[:3] + shifts + self.offsets))
        return Proposal(plain, mended, mended if self.trial.proven else plain, time, slot, features)

    def learn(self, proposal: Proposal, observed: float, level: float, scale: Scale) -> None:
        chances = np.array([(1 - level) / 2, 0.5, (1 + level) / 2])
        plain, mended = proposal.features[:3], scale.transform(proposal.mended)
        outcome = self._winsorised(float(scale.transform(np.array(observed))), plain)
        spread = self._spread()
        if len(self.rows) >= _LEAST_ROWS:
            below = np.array([observed < proposal.mended[0], *(observed <= proposal.mended[1:])])
            self.offsets = np.clip(
                self.offsets + _OFFSET_STEP * spread * (chances - below), -2 * spread, 2 * spread
            )
        gain = _loss(plain, outcome, chances) - _loss(mended, outcome, chances)
        self.trial.add(gain, proposal.plain, observed, level)
        self.lags.add(proposal.time, proposal.slot, outcome, outcome - plain[1])
        self.rows = np.vstack([self.rows[-_ROWS + 1 :], [*proposal.features, outcome]])
        if len(self.rows) >= _LEAST_ROWS // 2 and (spread := self._spread()) > 0:
            self.weights = np.array([self._refit(each, chances[each], spread) for each in range(3)])

    def _spread(self) -> float:
        """The residuals' standard deviation, by a measure that a few wild ones do not move much."""
        residuals = self.rows[:, -1] - self.rows[:, 1]
        return 1.25 * float(np.abs(residuals - np.median(residuals)).mean()) if len(residuals) else 0.0

    def _winsorised(self, outcome: float, plain: Floats) -> float:
        """One absurd outcome must not live on in the running means."""
        reach = 6 * max(self._spread(), plain[2] - plain[0], abs(self.lags.residuals))
        return float(np.clip(outcome, plain[0] - reach, plain[2] + reach)) if reach > 0 else outcome

    def _refit(self, which: int, chance: float, spread: float) -> Floats:
        """Two more steps of a ridge quantile regression, by majorisation (Hunter and Lange, 2000)."""
        inputs, targets = _regressors(self.rows[:, :-1], which), self.rows[:, -1] - self.rows[:, which]
        penalty = np.full(_FEATURES, _RIDGE * spread * math.sqrt(chance * (1 - chance)))
        penalty[0] /= _RIDGE * spread**2
        weights = self.weights[which]
        for _ in range(2):
            weighted = inputs.T / (np.abs(targets - inputs @ weights) + 0.03 * spread)
            pull = weighted @ targets + (2 * chance - 1) * inputs.sum(axis=0)
            weights = np.linalg.solve(weighted @ inputs + 2 * np.diag(penalty), pull)
        return weights


def _regressors(features: Floats, which: int) -> Floats:
    """One quantile of the three, and all else. Levels are taken from the slow mean, which is column 6."""
    slow = features[:, 6:7]
    return np.column_stack(
        [np.ones(len(features)), features[:, [which, 3, 4, 5, 7]] - slow, slow, features[:, 8:]]
    )


def _loss(quantiles: Floats, outcome: float, chances: Floats) -> float:
    """The pinball losses, each in units of what a right forecast of a normal value would lose."""
    errors = outcome - quantiles
    return float((errors * (chances - (errors < 0))) @ np.exp(special.ndtri(chances) ** 2 / 2))
