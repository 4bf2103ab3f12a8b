"""Check a twin's quantiles, targets and scenarios against the rest of its settings."""

from collections.abc import Iterator, Mapping, Sequence

from twin.core.errors import InputError, suggest
from twin.decisions.editing import changed_system, check_state_path
from twin.decisions.parameters import check_parameter
from twin.decisions.quantiles import least_replications
from twin.models.blueprint import Blueprint
from twin.models.plugin.model import PythonModel
from twin.settings.changes import split_quantile
from twin.settings.decisions import Target


def check_decisions(blueprint: Blueprint) -> None:
    """Raise InputError, with one line for each mistake, if there are any."""
    if mistakes := [*_mistakes(blueprint)]:
        raise InputError("\n".join(f"twins.{blueprint.name}.{each}" for each in mistakes))


def _mistakes(blueprint: Blueprint) -> Iterator[str]:
    settings = blueprint.settings
    for name in settings.quantiles:
        try:
            check_names_a_quantile(name)
            _check_name(blueprint, name)
        except InputError as error:
            yield f"quantiles: {error}"
    for name, target in settings.targets.items():
        try:
            _check_target(blueprint, name, target)
        except InputError as error:
            yield f"targets: {error}"
    for name, target in settings.daily_targets.items():
        try:
            if _check_name(blueprint, name) != name:
                raise InputError(f"{name!r} is a quantile, and a day has only one value; name the KPI itself")
            _check_target(blueprint, name, target)
            if not settings.outlook.is_on:
                raise InputError('the forecast must reach the end of the day; set outlook.epochs = "day"')
        except InputError as error:
            yield f"daily_targets: {error}"
    for name, changes in settings.scenarios.items():
        try:
            scenario = changed_system(blueprint, changes)
            for change in changes:
                if change.path[0] == "submodels":
                    check_parameter(change, settings.submodels)
                elif change.path[0] == "state":
                    check_state_path(scenario, change)
        except InputError as error:
            yield f"scenarios.{name}: {error}"


def check_names_a_quantile(name: str) -> None:
    if split_quantile(name)[1] is None:
        raise InputError(f"{name!r} is not a quantile; add the percentage, as in {name + '.p95'!r}")


def _check_name(blueprint: Blueprint, name: str) -> str:
    """Check a KPI's or a quantile's name, and return the KPI."""
    settings = blueprint.settings
    kpi, probability = split_quantile(name, settings.kpis)
    if kpi not in settings.kpis:
        raise InputError(f"{kpi!r} is not one of this twin's KPIs; {suggest(kpi, settings.kpis)}")
    total = settings.configurations * settings.replications
    if probability is not None and total < (least := least_replications(probability)):
        raise InputError(
            f"{name!r} needs {least:,} replications in all, and the design has {total:,}; "
            "run more replications"
        )
    return kpi


def _check_target(blueprint: Blueprint, name: str, target: Target) -> None:
    possible = blueprint.model.kpi_range(_check_name(blueprint, name))
    if not possible.lower <= target.bound <= possible.upper:
        raise InputError(
            f"the target {target.bound:g} for {name} is outside {possible.lower:g} to {possible.upper:g}; "
            "give it in the KPI's own unit"
        )


def with_requested(blueprint: Blueprint, names: Sequence[str], targets: Mapping[str, Target]) -> Blueprint:
    """Return the twin with these KPIs and quantiles added, and with `targets` in place of its own."""
    settings = blueprint.settings
    kpis, quantiles = list(settings.kpis), list(settings.quantiles)
    for name in [*names, *targets]:
        kpi, probability = split_quantile(name, kpis)
        # A built-in model can tell which KPIs it has. For a user's, the settings do.
        if kpi not in kpis and not isinstance(blueprint.model, PythonModel):
            blueprint.model.kpi_range(kpi)
            kpis.append(kpi)
        if probability is not None and name not in quantiles:
            quantiles.append(name)
    in_force = dict(targets or settings.targets)
    blueprint = blueprint.with_settings(kpis=kpis, quantiles=quantiles, targets=in_force)
    for name in names:
        _check_name(blueprint, name)
    for name, target in targets.items():
        _check_target(blueprint, name, target)
    return blueprint
