"""A twin's `import` table: how its event log is laid out."""

from typing import Literal

from pydantic import Field

from twin.core.sections import Duration, LocalPath, PositiveDuration, Section

_StationEvent = Literal["arrived", "started", "finished", "lost", "failed", "repaired", ""]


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
