"""Change a submodel's parameter in every instance. `=` fixes it; other operators keep its uncertainty."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from twin.core.arrays import Floats
from twin.core.errors import InputError, suggest
from twin.experiments.setup import Setup
from twin.settings.changes import Change
from twin.submodels.arrivals.rates import Rates
from twin.submodels.base import Instances, Submodel
from twin.submodels.durations.families import PARAMETRIC
from twin.submodels.durations.joint import Joint
from twin.submodels.durations.signed import Numbers
from twin.submodels.durations.table import Durations
from twin.submodels.durations.varying import Conditional
from twin.submodels.parametric import Parametric
from twin.submodels.periods import ByTime
from twin.submodels.sampling import MOST_ARRIVALS

RATE_UNITS = {"rate": 1.0, "rate_per_hour": 3600.0}
# Beyond this, a rate a second was surely meant by the hour.
_MOST_GROWTH = 200


def changed_instances(setup: Setup, changes: Sequence[Change]) -> dict[str, Instances]:
    by_submodel: dict[str, list[Change]] = {}
    for change in changes:
        if change.path[0] == "submodels":
            check_submodel(change.path, list(setup.fits))
            by_submodel.setdefault(change.path[1], []).append(change)
    return {name: _changed(setup, name, own) for name, own in by_submodel.items()}


def check_submodel(path: Sequence[str], names: Sequence[str]) -> None:
    if path[1] not in names:
        raise InputError(f"{'.'.join(path)}: there is no submodel {path[1]!r}; {suggest(path[1], names)}")


def check_parameter(change: Change, submodels: Mapping[str, Submodel]) -> None:
    """Check a parameter's name as far as the settings tell. For some kinds it depends on the fit."""
    check_submodel(change.path, list(submodels))
    submodel = submodels[change.path[1]]
    family = PARAMETRIC.get(submodel.kind)
    known = {"mean", *family.parameters} if family else RATE_UNITS if submodel.role == "arrivals" else None
    if known and change.path[-1] not in known:
        raise _unknown(change, known)


def _unknown(change: Change, known: Iterable[str]) -> InputError:
    parameter = _parameter(change)
    return InputError(
        f"{change.place}: {change.path[1]} has no parameter {parameter!r}; {suggest(parameter, known)}"
    )


def _changed(setup: Setup, name: str, changes: Sequence[Change]) -> Instances:
    """Change one submodel's instances. A family's own parameters go first, since they rebuild them."""
    instances = setup.experiment.instances[name]
    family = None if isinstance(instances, Rates) else setup.parametric(name)
    own, general = family.names if family else (), _general_parameters(instances)
    for change in changes:
        if not own and not general:
            raise InputError(
                f"{change.place}: {name} is a learned function, and has no parameter to change; "
                "change the state that it reads, or name another submodel in the system"
            )
        if _parameter(change) not in (*own, *general):
            raise _unknown(change, {*own, *general})
    if family and (of_family := [each for each in changes if _parameter(each) in own]):
        instances = _rebuilt(family, of_family)
    for change in changes:
        if _parameter(change) not in own:
            instances = _resized(instances, change)
    return instances


def _parameter(change: Change) -> str:
    return ".".join(change.path[2:])


def _general_parameters(instances: Instances) -> list[str]:
    """List the parameters that can be changed without a parametric family."""
    first = instances.pieces[0] if isinstance(instances, ByTime) else instances
    if isinstance(first, Joint):
        return [f"{part}.mean" for part in first.parts]
    if isinstance(first, Rates):
        return list(RATE_UNITS)
    return ["mean"] if isinstance(first, Durations | Numbers | Conditional) else []


def _rebuilt(family: Parametric, changes: Sequence[Change]) -> Instances:
    values = family.values.copy()
    for change in changes:
        index = family.names.index(_parameter(change))
        values[:, index] = change.applied_to(values[:, index])
        _check_within(change, values[:, index], family.lower[index], family.upper[index])
    columns = dict(zip(family.names, values.T, strict=True))
    if family.names == ("low", "high") and (columns["low"] > columns["high"]).any():
        raise InputError(f"{changes[-1]} puts low above high in some instance; change both, or the mean")
    chances = not family.lower.any() and (family.upper == 1).all()
    if chances and (values.sum(axis=1) > 1 + 1e-9).any():
        raise InputError(f"{changes[-1]} makes the chances add up to more than 1; lower another as well")
    with np.errstate(all="ignore"):
        built = family.build(values)
        if not np.isfinite(built.features).all():
            raise InputError(f"{changes[-1]} gives values beyond all bounds; choose a less extreme one")
    return built


def _check_within(change: Change, values: Floats, lower: float, upper: float) -> None:
    """Refuse values outside the bounds. A probability may be 0 or 1; every other bound is open."""
    slack = 1e-12 if (lower, upper) == (0, 1) else 0.0
    outside = ~((values > lower - slack) & (values < upper + slack))
    if outside.any():
        raise InputError(
            f"{change} gives {values[outside][0]:.4g}{'' if outside.all() else ' in some instance'}; "
            f"keep it between {lower:g} and {upper:g}"
        )


def _resized(instances: Any, change: Change) -> Any:
    if isinstance(instances, ByTime):
        return replace(instances, pieces=tuple(_resized(each, change) for each in instances.pieces))
    if isinstance(instances, Joint):
        part = change.path[2]
        return replace(instances, parts=instances.parts | {part: _resized(instances.parts[part], change)})
    if isinstance(instances, Rates):
        return _at_rate(instances, change)
    if isinstance(instances, Numbers):
        return _shifted(instances, change)
    if isinstance(instances, Conditional):
        if change.operator != "*=":
            raise InputError(f"{change.place} depends on features, so it has no one value; scale it with *=")
        return replace(instances, base=_resized(instances.base, change))
    means = _not_negative(change, change.applied_to(instances.means))
    if (means[instances.means == 0] > 0).any():
        raise InputError(
            f"{change.place}: a duration that is always zero has no shape to stretch; give it data"
        )
    return Durations(instances.tables * (means / np.maximum(instances.means, 1e-300))[:, None])


def _shifted(numbers: Numbers, change: Change) -> Numbers:
    means = numbers.base.means + numbers.origin
    shifts = change.applied_to(means) - means
    tables = numbers.base.tables + (shifts - shifts.min())[:, None]
    return replace(numbers, base=Durations(tables), origin=numbers.origin + float(shifts.min()))


def _at_rate(rates: Rates, change: Change) -> Rates:
    """Change the epoch's average rate. The profile keeps its shape; one that is all zero becomes flat."""
    unit = RATE_UNITS[change.path[2]]
    now = (unit * rates.rates @ np.diff(rates.ends, prepend=0.0) / rates.ends[-1])[:, None]
    wanted = _not_negative(change, change.applied_to(now))
    if unit == 1 and change.operator != "*=" and 0 < _MOST_GROWTH * now.max() < wanted.max():
        raise InputError(
            f"{change} is in arrivals a second, of which there are {now.mean():.3g}; set rate_per_hour"
        )
    check_arrivals(str(change), wanted.max() / unit * rates.ends[-1])
    return replace(rates, rates=np.where(now > 0, rates.rates * (wanted / (now + (now == 0))), wanted / unit))


def check_arrivals(what: str, expected: float) -> None:
    if expected > MOST_ARRIVALS:
        raise InputError(f"{what} gives {expected:.3g} arrivals an epoch; keep them to {MOST_ARRIVALS:,}")


def _not_negative(change: Change, values: Floats) -> Floats:
    if values.min() < 0:
        raise InputError(f"{change} gives {values.min():.4g}; keep it at zero or more")
    return values
