"""Estimate what each submodel adds to the variance of a KPI's estimate, by bootstrap or Taylor series.

Tied submodels vary together, so a contribution belongs to a group of names.
"""

import numpy as np

from twin.analysis.spread import separate
from twin.core.arrays import Floats
from twin.core.errors import InputError
from twin.decisions import measures
from twin.decisions.measures import Estimate
from twin.experiments.setup import Outputs, Setup
from twin.numerics.streams import generator
from twin.settings.changes import split_quantile
from twin.submodels.parametric import Parametric, joined

Group = tuple[str, ...]
_STEP = 0.05
_SECTIONS = 16
_BAND = np.linspace(-0.2, 0.2, 9)


def _groups(setup: Setup) -> list[Group]:
    groups: dict[object, Group] = {}
    for name in setup.experiment.instances:
        label = setup.settings.tie_label(name)
        groups[label] = (*groups.get(label, ()), name)
    return list(groups.values())


def by_bootstrap(setup: Setup, kpi: str, outputs: Outputs, present: Estimate) -> dict[Group, float]:
    """Estimate each group's variance by running again with only its instances reshuffled.

    The paired difference has twice that variance. Common random numbers cancel most of the noise, which would
    otherwise lend weight to inert submodels.
    """
    names, found = list(setup.experiment.instances), {}
    for group in _groups(setup):
        columns, design = [names.index(name) for name in group], outputs.design.copy()
        design[:, columns] = generator(outputs.key, "reshuffle", group).permutation(design[:, columns])
        other = measures.measure(setup, setup.paired(design=design).run(), kpi)
        if other is None or np.isnan(paired := other.linear - present.linear).all():
            raise undefined_kpi_error(kpi)
        features = np.hstack([outputs.features[column] for column in columns])
        both = np.column_stack([outputs.design[:, columns[0]], design[:, columns[0]]])
        found[group] = measures.input_variance(separate(paired, both, [features, features])) / 2
    return found


def undefined_kpi_error(kpi: str) -> InputError:
    return InputError(f"{kpi} is undefined in nearly every replication; choose another KPI or snapshot")


def by_taylor(setup: Setup, kpi: str) -> dict[Group, float]:
    """Estimate each group's variance by the delta method (Cheng and Holland, 1997), at the fit to all data.

    The covariance is that of the instances. Unlike the Fisher information, it holds for censored or dependent
    data, and for a family that is only nearly right.
    """
    families = {}
    for name, fitted in setup.fits.items():
        if (family := setup.parametric(name)) is None:
            raise InputError(
                f"the method taylor needs a gradient, and {name} ({fitted.describe()}) has no parameters to "
                "take it in; use the method bootstrap"
            )
        families[name] = family
    estimates = {name: each.build(each.estimate[None]) for name, each in families.items()}
    setup = setup.paired(estimates, design=np.zeros_like(setup.experiment.design))
    found = {}
    for group in _groups(setup):
        family = joined({name: families[name] for name in group}, dict)
        covariance = np.atleast_2d(np.cov(family.values.T))
        observations = min(setup.fits[name].observations for name in group)
        found[group] = taylor_variance(setup, kpi, family, covariance, observations)
    return found


def taylor_variance(
    setup: Setup, kpi: str, family: Parametric, covariance: Floats, observations: int
) -> float:
    """Estimate the variance that `family` causes, by central differences along each axis of the covariance.

    `family` builds instances by name. Both sides use common random numbers. A step is a twentieth of one
    observation's deviation, or of the way to a bound if less. What noise adds to a squared slope is removed.
    """
    scales = np.maximum(np.sqrt(np.diag(covariance)), 1e-150)
    sizes, axes = np.linalg.eigh(covariance / np.outer(scales, scales))
    room = np.minimum(family.estimate - family.lower, family.upper - family.estimate)
    instances, total = min(len(each.features) for each in setup.experiment.instances.values()), 0.0
    for size, axis in zip(sizes, axes.T, strict=True):
        error = np.sqrt(max(size, 0.0)) * axis * scales * (room > 0)
        if size < 1e-9 or not (moved := abs(error) > 1e-12 * abs(family.estimate)).any():
            continue
        step = _STEP * min(np.sqrt(max(observations, 1)), (room[moved] / abs(error[moved])).min())
        above, below = (
            _by_section(setup.paired(family.build(np.tile(at, (instances, 1)))), kpi)
            for at in (family.estimate + step * error, family.estimate - step * error)
        )
        slopes = (above - below) / (2 * step)
        overall, sections = slopes[0], slopes[1:][~np.isnan(slopes[1:])]
        total += overall**2 - (sections.var(ddof=1) / len(sections) if len(sections) > 1 else 0.0)
    return max(float(total), 0.0)


def _by_section(setup: Setup, kpi: str) -> Floats:
    """Run the experiment, and estimate the KPI from all replications and then from each section of them."""
    values = measures.replications(setup, setup.run(), kpi).ravel()
    _, probability = split_quantile(kpi, setup.settings.kpis)
    parts = [part[~np.isnan(part)] for part in (values, *np.array_split(values, _SECTIONS))]
    if not len(parts[0]):
        raise undefined_kpi_error(kpi)
    if probability is None:
        return np.array([part.mean() if len(part) else np.nan for part in parts])
    # One order statistic moves by fits and starts. The mean of its neighbours moves smoothly.
    band = probability + _BAND * min(probability, 1 - probability)
    if len(np.unique(np.quantile(parts[0], band))) < len(band) / 2:
        raise InputError(
            f"{kpi} moves in steps, so it has no gradient; use the method bootstrap, which needs data"
        )
    return np.array([np.quantile(part, band).mean() if len(part) else np.nan for part in parts])
