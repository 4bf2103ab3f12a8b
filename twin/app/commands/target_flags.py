"""The flags that give a command a target."""

from typing import Annotated

import typer
from pydantic import ValidationError

from twin.core.errors import InputError
from twin.core.sections import explain
from twin.models.blueprint import Blueprint
from twin.settings.decisions import Target

AtLeast = Annotated[str | None, typer.Option(metavar="VALUE", help="A target for that KPI.")]
AtMost = Annotated[str | None, typer.Option(metavar="VALUE", help="A target for that KPI.")]
Probability = Annotated[
    str | None, typer.Option(metavar="P", help="How sure to be of meeting the target; 0.8 unless set.")
]


def targets_from(
    blueprint: Blueprint, kpi: str | None, at_least: str | None, at_most: str | None, probability: str | None
) -> dict[str, Target]:
    """Return the settings' targets, or that of `kpi`, with the flags' values in place of their own."""
    flags = {"at_least": at_least, "at_most": at_most, "probability": probability}
    given = {key: value for key, value in flags.items() if value is not None}
    own, kpis = blueprint.settings.targets, blueprint.settings.kpis
    bounded = given.keys() & {"at_least", "at_most"}
    if bounded and not kpi and len(kpis) > 1:
        raise InputError(f"a target needs its KPI; add --kpi with one of {', '.join(kpis)}")
    names = [kpi or kpis[0]] if bounded else [name for name in own if kpi in (None, name)]
    if given and not names:
        raise InputError("--probability needs a target; add --at-least or --at-most")
    kept = {"probability"} if bounded else None
    try:
        return {
            name: Target.model_validate((own[name].model_dump(include=kept) if name in own else {}) | given)
            for name in names
        }
    except ValidationError as error:
        lines = "\n".join(explain(error))
        raise InputError(lines.replace("at_", "--at-").replace("probability:", "--probability:")) from None
