"""The first stage of collecting data for a system that has none (Parmar, 2023, sections 3.5 and 3.7.2).

At each corner of the parameters' ranges some split of the budget is best. Each submodel gets the least of
its shares, which rules none of them out, and the rest is kept until the first data have shown the way.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import special
from scipy.stats import qmc

from twin.core.answers import Plan
from twin.core.arrays import Floats
from twin.core.errors import InputError, suggest
from twin.decisions.advice import checked_costs
from twin.decisions.allocation import best_shares, with_floor
from twin.decisions.contributions import taylor_variance
from twin.decisions.parameters import RATE_UNITS, check_arrivals, check_submodel
from twin.experiments.setup import Setup
from twin.numerics.streams import generator
from twin.settings.changes import parse_range
from twin.settings.twins import TwinSettings
from twin.submodels.arrivals.rates import Rates
from twin.submodels.durations.families import PARAMETRIC
from twin.submodels.durations.table import Durations
from twin.submodels.parametric import Parametric, joined

DEFAULT_FLOOR = 0.05
_FEWEST_OBSERVATIONS = 10
_MOST_FACTORS = 5  # so at most 2**5 corners are simulated


def _gamma_information(shape: float, scale: float) -> Floats:
    return np.array([[special.polygamma(1, shape), 1 / scale], [1 / scale, shape / scale**2]])


def _weibull_information(shape: float, scale: float) -> Floats:
    lean = 1 - np.euler_gamma
    cross = -lean / scale
    return np.array([[(math.pi**2 / 6 + lean**2) / shape**2, cross], [cross, (shape / scale) ** 2]])


def _normal_information(_mean: float, deviation: float) -> Floats:
    return np.diag([1.0, 2.0]) / deviation**2


def _scale_information(scale: float) -> Floats:
    return np.array([[scale**-2]])


# The Fisher information of one observation, by kind.
INFORMATION: dict[str, Callable[..., Floats]] = {
    "poisson": _scale_information,
    "exponential": _scale_information,
    "gamma": _gamma_information,
    "lognormal": _normal_information,
    "normal": _normal_information,
    "weibull": _weibull_information,
}


def check_stage(method: str | None, ranged: bool, floor: float | None) -> None:
    """Refuse a method or a floor that would have no effect."""
    if floor is not None and not ranged:
        raise InputError("a floor is for a first-stage plan; give the parameters' ranges, or leave it out")
    if ranged and method not in (None, "taylor"):
        raise InputError(f"the method {method} needs data; a plan from ranges uses the method taylor")


def first_stage(
    setup: Setup,
    kpi: str,
    budget: float,
    costs: Mapping[str, object],
    ranges: Sequence[str],
    floor: float | None,
) -> Plan:
    """Plan the first stage. Submodels without a range are simulated as fitted, and get no share."""
    settings, lacks = setup.settings, setup.lacks()
    families = _families(settings, ranges)
    for name in lacks.keys() - families.keys():
        raise InputError(f"submodels.{name} {lacks[name]}; give it data, or ranges of its parameters")
    prices = checked_costs(list(families), costs, budget)
    floors = _floors(floor, prices, budget)
    instances, shares = settings.design.instances, []
    for corner in _corners(families, generator(settings.seed, "corners")):
        stand_ins = {
            name: each.build(np.tile(each.estimate, (instances, 1))) for name, each in corner.items()
        }
        at_corner, weights = replace(setup, instances=stand_ins), []
        for name, family in corner.items():
            information = INFORMATION[settings.submodels[name].kind](*family.estimate)
            covariance = np.linalg.inv(information).astype(float)
            weights.append(taylor_variance(at_corner, kpi, joined({name: family}, dict), covariance, 1))
        if any(weights):
            shares.append(best_shares(np.array(weights), prices))
    if not shares:
        raise InputError(f"no parameter moves {kpi} anywhere in these ranges; choose another KPI or state")
    least, most = np.min(shares, axis=0), np.max(shares, axis=0)
    counts = np.floor(with_floor(least, floors) * budget / prices + 1e-9).astype(int)
    return Plan(
        allocation=dict(zip(families, counts.tolist(), strict=True)),
        reserve=max(float(budget - counts @ prices), 0.0),
        shares={name: (float(least[index]), float(most[index])) for index, name in enumerate(families)},
        notes=[f"{name} is raised to the floor" for name in itertools.compress(families, least < floors)],
    )


def _floors(floor: float | None, prices: Floats, budget: float) -> Floats:
    """Return each submodel's least share of the budget, which is never less than a first fit needs."""
    if floor is None:
        floor = min(DEFAULT_FLOOR, 0.5 / len(prices))
    if not 0 <= floor <= 1 / len(prices):
        raise InputError(
            f"the floor {floor!r} cannot hold for each submodel; give a share from 0 to {1 / len(prices):.3g}"
        )
    floors = np.maximum(floor, _FEWEST_OBSERVATIONS * prices / budget)
    if floors.sum() > 1 + 1e-9:
        raise InputError(
            f"the budget {budget:g} does not buy each submodel its floor and "
            f"{_FEWEST_OBSERVATIONS} observations; raise it, or lower the floor"
        )
    return floors


def _families(settings: TwinSettings, ranges: Sequence[str]) -> dict[str, Parametric]:
    """Parse the ranges into a family for each submodel, whose two rows of `values` are the ranges' ends."""
    submodels = settings.submodels
    given: dict[str, dict[str, Floats]] = {}
    for text in ranges:
        path, low, high = parse_range(text)
        check_submodel(path, list(submodels))
        parameter = ".".join(path[2:])
        unit = RATE_UNITS.get(parameter) if submodels[path[1]].role == "arrivals" else None
        given.setdefault(path[1], {})["rate" if unit else parameter] = np.array([low, high]) / (unit or 1)
    return {name: _family(settings, name, given[name]) for name in submodels if name in given}


def _family(settings: TwinSettings, name: str, ends: Mapping[str, Floats]) -> Parametric:
    submodel, epoch = settings.submodels[name], settings.epoch
    plain = not any(getattr(submodel, key, None) for key in ("signed", "periods", "features"))
    if submodel.kind not in INFORMATION or not plain:
        raise InputError(
            f"submodels.{name}: a plan from ranges needs a plain {', '.join(INFORMATION)} submodel; "
            "change its kind for the plan, or collect a little and use the method bootstrap"
        )
    family = PARAMETRIC.get(submodel.kind)
    names, lower = (family.parameters, family.lower) if family else (("rate",), np.zeros(1))
    for parameter in ends:
        if parameter not in names:
            known = names if family else RATE_UNITS
            raise InputError(f"submodels.{name} has no parameter {parameter!r}; {suggest(parameter, known)}")
    for parameter, bound in zip(names, lower, strict=True):
        if parameter not in ends:
            raise InputError(f"submodels.{name}.{parameter} has no range; give one, or its one value")
        if ends[parameter][0] <= bound:
            raise InputError(f"submodels.{name}.{parameter}: the range reaches {bound:g}; keep it above")
    if not family:
        check_arrivals(f"the range of submodels.{name}", ends["rate"][1] * epoch)

    def build(values: Floats) -> Durations | Rates:
        return Durations(family.tables(*values.T)) if family else Rates(values, np.array([epoch]))

    values = np.column_stack([ends[each] for each in names])
    return Parametric(names, values, values.mean(axis=0), lower, np.full(len(names), np.inf), build)


def _corners(families: Mapping[str, Parametric], rng: np.random.Generator) -> list[dict[str, Parametric]]:
    """List the corners of the ranges or, where they are too many, a balanced sample of them."""
    low, high = np.hstack([each.values for each in families.values()])
    free = np.flatnonzero(high > low)
    if len(free) <= _MOST_FACTORS:
        sides = np.array(list(itertools.product((False, True), repeat=len(free))), bool)
    else:
        sides = qmc.Sobol(len(free), seed=rng).random_base2(_MOST_FACTORS) > 0.5
    points = np.tile(low, (len(sides), 1))
    points[:, free] = np.where(sides, high[free], low[free])
    cuts = np.cumsum([len(each.names) for each in families.values()])[:-1]
    corners = [dict(zip(families, np.split(point, cuts), strict=True)) for point in points]
    return [{name: replace(families[name], estimate=own) for name, own in each.items()} for each in corners]
