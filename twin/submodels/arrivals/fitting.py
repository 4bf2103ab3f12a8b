"""Fit an arrival profile and its instances to rows of counts."""

from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np

from twin.core.arrays import Floats, Ints
from twin.core.rows import Rows
from twin.submodels.arrivals.level import Counts, Level
from twin.submodels.arrivals.odd_days import find_odd_days, on_days
from twin.submodels.arrivals.slots import Slots
from twin.submodels.base import OddDay, Training
from twin.submodels.resampling import bootstrap, poisson_means

_MANY_ROWS = 50  # with fewer in a slot, resampling them would understate the spread
_ROWS_TO_STAND_ALONE = 3
_GUESS_SPREAD = 0.4


@dataclass(frozen=True)
class Profile:
    """The arrivals a second in each slot, and the seconds of data behind each: zero where there are none."""

    slots: Slots
    rates: Floats
    exposure: Floats

    def expect(self, rows: Rows) -> tuple[Floats, Floats]:
        """Return each row's expected arrivals, and its length as a share of the data that this rests on.

        The second is infinite for a row that touches a slot with no data.
        """
        pieces = self.slots.cut(rows["start"], rows["end"])
        squares, exposure = pieces.seconds**2, self.exposure[pieces.slots]
        shares = np.divide(squares, exposure, out=np.where(squares > 0, np.inf, 0.0), where=exposure > 0)
        expected = np.bincount(pieces.spans, pieces.seconds * self.rates[pieces.slots], len(rows))
        seconds = rows["end"] - rows["start"]
        return expected.astype(float), np.bincount(pieces.spans, shares, len(rows)) / seconds

    def counts(self, rows: Rows) -> tuple[Counts, Floats]:
        """Return the rows in known slots, in order of time, and their shares as in `expect`."""
        if len(rows) > 1:
            rows = rows.take(rows["start"].argsort(kind="stable"))
        expected, shares = self.expect(rows)
        known = np.isfinite(shares)
        middles = (rows["start"] + rows["end"]) / 2
        return Counts(middles[known], rows["count"][known], expected[known]), shares[known]

    def odd_days(self, rows: Rows, *, rushes: bool) -> list[OddDay]:
        """Find the odd days among the rows. At a constant rate, a busy day is taken for a change."""
        (expected, shares), cycles = self.expect(rows), self.slots.count > 1
        expected[np.isinf(shares)] = np.nan
        return find_odd_days(
            rows, expected, ZoneInfo(self.slots.zone), cycles=cycles, rushes=rushes and cycles
        )


@dataclass(frozen=True)
class _Tally:
    """Counts by piece. A row that spans several slots is shared out by time."""

    slots: Ints
    counts: Floats
    seconds: Floats

    @classmethod
    def of(cls, rows: Rows, slots: Slots) -> "_Tally":
        pieces = slots.cut(rows["start"], rows["end"])
        rates = rows["count"] / (rows["end"] - rows["start"])
        return cls(pieces.slots, rates[pieces.spans] * pieces.seconds, pieces.seconds)

    def profile(self, slots: Slots) -> Profile:
        exposure = np.bincount(self.slots, self.seconds, slots.count).astype(float)
        counts = np.bincount(self.slots, self.counts, slots.count)
        return Profile(slots, counts / np.maximum(exposure, 1e-9), exposure)


@dataclass(frozen=True)
class Fit:
    """A fitted arrival process: `instances` (B, slots), and the overall rate's relative standard `error`."""

    profile: Profile
    level: Level
    instances: Floats
    error: float


def _without_odd_days(rows: Rows, slots: Slots) -> Rows:
    """Leave out the odd days. Quiet ones go first, since they make their weekday's other days look busy."""
    for rushes in (False, True) if len(rows) else ():
        days = _Tally.of(rows, slots).profile(slots).odd_days(rows, rushes=rushes)
        rows = rows.take(~on_days(rows, [each for each in days if each.passed]))
    return rows


def fit_arrivals(training: Training, slots: Slots) -> Fit:
    rows, before = (_without_odd_days(each, slots) for each in (training.rows, training.earlier))
    training = replace(training, rows=rows, earlier=before)
    rng, tally = training.rng, _Tally.of(training.rows, slots)
    level = _fit_level(training.rows, tally.profile(slots))
    arrivals = max(float(tally.counts.sum()), 0.5)
    rescaled = np.zeros(slots.count, bool)
    if len(training.earlier):
        earlier = _Tally.of(training.earlier, slots)
        if len(training.earlier) > len(training.rows):
            level = _fit_level(training.earlier, earlier.profile(slots))
        rescaled = np.bincount(tally.slots, minlength=slots.count) < _ROWS_TO_STAND_ALONE
        if slots.count > 1:
            tally = _with_earlier_shape(tally, earlier, rescaled, slots)

    instances = np.zeros((training.instances, slots.count))
    for slot in np.unique(tally.slots):
        inside = tally.slots == slot
        instances[:, slot] = _slot_rates(tally.counts[inside], tally.seconds[inside], level, training)
    seconds = float((rows["end"] - rows["start"]).sum())
    variance = 1 / arrivals + level.jitter / len(rows) + level.wander * min(2 * level.memory / seconds, 1)
    if slots.count > 1 and rescaled.any():
        factors = poisson_means(1 / variance, 1.0, training.instances, rng) * variance
        instances[:, rescaled] *= factors[:, None]
    profile = tally.profile(slots)
    _guess_unseen(instances, profile, rng)
    return Fit(profile, level, instances, variance**0.5)


def _fit_level(rows: Rows, profile: Profile) -> Level:
    counts, shares = profile.counts(rows)
    return Level.fit(counts, 1 - shares, float(np.median(rows["end"] - rows["start"])))


def _with_earlier_shape(now: _Tally, earlier: _Tally, thin: np.ndarray, slots: Slots) -> _Tally:
    """Fill the slots that are `thin` since a change with the earlier rows, scaled to the new level."""
    before = earlier.profile(slots)
    expected = float(before.rates[now.slots] @ now.seconds)
    ratio = (float(now.counts[before.exposure[now.slots] > 0].sum()) + 0.5) / (expected + 0.5)
    used = thin[earlier.slots]
    return _Tally(
        np.append(now.slots, earlier.slots[used]),
        np.append(now.counts, earlier.counts[used] * ratio),
        np.append(now.seconds, earlier.seconds[used]),
    )


def _slot_rates(counts: Floats, seconds: Floats, level: Level, training: Training) -> Floats:
    if len(counts) < _MANY_ROWS:
        dispersion = 1 + (level.wander + level.jitter) * counts.mean()
        return poisson_means(counts.sum(), dispersion, training.instances, training.rng) / seconds.sum()
    cells, repeats = np.unique(np.column_stack([counts, seconds]), axis=0, return_counts=True)

    def rate(weights: Floats) -> Floats:
        return weights @ cells[:, 0] / (weights @ cells[:, 1])

    return rate(bootstrap(repeats.astype(float), rate, training.instances, training.rng))


def _guess_unseen(instances: Floats, profile: Profile, rng: np.random.Generator) -> None:
    """Fill each slot with no data from its time on other days, or else from the nearest time of day."""
    seen, a_day = np.flatnonzero(profile.exposure), profile.slots.a_day
    each = np.arange(len(instances))
    for slot in np.flatnonzero(profile.exposure == 0):
        apart = np.minimum((seen - slot) % a_day, (slot - seen) % a_day)
        borrowed = instances[each, rng.choice(seen[apart == apart.min()], len(each))]
        doubt = rng.lognormal(0, _GUESS_SPREAD if apart.min() else _GUESS_SPREAD / 2, len(each))
        instances[:, slot] = borrowed * doubt / doubt.mean()
