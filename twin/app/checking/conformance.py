"""Check the rules that every model, built-in or not, and every kind of a user's own must follow."""

from dataclasses import replace

import numpy as np

from twin.core.arrays import Floats
from twin.core.errors import TwinError
from twin.core.rows import Rows
from twin.models.base import Experiment, Simulator
from twin.submodels.durations.fitted import FittedDuration, split

# A family that suits the data badly can miss the median by a good deal. Wrong units miss it by more.
_PLAUSIBLE = 0.4


def check_model(model: Simulator, experiment: Experiment) -> list[str]:
    """Raise TwinError if results could depend on workers or restarts. Return what merely looks wrong."""
    size = len(experiment.design)
    simulation = model.prepare(experiment)
    whole = simulation(0, size)
    later, earlier = simulation(size // 2, size), simulation(0, size // 2)
    for index, kpi in enumerate(experiment.kpis):
        if not _same(whole[..., index], np.concatenate([earlier, later])[..., index]):
            raise TwinError(
                f"the model gave other values of {kpi} when the same replications were run again; keep "
                "nothing from one replication to the next, and take all randomness from rng and the submodels"
            )
    doubts = [
        f"{kpi} was undefined in every replication"
        for index, kpi in enumerate(experiment.kpis)
        if np.isnan(whole[..., index]).all()
    ]
    if not _same(whole, np.broadcast_to(whole[0, 0], whole.shape)):
        return doubts + _idle_submodels(model, experiment, whole)
    return [*doubts, "every replication gave the same KPIs"]


def _idle_submodels(model: Simulator, experiment: Experiment, whole: Floats) -> list[str]:
    """Find the submodels whose other instances move no KPI, with the random streams held still."""
    doubts = []
    for column, (name, instances) in enumerate(experiment.instances.items()):
        # One that has no data yet, or no effect to show, has instances that are all alike.
        if _same(features := instances.features, np.roll(features, 1, axis=0)):
            continue
        design = experiment.design.copy()
        design[:, column] = np.roll(design[:, column], 1)
        if _same(whole, model.prepare(replace(experiment, design=design))(0, len(design))):
            doubts.append(f"no KPI depended on the submodel {name} in this small run")
    return doubts


def _same(first: Floats, second: Floats) -> bool:
    return np.array_equal(first, second, equal_nan=True)


def check_kind(first: FittedDuration, again: FittedDuration, rows: Rows) -> list[str]:
    """Check two fits to the same rows from the same stream. Raise and return as `check_model` does."""
    if not _same(first.instances.tables, again.instances.tables):
        raise TwinError(
            "the kind gave another fit to the same data; keep nothing from one fit to the next, "
            "and take any randomness from numpy.random's or random's own functions"
        )
    values, ended = split(rows)
    if not ended.all():
        return []
    middle = np.median(values)
    beyond, around = first.instances.survival(np.array([middle]))[0], np.mean(values == middle)
    if abs(beyond - 0.5) > _PLAUSIBLE + around:
        return [
            f"the fit puts {beyond:.0%} of durations above the data's median of {middle:g} s; check its units"
        ]
    return []
