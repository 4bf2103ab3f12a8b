"""A twin's `import` table: how its event log is laid out."""

from typing import Literal

from pydantic import Field

from twin.core.sections import Duration, PositiveDuration, Section

_StationEvent = Literal["arrived", "started", "finished", "lost", "failed", "repaired", ""]


class Staffing(Section):
    """How to infer the agents on duty from a call log."""

    idle_after: Duration = 300.0
    longest_wrap_up: Duration = 120.0

    @property
    def memory(self) -> float:
        """How many seconds of finished calls the inference needs."""
        return max(self.idle_after, self.longest_wrap_up)


class Import(Section):
    """The layout of an event log.

    `columns` maps what the model's log reader asks for to the log's own header. The other tables map the
    log's words to the twin's: "*" stands for any other word, and a word mapped to "" has its rows left out.
    """

    columns: dict[str, str] = Field(default={})
    delay: Duration = 0.0

    classes: dict[str, str] = Field(default={})
    groups: dict[str, str] = Field(default={})
    outcomes: dict[str, Literal["answered", "abandoned", ""]] = Field(default={})
    longest_call: PositiveDuration = 6 * 3600.0
    staffing: Staffing = Staffing()

    stations: dict[str, str] = Field(default={})
    events: dict[str, _StationEvent] = Field(default={})
    longest_stay: PositiveDuration = 86_400.0
