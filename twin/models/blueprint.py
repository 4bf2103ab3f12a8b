"""A twin's settings joined with its model, and checked as a whole."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from pydantic import ValidationError

from twin.core.errors import InputError, suggest
from twin.core.results import NOISE
from twin.core.sections import explain
from twin.core.snapshot import Snapshot
from twin.models.base import Simulator
from twin.models.catalog import build_model
from twin.settings.twins import TwinSettings
from twin.submodels.hidden_load import HiddenLoad

_ROLES_OF_A_CENTRE = ("agents", "staffing", "adherence", "hidden_load")


@dataclass(frozen=True)
class Blueprint:
    name: str
    settings: TwinSettings
    model: Simulator

    def with_settings(self, **settings: object) -> Self:
        """Return a copy with other values for these settings. They are not checked."""
        return replace(self, settings=self.settings.model_copy(update=settings))

    def snapshot_of(self, state: Mapping[str, Any], time: float = 0.0) -> Snapshot:
        """Make a snapshot of a state that is written as in a message. Raises InputError."""
        return Snapshot(time, self.model.read_state(state), written_state=state)

    def close(self) -> None:
        """Release what the model holds, such as worker processes."""
        getattr(self.model, "close", lambda: None)()


def build_blueprint(
    name: str, settings: TwinSettings, folder: Path, model: Simulator | None = None
) -> Blueprint:
    """Build a twin's model and check it. Raises InputError, with one line for each mistake.

    `folder` is where relative paths start. `model` takes the place of the one that the settings name.
    """
    try:
        built = model or build_model(settings, folder)
    except ValidationError as error:
        mistakes = [f"system{'.' if ': ' in line else ': '}{line}" for line in explain(error)]
    except InputError as error:
        mistakes = [str(error)]
    else:
        mistakes = [*_submodel_mistakes(settings, built)] or [*built.mistakes(settings.submodels)]
        mistakes += _kpi_mistakes(settings, built)
    if mistakes:
        raise InputError("\n".join(f"twins.{name}.{mistake}" for mistake in mistakes))
    return Blueprint(name, settings, built)


def _submodel_mistakes(settings: TwinSettings, model: Simulator) -> Iterator[str]:
    for place, name, role in model.needs():
        if name not in settings.submodels:
            yield f"system.{place}: there is no submodel {name!r}; {suggest(name, settings.submodels)}"
        elif (found := settings.submodels[name]).role != role:
            yield (
                f"system.{place}: {name!r} is of kind {found.kind!r}, which cannot serve as {role}; "
                "name another submodel or change its kind"
            )
    used = {name for _, name, _ in model.needs()}
    for name, submodel in settings.submodels.items():
        if submodel.role in _ROLES_OF_A_CENTRE and name not in used:
            key = (
                f"groups.NAME.{submodel.role}"
                if submodel.role in ("staffing", "adherence")
                else submodel.role
            )
            yield f"submodels.{name}: is not used; name it in a contact centre's system.{key}, or remove it"
        if isinstance(submodel, HiddenLoad) and submodel.kpi not in (None, *settings.kpis):
            mend = suggest(str(submodel.kpi), settings.kpis)
            yield f"submodels.{name}.kpi: {submodel.kpi!r} is not one of this twin's KPIs; {mend}"
    if NOISE in settings.submodels:
        yield f"submodels.{NOISE}: the importance scores use this name; choose another"


def _kpi_mistakes(settings: TwinSettings, model: Simulator) -> Iterator[str]:
    for index, kpi in enumerate(settings.kpis):
        try:
            model.kpi_range(kpi)
        except InputError as error:
            yield f"kpis: {error}"
        if kpi in settings.kpis[:index]:
            yield f"kpis: {kpi!r} is listed twice; remove one"
    for kpi, span in settings.kpi_ranges.items():
        if span.lower is not None and span.upper is not None and span.lower >= span.upper:
            yield f"kpi_ranges.{kpi}: {span.lower:g} to {span.upper:g} is empty; put lower below upper"
    tables: dict[str, Mapping[str, object]] = {
        "drift.tolerance": settings.drift.tolerance,
        "limits": settings.limits,
        "kpi_ranges": settings.kpi_ranges,
    }
    for place, table in tables.items():
        for kpi in table:
            if kpi not in settings.kpis:
                yield f"{place}: {kpi!r} is not one of this twin's KPIs; {suggest(kpi, settings.kpis)}"
