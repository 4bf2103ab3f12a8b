"""A contact centre's `system` table."""

from pydantic import Field, model_validator

from twin.errors import suggest
from twin.settings.base import Duration, Name, Section


class ContactClass(Section):
    """Names of submodels. With no `patience` nobody gives up; with no `wrap_up` an agent is free at once."""

    arrivals: str
    service: str
    patience: str | None = None
    wrap_up: str | None = None


class Group(Section):
    """`skills` lists classes, first priority first. Classes in an inner list share a priority."""

    skills: list[str | list[str]] = Field(min_length=1)

    def priorities(self) -> dict[str, int]:
        return {
            name: priority
            for priority, tier in enumerate(self.skills)
            for name in ([tier] if isinstance(tier, str) else tier)
        }


class System(Section):
    classes: dict[Name, ContactClass] = Field(min_length=1)
    groups: dict[Name, Group] = Field(min_length=1)
    service_level_threshold: Duration = 20.0

    @model_validator(mode="after")
    def _check_skills(self) -> "System":
        for group_name, group in self.groups.items():
            for name in group.priorities():
                if name not in self.classes:
                    raise ValueError(
                        f"groups.{group_name}.skills: there is no class {name!r}; {suggest(name, self.classes)}"
                    )
        for name in self.classes:
            if not any(name in group.priorities() for group in self.groups.values()):
                raise ValueError(f"classes.{name}: no group serves it; add {name!r} to a group's skills")
        return self
