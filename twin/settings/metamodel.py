"""A twin's `metamodel` table, whose presence chooses metamodel-assisted bootstrapping."""

import math
from collections.abc import Mapping

from pydantic import Field

from twin.core.sections import Section
from twin.submodels.base import Submodel
from twin.submodels.surrogates.learning import Learned

_DIRECT = "the direct method, which runs without the metamodel table"


class MetamodelSettings(Section):
    """k and n. They take the place of the design's stacks and replications."""

    points: int = Field(default=40, ge=10, le=400)
    replications: int = Field(default=16, ge=2, le=50_000)

    def mistake(self, submodels: Mapping[str, Submodel], instances: int, level: float) -> str | None:
        """Why the method does not apply, or None."""
        for name, submodel in submodels.items():
            if isinstance(submodel, Learned) and submodel.inputs.names:
                return (
                    f"a metamodel needs submodels with a few parameters, and {name!r} is a function of "
                    f"features; use {_DIRECT}"
                )
        if self.points < (least := 2 * len(submodels) + 2):
            return (
                f"metamodel.points is {self.points}, too few for {len(submodels)} submodels; "
                f"give {least} or more, or use {_DIRECT}"
            )
        if instances < (least := math.ceil(2 / (1 - level) - 1e-6)):
            return (
                f"design.instances is {instances}, too few for a metamodel's percentiles at a level of "
                f"{level:g}; give {least} or more, which costs no simulation"
            )
        return None
