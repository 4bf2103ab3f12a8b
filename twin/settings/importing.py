"""A twin's `import` table: how its event log is laid out."""

from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BeforeValidator, Field

from connectors.cells import fold
from twin.core.errors import suggest
from twin.core.sections import Duration, LocalPath, PositiveDuration, Section

_StationEvent = Literal["arrived", "started", "finished", "lost", "failed", "repaired", ""]
NamedFormat = Literal["asterisk_queue_log", "asterisk_cdr", "amazon_connect"]


def _check_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        zones = available_timezones()
        city = [each for each in zones if fold(each).endswith(f"/{fold(name)}")]
        mend = f"did you mean {min(city)!r}?" if city else suggest(name, zones)
        raise ValueError(f"{name!r} is not a time zone; {mend}") from None
    return name


def _number_as_text(given: Any) -> Any:
    return str(given) if type(given) is int else given


def _listed(given: Any) -> Any:
    return [given] if isinstance(given, str | int) else given


ZoneName = Annotated[str, AfterValidator(_check_zone)]
_Word = Annotated[str, BeforeValidator(_number_as_text)]
_Words = Annotated[tuple[_Word, ...], BeforeValidator(_listed)]


class Staffing(Section):
    """How to infer the agents on duty from a call log."""

    idle_after: Duration = 300.0
    longest_wrap_up: Duration = 120.0
    # These do not change how a row is read, and a follower's bookmark is tied to the text of the rest.
    # Callers of the bank who are answered at once wait up to 8 s. Its breaks and VANAD's thin out by 45 min.
    ringing: Duration = Field(default=8.0, repr=False)
    longest_break: PositiveDuration = Field(default=2700.0, le=7200, repr=False)
    states: LocalPath | None = Field(default=None, repr=False)

    @property
    def memory(self) -> float:
        """How many seconds of finished calls the inference needs."""
        return max(self.idle_after, self.longest_wrap_up)


class Import(Section):
    """The layout of an event log.

    `columns` maps what the model's log reader asks for to the log's own header, or to a position. The other
    tables map the log's words to the twin's: "*" stands for any other word, and a word mapped to "" has its
    rows left out.
    """

    columns: dict[str, _Word] = Field(default={})
    delay: Duration = 0.0

    classes: dict[str, str] = Field(default={})
    groups: dict[str, str] = Field(default={})
    outcomes: dict[str, Literal["answered", "abandoned", ""]] = Field(default={})
    longest_call: PositiveDuration = 6 * 3600.0
    staffing: Staffing = Staffing()

    stations: dict[str, str] = Field(default={})
    events: dict[str, _StationEvent] = Field(default={})
    longest_stay: PositiveDuration = 86_400.0

    # A follower's bookmark is tied to the text of the settings above, and to these only where they are set.
    format: NamedFormat | None = Field(default=None, repr=False)
    timezone: ZoneName | None = Field(default=None, repr=False)
    always_open: bool | None = Field(default=None, repr=False)
    only: dict[str, _Words] = Field(default={}, repr=False)
    nobody: _Words = Field(default=(), repr=False)
    routes_from_later_rows: bool = Field(default=False, repr=False)
    agent_suffix: str | None = Field(default=None, min_length=1, repr=False)
    shortest_talk: Duration = Field(default=0.0, repr=False)
    # Between two rounds of ringing a caller waits for minutes. Some systems use an id again after hours.
    between_rings: Duration = Field(default=3600.0, repr=False)
