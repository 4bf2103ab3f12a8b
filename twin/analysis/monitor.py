"""A drift monitor: one stream of departures, its score, and its episodes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Literal

import numpy as np

from twin.analysis import shifts
from twin.analysis.record import FEWEST_BEFORE, YOUNG, Record, news_in_youth
from twin.analysis.shifts import DEPARTURE, EXPECTED, OBSERVED, TIME, Noise
from twin.core.arrays import Floats, Ints

HISTORY = 1000
_WINDOWS = np.unique(np.append(np.arange(1, 25), np.geomspace(24, HISTORY, 32).round().astype(int)))
_REFIT_EVERY = 16
_REFIT_ABOVE = 0.85  # of the threshold
_RECOVERY_EVIDENCE = 8.0  # the log-likelihood ratio that ends an episode
_LEAST_RECOVERY = 3  # epochs
_LONG_ENOUGH = shifts.LASTING // 2  # epochs after an alarm, by which a new fit can tell a change from a burst
_FAR_OUT = 9.0  # standard errors
_SUSPICIOUS = 0.7  # the score from which automatic retraining waits
_WANDER_GRANTED, _MEMORY_GRANTED = {True: 0.12, False: 0.6}, 8.0  # while wary; the wander is by `relative`


@lru_cache(maxsize=256)
def _onsets_within(first: int, end: int) -> Ints:
    """List the rows at which a shift is looked for, in rising order."""
    return np.unique(np.maximum(end - _WINDOWS, first))


@dataclass(frozen=True)
class Shift:
    """An open episode of drift. `onset` and `caught` are the times of its first row and of the alarm.

    `change` is net of a KPI's `standing` error. `jump`: single observations showed it, beyond any wander.
    """

    onset: float
    caught: float
    upward: bool
    change: float
    standing: float = 0.0
    jump: bool = False


@dataclass(frozen=True)
class Allowance:
    """What a monitor lets pass: any shift within `tolerance`, and a wander's swings smaller than `swing`.

    `wary`: the stream is too young to have shown its rhythm, so some wander is taken for granted.
    """

    tolerance: float = 0.0
    swing: float = 0.0
    wary: bool = False


@dataclass
class Monitor:
    """The drift test of one stream, with its history and any open episode.

    A submodel's is `relative`: it is held to its fit, and sizes are a ratio less one. A KPI's is held to its
    own `record`, and sizes are a mean difference. `settled`: no episode starts at or before this time.
    `suspicious`: a recent shift is well on its way to an alarm. `accepted`: the newest row ended an episode
    by making its shift the new normal. `jumped`, `shifted`: the onsets of the last jump and last other shift.
    """

    relative: bool
    stream: Floats = field(default_factory=lambda: np.empty((0, shifts.COLUMNS)))
    wary: bool = False
    learned: Noise = field(default_factory=Noise)
    seen: int = 0
    settled: float = -np.inf
    carry: float = 1.0
    score: float | None = None
    shift: Shift | None = None
    suspicious: bool = False
    record: Record = field(default_factory=Record)
    accepted: bool = False
    jumped: float = -np.inf
    shifted: float = -np.inf

    def add(self, row: Sequence[float], rate: float, allowance: Allowance) -> None:
        """Test one more epoch's row, whose CARRY is filled in here. `rate` is of false alarms an epoch."""
        self.wary, self.accepted = allowance.wary, False
        self.stream = np.concatenate([self.stream[-HISTORY + 1 :], [row]])
        self.stream[-1, shifts.CARRY], self.carry = self.carry, 1.0
        self.seen += 1
        threshold = shifts.threshold(rate)
        statistic, onset = self._strongest(allowance, threshold)
        due = self.seen % _REFIT_EVERY == 0 or abs(statistic) > _REFIT_ABOVE * threshold
        # A few rows, left when many were forgotten, do not overrule what those showed of the noise.
        if self.shift is None and due and 2 * len(self.stream) >= min(self.seen, 2 * YOUNG):
            stream = self._tested()
            suspect = shifts.likeliest_onset(stream, self.noise, self._onsets())
            before, self.learned = self.learned, shifts.fit_noise(stream, suspect)
            if self.learned != before:
                statistic, onset = self._strongest(allowance, threshold)
        self.score = max(abs(statistic) / threshold, float(bool(self.shift and self.shift.jump)))
        self.suspicious = self.score >= _SUSPICIOUS and len(self.stream) - onset <= shifts.LASTING
        if self.shift is not None:
            self._follow(self.shift, allowance.tolerance)
        elif self.score >= 1 and self.record.is_return(self.stream, onset):
            self._accept(onset)
        elif self.score >= 1:
            times = self.stream[:, TIME]
            self.shift = self._sized(Shift(float(times[onset]), float(times[-1]), statistic > 0, 0.0))
            self.shifted = self.shift.onset

    def note_jump(self, onset: float, now: float, change: float) -> None:
        """Open an episode for a step that single observations show, or date the open one by it."""
        if onset > self.jumped:
            caught = self.shift.caught if self.shift and self.shift.upward == (change > 0) else now
            self.shift, self.jumped = Shift(onset, caught, change > 0, change, jump=True), onset
            self.score = max(self.score or 0.0, 1.0)

    @property
    def noise(self) -> Noise:
        learned, wander = self.learned, _WANDER_GRANTED[self.relative]
        if not self.wary or learned.wander**2 * learned.memory >= wander**2 * _MEMORY_GRANTED:
            return learned
        return Noise(learned.dispersion, wander, _MEMORY_GRANTED)

    @property
    def has_lasted(self) -> bool:
        """Whether the open episode has gone on long enough, since its alarm, to be worth a new model."""
        if self.shift is None:
            return False
        restless = shifts.is_restless(self.stream, self.noise) and not self.shift.jump
        return self._rows_since(self.shift) >= (_LONG_ENOUGH if restless else _LEAST_RECOVERY)

    def give_up(self) -> None:
        """End an episode that has stood long, and that no new fit mends. Its rows count as noise."""
        if self.shift and self._rows_since(self.shift) >= _LONG_ENOUGH:
            self._settle(0)

    def _rows_since(self, alarm: Shift) -> int:
        return len(self.stream) - self._row_at(alarm.caught, "right")

    def refitted(self, carry: float = 0.0) -> None:
        """Note a refit with nothing amiss. The fit's error is new, but evidence of a shift still counts."""
        self.carry *= carry

    def reset(self) -> None:
        """Discard the evidence against a model that was replaced, but keep what it says of the noise."""
        self._settle(len(self.stream))
        self.carry = 0.0

    def forget(self, start: float, end: float = np.inf) -> None:
        """Drop the rows after `start` and up to `end`, and with them an episode caught since `start`."""
        first, last = self._row_at(start, "right"), self._row_at(end, "right")
        carry = float(self.stream[first:last, shifts.CARRY].prod())
        self.stream = np.delete(self.stream, slice(first, last), axis=0)
        if first < len(self.stream):
            self.stream[first, shifts.CARRY] *= carry
        else:
            self.carry *= carry
        if self.shift is None or self.shift.caught > start:
            self.shift, self.suspicious, self.score = None, False, self.score and 0.0

    def _row_at(self, time: float, side: Literal["left", "right"] = "left") -> int:
        return int(self.stream[:, TIME].searchsorted(time, side))

    def _tested(self, onset: int | None = None) -> Floats:
        """Return the stream as departures from what is normal: for a KPI, from its record before `onset`."""
        if self.relative:
            return self.stream
        if onset is None and self.shift:
            onset = self._row_at(self.shift.onset)
        return self.record.centred(self.stream, onset)

    def _sized(self, shift: Shift) -> Shift:
        onset = self._row_at(shift.onset)
        change = float(self._changes(self._tested(onset), np.array([onset]))[0])
        standing = 0.0 if self.relative else self.record.standing(self.stream, onset)[1]
        return replace(shift, change=change, standing=standing)

    def _changes(self, stream: Floats, onsets: Ints) -> Floats:
        back = len(stream) - 1 - onsets
        observed, expected = (stream[::-1, column].cumsum()[back] for column in (OBSERVED, EXPECTED))
        if self.relative:
            return (observed - expected) / np.maximum(expected, 1e-3 * observed + 1e-12)
        return (observed - expected) / (len(stream) - onsets)

    def _onsets(self) -> Ints:
        return _onsets_within(self._row_at(self.settled, "right"), len(self.stream))

    def _strongest(self, allowance: Allowance, threshold: float) -> tuple[float, int]:
        """Return the largest statistic and its onset."""
        onsets = self._onsets()
        statistics = self._statistics(self._tested(), onsets, allowance, threshold)
        if not self.relative:
            statistics *= onsets >= FEWEST_BEFORE
        if not self.relative and self.seen < YOUNG and self.record.start == -np.inf:
            most = threshold * news_in_youth(self.stream, self.noise.dispersion, onsets)
            against_zero = self._statistics(self.stream, onsets, allowance, threshold)
            statistics = _larger(statistics, against_zero.clip(-most, most))
        best = int(np.abs(statistics).argmax())
        return float(statistics[best]), int(onsets[best])

    def _statistics(self, stream: Floats, onsets: Ints, allowance: Allowance, threshold: float) -> Floats:
        """Test for a shift at each onset, counting only the part beyond the tolerance."""
        statistics = shifts.step_statistics(stream, self.noise, onsets)
        if self.relative and self.noise.wander > 0 and not stream[-1, shifts.WANDER]:
            bursty = shifts.is_restless(stream, self.learned)
            swings = shifts.swing_statistics(
                stream, self.noise, onsets, threshold, allowance.swing, bursty=bursty
            )
            statistics = _larger(statistics, swings)
        if allowance.tolerance > 0 or not self.relative:
            along = self._changes(stream, onsets) * np.sign(statistics)
            statistics *= np.maximum(along - allowance.tolerance, 0) / np.maximum(along, 1e-300)
        return statistics

    def _follow(self, shift: Shift, tolerance: float) -> None:
        """End the episode once the latest rows are far likelier without its shift, or a KPI's has lasted."""
        stream, onset = self._tested(), self._row_at(shift.onset)
        size, earliest = len(stream), max(self._row_at(shift.caught, "right"), onset + 1)
        sign = 1 if shift.upward else -1
        for end in size - _WINDOWS[(_WINDOWS >= _LEAST_RECOVERY) & (size - earliest >= _WINDOWS)]:
            during, after = stream[onset:end], stream[end:]
            level, lately = sign * shifts.mean_departure(during), sign * shifts.mean_departure(after)
            harmless = level * min(tolerance / max(abs(shift.change), 1e-300), 1.0)
            lately = max(lately, 0.0)
            gain = (max(level - lately, 0) ** 2 - max(lately - harmless, 0) ** 2) / 2
            if level <= 0 or gain >= _RECOVERY_EVIDENCE * shifts.variance_of_mean(after, self.noise):
                # A burst that passed is part of the stream's noise, unless it stood far out of a calm one.
                error = shifts.variance_of_mean(during, self.noise) ** 0.5
                foreign = level > _FAR_OUT * error and not shifts.is_restless(stream, self.noise)
                self._settle(int(end) if foreign else 0)
                return
        if not self.relative and size - earliest >= shifts.LASTING:
            self._accept(onset)
            self.accepted = True
        else:
            self.shift = self._sized(shift)

    def _accept(self, onset: int) -> None:
        """Make a KPI's level since `onset` its normal."""
        self.record, self.stream = self.record.begun_anew(self.stream, onset)
        self._settle(0)

    def _settle(self, end: int) -> None:
        """Close the episode, and take its shift out of the rows before `end`."""
        if self.shift is not None and (onset := self._row_at(self.shift.onset)) < end:
            if self.relative:
                self.stream[:end] = shifts.levelled(self.stream[:end], onset)
            else:
                self.stream[onset:end, DEPARTURE] -= shifts.mean_departure(self._tested()[onset:end])
        if len(self.stream):
            self.settled, self.score = float(self.stream[-1, TIME]), 0.0
        self.shift, self.suspicious = None, False


def _larger(one: Floats, other: Floats) -> Floats:
    return np.where(np.abs(other) > np.abs(one), other, one)
