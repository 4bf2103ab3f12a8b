"""Compare a KPI's latest values with what is usual at that time of day. No forecast enters into it."""

import numpy as np

from twin.analysis.recalibration import Scale
from twin.core.arrays import Floats
from twin.core.results import Usual

# The columns of the record. `SLOT` is the time of day.
TIME, SLOT, VALUE = range(COLUMNS := 3)
ROWS = 1000  # three weeks of half hours
# A short span shows a large change at once, and a long one shows a smaller change at all.
_SPANS = (4, 16)
_LEAST_EARLIER = 24
_MOST_LEFT_OUT = 48
# A slot's own mean is shrunk to that of all by so many values, once it has been seen on so many days.
_PRIOR_VALUES, _LEAST_DAYS = 1, 2
# A departure is unusual beyond so many standard deviations, if it is also this share of the usual value.
_UNUSUAL, _NOTICEABLE = 3.0, 0.1
_DEVIATIONS_IN_A_MAD = 1.4826


def against_usual(record: Floats, epoch: float, scale: Scale) -> Usual | None:
    """Compare the span that departs most. None until the record is long enough to say what is usual."""
    # The latest quarter is left out of what is usual, so that a change is not at once measured by itself.
    earlier = len(record) - min(max(len(record) // 4, max(_SPANS)), _MOST_LEFT_OUT)
    if earlier < _LEAST_EARLIER:
        return None
    times, slots, values = record[:, TIME], record[:, SLOT].astype(np.int64), record[:, VALUE]
    if times[earlier - 1] - times[0] < _LEAST_DAYS * 86_400:
        slots = slots * 0
    even = scale.transform(values)
    departures, usual = even - _by_slot(even, slots, earlier), _by_slot(values, slots, earlier)
    # A span does not reach across a long gap, such as a night.
    fresh = int((times[-max(_SPANS) :] > times[-1] - 2 * max(_SPANS) * epoch).sum())
    scores = {span: _score(departures, span, earlier) for span in {min(each, fresh) for each in _SPANS}}
    span = max(sorted(scores, reverse=True), key=lambda each: abs(scores[each]))
    lately, normal = float(values[-span:].mean()), float(usual[-span:].mean())
    unusual = np.sign(lately - normal) * scores[span] > _UNUSUAL
    unusual &= abs(lately - normal) > _NOTICEABLE * abs(normal)
    since = float(times[-span] - epoch)
    return Usual(since, lately, normal, ("above" if lately > normal else "below") if unusual else None)


def _by_slot(values: Floats, slots: np.ndarray, earlier: int) -> Floats:
    """Give each row the mean of the other `earlier` rows in its slot."""
    known, overall = np.arange(len(values)) < earlier, values[:earlier].mean()
    sums, counts = np.bincount(slots, values * known), np.bincount(slots, known)
    return (sums[slots] - values * known + _PRIOR_VALUES * overall) / (counts[slots] - known + _PRIOR_VALUES)


def _score(departures: Floats, span: int, earlier: int) -> float:
    """Say by how many standard deviations the last span's mean departs from those of earlier spans."""
    totals = np.append(0, np.cumsum(departures))
    means = (totals[span:] - totals[:-span]) / span
    before = means[: earlier - span + 1]
    centre = np.median(before)
    robust = _DEVIATIONS_IN_A_MAD * np.median(abs(before - centre))
    deviation = max(robust, departures[:earlier].std() / span**0.5, 1e-12)
    # With few earlier spans both their centre and their spread are in doubt.
    return float((means[-1] - centre) / (deviation * (1 + 2 * span / earlier)))
