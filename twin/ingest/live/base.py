"""What the daemon asks of a source of snapshots. A source knows no socket, store or clock of its own."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from connectors.mqtt.connection import Message


@dataclass(frozen=True)
class Hearing:
    """The link to the broker at the wall-clock time `now`.

    `began` is when the present connection did. It is `resumed` if the broker kept the daemon's messages until
    then, and `caught_up` once all of those have come.
    """

    now: float
    began: float = 0.0
    resumed: bool = True
    caught_up: bool = True


@dataclass(frozen=True)
class Kept:
    """What the store holds of a source: its last `state`, and the `parts` that were not dropped, in order."""

    state: bytes | None = None
    parts: Sequence[bytes] = ()


class Refusal(NamedTuple):
    """Why something was not used, with its message's size but not its content, which may name a caller.

    A broker sends a `retained` message again on every connection, and it is reported only once.
    """

    reason: str
    size: int = 0
    retained: bool = False


@dataclass
class Update:
    """What a source did, to be stored whole. If that fails, the source is built anew from what is `Kept`.

    Each of the `parts` has a time, and is dropped by a later update's `drop_before`. `rebirths` are the
    Sparkplug nodes to ask for one.
    """

    state: bytes | None = None
    parts: list[tuple[float, bytes]] = field(default_factory=list)
    drop_before: float | None = None
    snapshots: list[str] = field(default_factory=list)
    refusals: list[Refusal] = field(default_factory=list)
    rebirths: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class SourceCounts:
    """A twin's log rows and single values by outcome, and whether each place had a value last epoch."""

    rows: Mapping[str, int] = field(default_factory=dict)
    values: Mapping[str, int] = field(default_factory=dict)
    current: Mapping[str, bool] = field(default_factory=dict)

    def plus(self, other: "SourceCounts") -> "SourceCounts":
        """Join the counts of a twin's two sources."""
        return SourceCounts(
            self.rows or other.rows, self.values or other.values, self.current or other.current
        )


class Source(Protocol):
    @property
    def counts(self) -> SourceCounts: ...

    @property
    def topics(self) -> Collection[str]:
        """The topic filters that it listens to."""

    def take(self, messages: Sequence[Message], hearing: Hearing) -> Update:
        """Read messages, which are acknowledged once the update is stored."""

    def close_epochs(self, hearing: Hearing) -> Update | None:
        """Make the snapshots that are due. It is called several times a second while there is a link."""
