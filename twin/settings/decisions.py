"""A twin's settings for quantiles, targets and scenarios."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from twin.core.sections import Name, Section
from twin.settings.changes import Change, as_number
from twin.settings.input import dotted


def _number(value: Any) -> Any:
    return number if isinstance(value, str) and (number := as_number(value)) is not None else value


_Number = Annotated[float, BeforeValidator(_number)]
_Changes = Annotated[list[Annotated[Change, PlainValidator(Change.parse)]], Field(min_length=1)]


class Target(Section):
    """A bound on a KPI, and the `probability` with which it should be met."""

    at_least: _Number | None = None
    at_most: _Number | None = None
    probability: _Number = Field(default=0.8, ge=0.001, le=0.999)

    @model_validator(mode="after")
    def _check_one_bound(self) -> Self:
        if (self.at_least is None) == (self.at_most is None):
            raise ValueError("give either at_least or at_most")
        return self

    @property
    def bound(self) -> float:
        return self.at_least if self.at_least is not None else self.at_most or 0.0


def as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


_Targets = Annotated[dict[str, Target], BeforeValidator(lambda kpis: dotted(kpis, 1))]


class DecisionSettings(Section):
    quantiles: Annotated[list[str], BeforeValidator(as_list)] = Field(default=[])
    targets: _Targets = Field(default={})
    daily_targets: _Targets = Field(default={})
    scenarios: dict[Name, Annotated[_Changes, BeforeValidator(as_list)]] = Field(default={})
