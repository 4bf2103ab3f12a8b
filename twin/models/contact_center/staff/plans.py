"""A centre's staff during a run as plain numbers, and its state under another plan."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np

from twin.core.arrays import Floats
from twin.models.base import Experiment
from twin.models.contact_center.state import State
from twin.models.contact_center.system import System
from twin.models.planned import PlannedCounts, StaffSteps
from twin.submodels.staff.staffing import ShiftRates

# The share of a departure from the usual staffing that is left after half an hour, as on the bank's log.
_KEPT, _HALF_HOUR = 0.85, 1800.0


def planned_staff(system: System, experiment: Experiment) -> StaffSteps:
    """Give each group the numbers that `line_up` follows: the roster's, the usual or the present ones."""
    state: State = experiment.state
    instances, changes = dict[str | None, Any](experiment.instances), {}
    source: Literal["roster", "usual", "present"] = "present"
    for group, (name, settings) in enumerate(system.groups.items()):
        on_duty, (planned, later) = int(state.agents[group]), state.roster.of(group, experiment.start)
        if later:
            relative = planned is not None and settings.adherence and instances[settings.adherence].observed
            changes[name], source = {0.0: planned or 0 if relative else on_duty} | dict(later), "roster"
        elif settings.staffing and instances[settings.staffing].leaving.any():
            changes[name] = _usual(instances[settings.staffing], on_duty, experiment.edges)
            source = "usual" if source == "present" else source
        else:
            changes[name] = {0.0: on_duty}
    return StaffSteps.of(changes, source)


def _usual(pattern: ShiftRates, on_duty: int, edges: Floats) -> dict[float, int]:
    """Return the number to expect in each epoch: the usual, times a fading part of today's ratio to it."""
    middles = (edges[:-1] + edges[1:]) / 2
    now, *later = np.interp([0.0, *middles], pattern.edges, pattern.usual.mean(axis=0))
    expected = np.array(later) * ((on_duty + 1) / (now + 1)) ** (_KEPT ** (middles / _HALF_HOUR))
    return dict(zip(edges[:-1].tolist(), expected.round().astype(int).tolist(), strict=True))


def with_staff(state: State, start: float, steps: StaffSteps) -> State:
    # What was planned until now is kept, since today's absences are measured from it.
    before = [state.roster.of(group, start)[0] for group in range(len(steps.groups))]
    counts = np.vstack([np.array(before, float), steps.counts])
    return replace(state, roster=PlannedCounts(start + np.append(-1.0, steps.times), counts), shifts=())
