"""Advise where further observations narrow a KPI's confidence interval most, and by how much."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from twin.analysis.spread import Spread, separate
from twin.core.answers import Advice
from twin.core.arrays import Floats, Ints
from twin.core.errors import InputError, suggest
from twin.decisions import contributions, measures
from twin.decisions.allocation import allocate
from twin.experiments.expected_value import ExpectedValue
from twin.experiments.setup import Setup
from twin.settings.changes import as_number, split_quantile

METHODS = ("bootstrap", "taylor")
_MOST_OBSERVATIONS = 1e12


def checked_costs(names: Sequence[str], given: Mapping[str, object], budget: float) -> Floats:
    """Check the budget, and return the cost of one observation of each submodel, by default 1."""
    if isinstance(budget, str) or (as_number(budget) or 0) <= 0:
        raise InputError(f"the budget {budget!r:.40} buys nothing; give a positive number")
    costs = dict.fromkeys(names, 1.0)
    for name, cost in given.items():
        if name not in costs:
            raise InputError(
                f"a cost is given for {name!r}, which is not to be collected; {suggest(name, names)}"
            )
        costs[name] = as_number(cost) or 0
        if costs[name] <= 0:
            raise InputError(f"the cost of {name}, {cost!r:.40}, is not allowed; give a positive number")
    if budget / min(costs.values()) > _MOST_OBSERVATIONS:
        raise InputError(
            f"the budget {budget:g} buys over {_MOST_OBSERVATIONS:g} observations; give a smaller one"
        )
    return np.array(list(costs.values()), float)


def advice(setup: Setup, kpi: str, budget: float, costs: Mapping[str, object], method: str) -> Advice:
    """Split a budget of observations over the submodels, and predict the interval's width after it."""
    if method not in METHODS:
        raise InputError(f"there is no method {method!r}; {suggest(str(method), METHODS)}")
    names = list(setup.settings.submodels)
    prices = checked_costs(names, costs, budget)
    by_group = contributions.by_taylor(setup, kpi) if method == "taylor" else None
    outputs = setup.run()
    if (present := measures.measure(setup, outputs, kpi)) is None:
        raise contributions.undefined_kpi_error(kpi)
    by_group = by_group or contributions.by_bootstrap(setup, kpi, outputs, present)

    # No arrival at all still says something of a rate.
    have = np.array([max(setup.fits[name].observations, 0.5) for name in names])
    variances = np.zeros(len(names))
    for group, variance in by_group.items():
        # Tied submodels are fitted on the same rows. Shared out like this, they grow by the same factor.
        held = np.isin(names, group) * have * prices
        variances += variance * held / held.sum()
    room = np.array([_room_in_window(setup, name) for name in names])
    more = allocate(variances * have, have, room, prices, budget)
    evenly = np.minimum(np.floor(budget / len(names) / prices), room)
    now, after, equal = (float(variances @ (have / (have + each))) for each in (0, more, evenly))
    spread = separate(present.linear, outputs.design, outputs.features)
    notes = [*_notes(setup, kpi, variances, more, room)]
    if now and after < spread.variance_of_mean:
        notes.append("simulation noise would be most of what remains; run more replications as well")
    return Advice(
        allocation=dict(zip(names, more.tolist(), strict=True)),
        width_now=_width(setup, kpi, spread, now),
        width_after=_width(setup, kpi, spread, after),
        width_equal=_width(setup, kpi, spread, equal),
        observations={name: setup.fits[name].observations for name in names},
        input_variance=now,
        input_variance_after=after,
        contributions=dict(zip(names, variances.tolist(), strict=True)),
        notes=notes,
    )


def _room_in_window(setup: Setup, name: str) -> float:
    """Count the observations that still fit in the window. A row of counts holds any number of arrivals."""
    submodel, used = setup.settings.submodels[name], setup.fits[name].observations
    return math.inf if submodel.role == "arrivals" else max(submodel.window - used, 0)


def _width(setup: Setup, kpi: str, spread: Spread, variance: float) -> float:
    """Return the confidence interval's width at this input variance. Simulation noise does not shrink."""
    settings, noise = setup.settings, spread.variance_of_mean
    doubt = spread.variance_of_variance * (variance + noise) / max(spread.variance + noise, 1e-300)
    then = replace(spread, variance=variance, variance_of_variance=doubt)
    possible = setup.blueprint.model.kpi_range(split_quantile(kpi, settings.kpis)[0])
    lower, upper = ExpectedValue(then, None, settings.design.instances, possible).interval(settings.level)
    return upper - lower


def _notes(setup: Setup, kpi: str, variances: Floats, more: Ints, room: Floats) -> Iterator[str]:
    if setup.settings.metamodel:
        yield "the widths are those of the direct method on the metamodel's points, not of its own interval"
    if not variances.any():
        yield f"no submodel's uncertainty moves {kpi} from this state, so more data would not help"
    for name, variance, full in zip(setup.settings.submodels, variances, more >= room, strict=True):
        if variance and full:
            yield f"{name} can use no more than its window holds; raise submodels.{name}.window"
        if variance and (blind := setup.fits[name].blind_spots()):
            yield f"{blind} parts of {name}, such as time slots, have no data; collect those first"
