"""A twin's `metamodel` table, whose presence chooses metamodel-assisted bootstrapping."""

import math
from collections.abc import Mapping

from pydantic import Field

from twin.core.sections import Section
from twin.submodels.base import Submodel
from twin.submodels.surrogates.learning import Supervised

_DIRECT = "the direct method, which runs without the metamodel table"


class MetamodelSettings(Section):
    """A metamodel's design points (k) and replications (n), which replace the design's stacks and n."""

    points: int = Field(default=40, ge=10, le=400)
    replications: int = Field(default=16, ge=2, le=50_000)

    def mistake(self, submodels: Mapping[str, Submodel], instances: int, level: float) -> str | None:
        """Say why the method does not apply, or return None if it does."""
        for name, submodel in submodels.items():
            if isinstance(submodel, Supervised) and submodel.inputs.names:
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
