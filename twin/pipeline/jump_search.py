"""Search a submodel's latest observations for a jump, and tell its watch of one."""

import numpy as np

from twin.analysis import jumps
from twin.analysis.shifts import LEAST_SWING
from twin.pipeline.learner import Learner

# Over the epochs between false alarms, this is the chance that a jump's order may have. It lets six
# observations after ten count, at the default. The jump's size makes false ones far rarer still.
_JUMP_CHANCE = 1.5
_MOSTLY_KNOWN = 0.8  # Where more are censored, those that ended say more of the queue than of the duration.


def look_for_jump(learner: Learner, now: float, tolerance: float) -> None:
    """Raise an alarm if the last few observations have stepped clear of those before, and of the fit."""
    champion, data, watch = learner.champion, learner.data, learner.watch
    # A step must show in two epochs, so that no single snapshot can raise an alarm.
    if not champion or "" not in watch.monitors or data.live.stamps[-jumps.LONGEST :][0] == now:
        return
    latest = data.latest(jumps.REMEMBERED)
    values, current = champion.single_values(latest.rows), latest.stamps >= learner.fitted_since
    if values is None or not current.any() or (known := ~np.isnan(values))[current].mean() < _MOSTLY_KNOWN:
        return
    since_change = latest.stamps > watch.last_change
    jump = jumps.latest_jump(values[known], int(current[known].sum()), int(since_change[known].sum()))
    if not jump or jump.chance > _JUMP_CHANCE / watch.settings.drift.epochs_between_false_alarms:
        return
    since = latest.take(slice(int(np.flatnonzero(known)[-jump.length]), None))
    found, onset = champion.evidence(since.rows), float(since.stamps[0])
    if found and found.expected and learner.fitted_since < onset < now and since.numbers[0] >= 0:
        change = found.observed / found.expected - 1
        if (change if jump.upward else -change) > max(tolerance, LEAST_SWING):
            watch.note_jump(onset, now, change)
