"""A queue network's `system` table."""

import math
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, ValidatorFunctionWrapHandler, WrapValidator, model_validator

from twin.core.clock import parse_duration
from twin.core.errors import suggest
from twin.core.sections import Name, Section

EXIT = "exit"
UNLIMITED = "unlimited"
RULES = ("first_with_room", "shortest_queue", "round_robin")
MOST_SERVERS = 10_000


def _time(value: Any) -> str | float:
    try:
        seconds = parse_duration(value)
    except ValueError:
        if isinstance(value, str):
            return value
        raise ValueError(
            f'{value!r:.60} is neither a submodel\'s name nor a duration such as "20s"'
        ) from None
    if not 0 <= seconds < math.inf:
        raise ValueError(f"{value!r} is not a duration; write zero or more seconds")
    return seconds


def _times(value: Any) -> str | float | dict[str, str | float]:
    return {name: _time(each) for name, each in value.items()} if isinstance(value, dict) else _time(value)


def _servers(value: Any, as_count: ValidatorFunctionWrapHandler) -> float:
    if value == UNLIMITED:
        return math.inf
    if isinstance(value, str) and not value.isdecimal():
        raise ValueError(f'{value!r:.60} is not a number of servers; write a whole number, or "{UNLIMITED}"')
    return as_count(value)


def _next(value: Any) -> dict[str, float | None]:
    if isinstance(value, str):
        return {value: 1.0}
    if isinstance(value, list) and value and all(isinstance(each, str) for each in value):
        return dict.fromkeys(value, 1.0 if len(value) == 1 else None)
    if not isinstance(value, dict) or not all(type(each) in (int, float) for each in value.values()):
        raise ValueError(f"{value!r:.60} should be a station, a list of them, or a table of probabilities")
    total = sum(value.values())
    if not (abs(total - 1) <= 0.011 and min(value.values()) >= 0):
        raise ValueError(
            f"the probabilities sum to {total:g}; make each zero or more and their sum 1, "
            f"with {EXIT} for the parts that leave"
        )
    return {name: share / total for name, share in value.items()}


# The name of a submodel, or a fixed number of seconds.
Time = Annotated[str | float, PlainValidator(_time)]


class Station(Section):
    """A station. `next` holds each destination's probability, or None for each where `routing` decides.

    `servers` is infinite where they are unlimited.
    """

    service: Time
    servers: Annotated[int, Field(ge=1, le=MOST_SERVERS), WrapValidator(_servers)] = 1
    buffer: int | None = Field(default=None, ge=0, le=10**9)
    arrivals: str | None = None
    next: Annotated[dict[str, float | None], PlainValidator(_next)] = Field(default={EXIT: 1.0})
    routing: str | None = None
    transport: Annotated[str | float | dict[str, str | float], PlainValidator(_times)] = 0.0
    uptime: Time | None = None
    repair: Time | None = None
    fails: Literal["while_working", "any_time"] = "while_working"

    @model_validator(mode="after")
    def _check(self) -> "Station":
        if (None in self.next.values()) != (self.routing is not None):
            raise ValueError(
                "routing: it chooses from a list of several stations in next; give one, or remove routing"
                if self.routing
                else f"routing: is missing; name a submodel or one of {', '.join(RULES)} to choose from next"
            )
        if self.routing == "shortest_queue" and EXIT in self.next:
            raise ValueError(f"next: {EXIT} would always have the shortest queue; remove it")
        if (self.uptime is None) != (self.repair is None):
            raise ValueError(
                f"{'repair' if self.repair is None else 'uptime'}: is missing; breakdowns need both"
            )
        for key in ("buffer", "uptime") if self.servers == math.inf else ():
            if getattr(self, key) is not None:
                raise ValueError(f"{key}: with unlimited servers nothing waits or is held up; remove it")
        if self.servers == math.inf and self.arrivals == UNLIMITED:
            raise ValueError("servers: with unlimited arrivals as well it would never stop; give a number")
        if self.uptime == 0:
            raise ValueError("uptime: 0 seconds would never let it work; give the time between breakdowns")
        ways = [name for name in self.next if name != EXIT]
        for name in self.transport if isinstance(self.transport, dict) else ():
            if name not in ways:
                raise ValueError(f"transport: {name!r} is not a station in next; {suggest(name, ways)}")
        return self

    @property
    def arrival_submodel(self) -> str | None:
        return None if self.arrivals == UNLIMITED else self.arrivals

    @property
    def routing_submodel(self) -> str | None:
        return None if self.routing in RULES else self.routing

    def submodels(self) -> list[tuple[str, str, str]]:
        """List the key, the name and the role of each submodel that it uses."""
        transports = self.transport if isinstance(self.transport, dict) else {"": self.transport}
        uses = [
            ("arrivals", self.arrival_submodel, "arrivals"),
            ("routing", self.routing_submodel, "choice"),
            *((key, getattr(self, key), "duration") for key in ("service", "uptime", "repair")),
            *((f"transport.{way}".rstrip("."), time, "duration") for way, time in transports.items()),
        ]
        return [(key, name, role) for key, name, role in uses if isinstance(name, str)]

    def transport_to(self, destination: str) -> str | float:
        if isinstance(self.transport, dict):
            return self.transport.get(destination, 0.0)
        return 0.0 if destination == EXIT else self.transport

    def places(self, servers: float) -> float:
        """Return how many parts it holds, those on its servers and on their way to it included."""
        return math.inf if self.buffer is None else self.buffer + servers


class Loop(Section):
    """A closed loop in which `parts` circulate. A part that is sent to `start` has completed a cycle."""

    start: str
    parts: int | None = Field(default=None, ge=1, le=50_000)


class System(Section):
    stations: dict[Name, Station] = Field(min_length=1)
    loop: Loop | None = None

    @model_validator(mode="after")
    def _check_routes(self) -> "System":
        if EXIT in self.stations:
            raise ValueError(f"stations.{EXIT}: this name stands for leaving the network; choose another")
        known = [*self.stations, EXIT]
        for name, station in self.stations.items():
            for way in station.next:
                if way not in known:
                    raise ValueError(
                        f"stations.{name}.next: there is no station {way!r}; {suggest(way, known)}"
                    )
        if self.loop:
            self._check_loop(self.loop)
        if stranded := [name for name in self.stations if name not in self._leading_to(self.end)]:
            mend = "" if self.loop else ', or declare loop = { start = "..." } for a closed loop'
            raise ValueError(
                f"stations.{stranded[0]}.next: no way leads from here to {self.end}; add one{mend}"
            )
        return self

    def _check_loop(self, loop: Loop) -> None:
        if loop.start not in self.stations:
            raise ValueError(
                f"loop.start: there is no station {loop.start!r}; {suggest(loop.start, self.stations)}"
            )
        for name, station in self.stations.items():
            if station.arrivals:
                raise ValueError(
                    f"stations.{name}.arrivals: nothing enters a closed loop; remove it, or the loop"
                )
            if EXIT in station.next:
                raise ValueError(
                    f"stations.{name}.next: nothing leaves a closed loop; name the station that follows"
                )
        places = sum(each.places(each.servers) for each in self.stations.values())
        if loop.parts and loop.parts >= places:
            raise ValueError(f"loop.parts: {loop.parts} cannot move in {places:g} places; enlarge a buffer")

    @property
    def end(self) -> str:
        """The destination at which a part is complete."""
        return self.loop.start if self.loop else EXIT

    def feeders(self, destination: str) -> list[str]:
        return [name for name, station in self.stations.items() if station.next.get(destination, 0) != 0]

    def _leading_to(self, destination: str) -> set[str]:
        found: set[str] = set()
        pending = [destination]
        while pending:
            new = set(self.feeders(pending.pop())) - found
            found |= new
            pending.extend(new)
        return found
