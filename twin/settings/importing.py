"""A twin's `import` table: how its event log is laid out."""

from typing import Literal

from pydantic import Field

from twin.importing.staffing import Staffing
from twin.settings.base import Duration, PositiveDuration, Section


class Import(Section):
    """`columns` maps what the model's log reader asks for to the log's own header.

    The other tables map the log's words to the twin's: "*" stands for any other word,
    and a word that is mapped to "" has its rows left out.
    """

    columns: dict[str, str] = Field(default={})
    delay: Duration = 0.0

    classes: dict[str, str] = Field(default={})
    groups: dict[str, str] = Field(default={})
    outcomes: dict[str, Literal["answered", "abandoned", ""]] = Field(default={})
    longest_call: PositiveDuration = 6 * 3600.0
    staffing: Staffing = Staffing()

    stations: dict[str, str] = Field(default={})
    events: dict[str, Literal["arrived", "started", "finished", "lost", "failed", "repaired", ""]] = Field(
        default={}
    )
    longest_stay: PositiveDuration = 86_400.0
