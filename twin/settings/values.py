"""A twin's `values` table: snapshots from single values, on topics of their own or from Sparkplug B."""

import math
import re
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from connectors.mqtt.topics import check_filter
from twin.core.clock import parse_duration
from twin.core.errors import suggest
from twin.core.sections import Duration, Section

Take = Literal["latest", "average", "counter", "sum", "each", "changes"]
COUNTING: tuple[Take, ...] = ("counter", "sum")
_TAKES: dict[str, tuple[Take, ...]] = {
    "state": ("latest",),
    "excluded": ("latest",),
    "kpis": ("latest", "average", *COUNTING),
    "observations": ("each", "changes", *COUNTING),
}


def one_topic(topic: str) -> str:
    check_filter(topic)
    if re.search("[+#]", topic):
        raise ValueError(f"{topic!r} is not one topic; write it in full, with no '+' or '#'")
    return topic


def _check_node(node: str) -> str:
    if not re.fullmatch(r"[^/+#\x00-\x1f]+(/[^/+#\x00-\x1f]+){1,2}", node) or node.startswith("spBv1.0/"):
        raise ValueError(f'{node!r} is not a Sparkplug node; write "GROUP/NODE" or "GROUP/NODE/DEVICE"')
    return node


def _read_age(given: object) -> float | Literal["never"]:
    return "never" if given == "never" else parse_duration(given)


def _read_unit(given: object) -> float:
    try:
        return 0.01 if given == "%" else parse_duration(given)
    except ValueError:
        raise ValueError(
            f'{given!r} is not a unit; write "%", a duration such as "1ms", or a factor'
        ) from None


_Topic = Annotated[str, AfterValidator(one_topic)]
_Node = Annotated[str, AfterValidator(_check_node)]
_Age = Annotated[Annotated[float, Field(gt=0)] | Literal["never"], BeforeValidator(_read_age)]


class Value(Section):
    """Where one place of a snapshot is published, and how an epoch's messages make its value."""

    topic: _Topic | None = None
    path: str | None = None
    time: str | None = None
    metric: str | None = None
    node: _Node | None = None
    take: Take | None = None
    wraps_at: int | None = Field(default=None, ge=2)
    per: "Value | None" = None
    unit: Annotated[float, BeforeValidator(_read_unit), Field(gt=0)] = 1.0
    words: dict[str, float | bool] = Field(default={})
    stale_after: _Age | None = None
    optional: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.topic) == bool(self.metric):
            raise ValueError("give either a topic or a Sparkplug metric")
        if self.metric and not self.node:
            raise ValueError('a metric needs its node; add node = "GROUP/NODE" here or to the whole table')
        if self.metric and (self.path or self.time):
            raise ValueError("path and time are for the JSON on a topic; remove them from a metric")
        if self.wraps_at and self.take != "counter":
            raise ValueError('wraps_at is for a counter; add take = "counter"')
        if self.per and not {self.take, self.per.take} <= set(COUNTING):
            raise ValueError('per divides one count by another; add take = "counter" or "sum"')
        return self

    @property
    def origin(self) -> str:
        """Where it is published, for a message."""
        return f"{self.metric!r} of {self.node}" if self.metric else f"{self.topic} {self.path or ''}".strip()


def _places(table: dict[str, Any], node: object, above: str = "") -> Iterator[tuple[str, Any]]:
    """Undo TOML's nesting of dotted keys, down to the tables that are values."""
    for key, given in table.items():
        if isinstance(given, dict) and not _is_value(given, above + key):
            yield from _places(given, node, f"{above}{key}.")
        else:
            yield above + key, _spelt_out(given, node)


def _is_value(table: dict[str, Any], place: str) -> bool:
    keys = table.keys() & Value.model_fields.keys()
    return place not in ("state", "kpis", "observations") and any(
        not isinstance(table[k], dict) for k in keys
    )


def _spelt_out(given: Any, node: object) -> Any:
    """Fill in what a value leaves to its table. A bare name is a metric if that names a node."""
    if isinstance(given, str):
        given = {"metric" if node else "topic": given}
    if not isinstance(given, dict):
        return given
    if "metric" in given:
        given = {"node": node} | given
    if isinstance(per := _spelt_out(given.get("per"), given.get("node", node)), dict):
        given = given | {"per": {"take": given.get("take")} | per}
    return given


class Values(Section):
    """The single values that make a twin's snapshots. `fields` maps a place in a snapshot to its value."""

    fields: dict[str, Value] = Field(default={})
    node: _Node | None = None
    stale_after: _Age | None = None
    online: _Topic | None = None
    delay: Duration | None = None
    clock: Literal["daemon", "sender"] = "daemon"
    rebirth: bool = True

    @model_validator(mode="before")
    @classmethod
    def _flatten(cls, given: Any) -> Any:
        if isinstance(given, dict) and isinstance(fields := given.get("fields"), dict):
            return given | {"fields": dict(_places(fields, given.get("node")))}
        return given

    @model_validator(mode="after")
    def _check_places(self) -> Self:
        for place, value in self.fields.items():
            top = place.partition(".")[0]
            if top not in _TAKES:
                raise ValueError(f"fields.{place}: no value can go to {top!r}; {suggest(top, _TAKES)}")
            if value.take not in (None, *_TAKES[top]):
                raise ValueError(
                    f"fields.{place}: {top} cannot take {value.take!r}; use {', '.join(_TAKES[top])}"
                )
            if value.per and top != "kpis":
                raise ValueError(f"fields.{place}: only a KPI can be one count per another; remove per")
        if self.model_fields_set and not any(place.startswith("state") for place in self.fields):
            raise ValueError(
                "a snapshot needs a state; say where a part of it is, as in fields.state.waiting"
            )
        return self

    def longest_age(self, value: Value) -> float | None:
        """Return how long a value stays current, if known. Sparkplug sends only changes, and its deaths."""
        age = value.stale_after or self.stale_after or ("never" if value.metric else None)
        return math.inf if age == "never" else age
