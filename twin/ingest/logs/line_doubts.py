"""Operations whose finish is in doubt, judged by the log alone and never by the model's `servers`.

A second start on one machine is either an overlap or the sign of a lost finish, and which it was shows only
later. So the first operation is set aside, and counts after all if its finish does come.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass

from twin.ingest.logs.line import Beginning, Node

# An operation follows the last "in turn" if it starts within this share of that one's length. Where servers
# are plenty, an overlap is four times as likely, so five turns come first in one log of 3,000.
_SOON, _TURNS = 0.25, 5


class Turns:
    """The evidence that a station, or each of its named servers, does one operation at a time."""

    def __init__(self) -> None:
        self._last: dict[tuple[Node, float | None], tuple[float, float]] = {}
        self._evidence: Counter[Node] = Counter()

    def add(self, node: Node, server: float | None, start: float, finish: float) -> None:
        if finish <= start:
            return
        if last := self._last.get((node, server)):
            last_start, last_finish = last
            if start < last_finish:
                self._evidence[node] -= _TURNS
            elif start - last_finish <= _SOON * (last_finish - last_start):
                self._evidence[node] += 1
        self._last[node, server] = start, finish

    def one_at_a_time(self, node: Node) -> bool:
        return self._evidence[node] >= _TURNS


@dataclass(frozen=True)
class SetAside:
    """An operation that was last counted at `since`, after `worked` seconds.

    Its part has `moved_on` to another operation, or else was dropped, having been `born` then.
    """

    began: Beginning
    server: float | None
    since: float
    worked: float
    moved_on: bool
    born: float | None


class Unfinished:
    """The operations that are set aside, by station and part."""

    def __init__(self, longest_stay: float) -> None:
        self._longest_stay = longest_stay
        self._operations: dict[tuple[Node, float | None], list[SetAside]] = defaultdict(list)

    def add(self, node: Node, part: float | None, operation: SetAside) -> None:
        self._operations[node, part].append(operation)

    def find(self, node: Node, part: float | None, began: float | None, now: float) -> SetAside | None:
        """Find the latest that a finish can belong to. `began` is its start, where the row says.

        A finish that does not say belongs to none that was set aside more than the longest stay ago.
        """
        for each in reversed(self._operations.get((node, part), ())):
            if began == each.began.time or (began is None and now - each.since <= self._longest_stay):
                return each
        return None

    def remove(self, node: Node, part: float | None, operation: SetAside) -> None:
        self._operations[node, part].remove(operation)
