"""A contact centre's `system` table."""

from typing import Any, ClassVar

from pydantic import Field, field_validator, model_validator

from twin.core.errors import suggest
from twin.core.sections import Duration, Name, Section

# In the order in which a contact meets them.
DURATIONS = ("patience", "service", "wrap_up")
COUNTING_RULES = ("most_idle", "longest_queue")


class Routed(Section):
    """A class or a group. Its `routing` is one of the `rules`, or else the name of a classifier."""

    rules: ClassVar[tuple[str, ...]]

    routing: str = Field(default="priority", min_length=1)

    @field_validator("routing")
    @classmethod
    def _check_side(cls, routing: str) -> str:
        for side, rules in (("class", ContactClass.rules), ("group", Group.rules)):
            if routing in rules and routing not in cls.rules:
                raise ValueError(
                    f"{routing!r} is a rule for a {side}; name a classifier or {', '.join(cls.rules)}"
                )
        return routing

    @property
    def routing_submodel(self) -> str | None:
        return None if self.routing in self.rules else self.routing


class ContactClass(Routed):
    """A class of contacts. Each field names a submodel, or a part of one as `copula.part`.

    With no `patience` nobody gives up; with no `wrap_up` an agent is free at once.
    """

    rules = ("priority", "most_idle")

    arrivals: str
    service: str
    patience: str | None = None
    wrap_up: str | None = None
    away: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _away_as_wrap_up(cls, given: Any) -> Any:
        """To the kernel, time away is a wrap-up that now and then lasts as long as a break."""
        if not isinstance(given, dict) or not given.get("away"):
            return given
        if given.get("wrap_up"):
            raise ValueError("time away includes wrap-up; keep either away or wrap_up")
        return given | {"wrap_up": given["away"]}

    def leaders(self) -> list[int | None]:
        """Find, for each of `DURATIONS`, the index of an earlier one that is its copula's other part."""
        uses = [(getattr(self, key) or "").partition(".") for key in DURATIONS]
        leaders = []
        for place, (name, _, part) in enumerate(uses):
            joined = (i for i, (other, _, its) in enumerate(uses[:place]) if other == name and its != part)
            leaders.append(next(joined, None))
        return leaders


class Group(Routed):
    """A group of agents. `skills` lists classes by priority; those in an inner list share a priority."""

    rules = ("priority", "longest_wait", "longest_queue")

    skills: list[str | list[str]] = Field(min_length=1)
    staffing: str | None = None
    adherence: str | None = None

    @field_validator("skills")
    @classmethod
    def _check_repeats(cls, skills: list[str | list[str]]) -> list[str | list[str]]:
        names = [name for tier in skills for name in ([tier] if isinstance(tier, str) else tier)]
        if not names or len(set(names)) < len(names):
            raise ValueError(f"{skills} should list each class that the group serves, once")
        return skills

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
    agents: str | None = None
    hidden_load: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _default_skills(cls, given: Any) -> Any:
        """A group that lists no skills serves every class, first come, first served."""
        if not (isinstance(given, dict) and isinstance(classes := given.get("classes"), dict) and classes):
            return given
        if not isinstance(groups := given.get("groups", {"general": {}}), dict):
            return given
        every = {"skills": [list(classes)]}
        return given | {
            "groups": {
                name: every | each if isinstance(each, dict) else each for name, each in groups.items()
            }
        }

    @property
    def has_staff(self) -> bool:
        """Whether any submodel speaks of single agents, so that snapshots should too."""
        by_group = any(each.staffing or each.adherence for each in self.groups.values())
        return bool(self.agents or by_group or any(each.away for each in self.classes.values()))

    @model_validator(mode="after")
    def _check_skills(self) -> "System":
        for group_name, group in self.groups.items():
            for name in group.priorities():
                if name not in self.classes:
                    raise ValueError(
                        f"groups.{group_name}.skills: there is no class {name!r}; "
                        + suggest(name, self.classes)
                    )
        for name in self.classes:
            if not any(name in group.priorities() for group in self.groups.values()):
                raise ValueError(f"classes.{name}: no group serves it; add {name!r} to a group's skills")
        return self
