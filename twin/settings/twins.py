"""The settings of one twin: a table under `twins`."""

import math
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, PlainValidator, SerializeAsAny, field_validator, model_validator

from twin.core.clock import DAY, midnight
from twin.core.sections import Duration, LocalPath, Name, PositiveDuration, Section
from twin.settings.calendar import Exclusion
from twin.settings.decisions import DecisionSettings
from twin.settings.input import InputSettings
from twin.settings.metamodel import MetamodelSettings
from twin.settings.outlook import MOST_EPOCHS, OutlookSettings
from twin.settings.schedule import Schedule
from twin.submodels.base import Submodel
from twin.submodels.kinds import read_submodel

MOST_REPLICATIONS = 20_000_000
SLACK = 0.1  # of an epoch: how early or late a snapshot may come and still be taken as on time


class Design(Section):
    """An experiment's size: instances (B), stacks (S), replications (n). `auto` then adjusts S and n."""

    instances: int = Field(default=64, ge=2, le=4096)
    stacks: int = Field(default=4, ge=1, le=4096)
    replications: int = Field(default=32, ge=1)
    auto: bool = False
    noise_share: float = Field(default=0.01, ge=1e-4, le=0.5)
    time_budget: PositiveDuration | None = None


class Retrain(Section):
    schedule: Annotated[Schedule, PlainValidator(Schedule.parse)] = Field(default="0 3 * * *")  # type: ignore[assignment]
    on_drift: bool = True
    keep_versions: int = Field(default=10, ge=2, le=1000)


class Analysis(Section):
    bias_epochs: int = Field(default=48, ge=2, le=2000)
    importance_epochs: int = Field(default=48, ge=1, le=2000)
    weight_importance: bool = False
    recalibrate: bool = True


class DriftSettings(Section):
    epochs_between_false_alarms: float = Field(default=5000, ge=50, le=1e9)
    tolerance: dict[str, Annotated[float, Field(ge=0)]] = Field(default={})


class Limit(Section):
    lower: float | None = None
    upper: float | None = None


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


class TwinSettings(InputSettings, DecisionSettings):
    model: str
    epoch: PositiveDuration = Field(default="30m")  # type: ignore[assignment]
    seed: int = Field(default=1, ge=0)
    level: float = Field(default=0.9, ge=0.5, le=0.999)
    kpis: Annotated[list[str], BeforeValidator(_listed), Field(min_length=1)]
    design: Design = Design()
    metamodel: MetamodelSettings | None = None
    outlook: OutlookSettings = OutlookSettings()
    retrain: Retrain = Retrain()
    analysis: Analysis = Analysis()
    drift: DriftSettings = DriftSettings()
    limits: dict[str, Limit] = Field(default={})
    exclude: list[Annotated[Exclusion, PlainValidator(Exclusion.parse)]] = Field(default=[])
    roster: LocalPath | None = None
    stale_after: Duration | None = None
    # These two are for a model of the user's own.
    time_limit: PositiveDuration = Field(default=300.0, le=DAY)
    kpi_ranges: dict[str, Limit] = Field(default={})
    system: dict[str, Any] = Field(default={})
    submodels: dict[Name, Annotated[SerializeAsAny[Submodel], BeforeValidator(read_submodel)]] = Field(
        min_length=1
    )

    @field_validator("epoch")
    @classmethod
    def _check_epoch(cls, epoch: float) -> float:
        if epoch > 366 * DAY:
            raise ValueError(f"{epoch:g} seconds is more than a year; choose a shorter epoch")
        return epoch

    @field_validator("design")
    @classmethod
    def _check_design(cls, design: Design) -> Design:
        total = design.instances * design.stacks * design.replications
        if total > MOST_REPLICATIONS:
            raise ValueError(
                f"instances x stacks x replications is {total:,}; keep it to {MOST_REPLICATIONS:,} or less"
            )
        return design

    @model_validator(mode="after")
    def _check_metamodel(self) -> Self:
        if not self.metamodel:
            return self
        if self.design.auto or self.design.time_budget:
            raise ValueError("a metamodel has a fixed size; remove design.auto and design.time_budget")
        if mistake := self.metamodel.mistake(self.submodels, self.design.instances, self.level):
            raise ValueError(mistake)
        return self

    def excludes(self, start: float) -> bool:
        """Say whether the calendar excludes any part of the epoch that begins at `start`."""
        return any(each.overlaps(start, start + self.epoch, self.zone) for each in self.exclude)

    def day_of(self, start: float) -> float:
        """Return the end of the local day to which the epoch that begins at `start` belongs."""
        return midnight(start + SLACK * self.epoch, self.zone, 1)

    def epochs_left_today(self, start: float) -> int:
        return math.ceil((self.day_of(start) - start) / self.epoch - SLACK)

    def epochs_ahead(self, start: float) -> int:
        """Return how many epochs a snapshot at `start` forecasts."""
        wanted = self.outlook.epochs
        return min(self.epochs_left_today(start), MOST_EPOCHS) if wanted == "day" else wanted

    def tie_label(self, submodel: str) -> str | tuple[str, str]:
        """Return a label that tied submodels share, and no others."""
        tie = self.submodels[submodel].tie
        return ("tie", tie) if tie else submodel

    @property
    def configurations(self) -> int:
        return self.metamodel.points if self.metamodel else self.design.instances * self.design.stacks

    @property
    def replications(self) -> int:
        return (self.metamodel or self.design).replications

    @property
    def message_span(self) -> float:
        """The time that a snapshot's bare count of arrivals and its KPIs are of."""
        return self.messages.covers or self.epoch

    @property
    def stale_seconds(self) -> float:
        """How long after a snapshot's receipt, on the wall clock, its forecast counts as stale."""
        return self.stale_after or 2.5 * self.epoch
