"""Find the message that a broker hangs up on, so that it does not block those behind it for ever.

Under MQTT 3.1.1, hanging up is a broker's only way to refuse a message that is too large or not allowed.
"""

from collections.abc import Sequence

from connectors.mqtt.connection import Message, refusal

# An answer takes milliseconds, so an outage hardly falls just there on so many connections in a row.
_STRIKES = 3
_INNOCENT = (
    "Server shutting down",
    "Server busy",
    "Administrative action",
    "Maximum connect time",
    "Message rate",
)


class HangUps:
    """The messages that were unanswered when connections ended, by key, and how often each was so alone."""

    def __init__(self) -> None:
        self._strikes: dict[int, int] = {}

    @property
    def suspicious(self) -> bool:
        """Whether to send one message at a time, so that the next hang-up has a single cause."""
        return bool(self._strikes)

    def blame(self, unanswered: Sequence[tuple[int, Message]], reason: str) -> list[tuple[int, str]]:
        """Note a hang-up, and the broker's `reason` if any. Returns the message to give up on, if any."""
        if reason.startswith(_INNOCENT):
            return []
        if len(unanswered) > 1:
            self._strikes = {key: 0 for key, _ in unanswered}
            return []
        ((key, message),) = unanswered
        self._strikes[key] = self._strikes.get(key, 0) + 1
        if self._strikes[key] < _STRIKES:
            return []
        cause = reason or "so it is probably too large, or the topic is not allowed"
        return [(key, refusal(message, f"it closes the connection each time ({cause}); check its limits"))]

    def clear(self, settled: Sequence[tuple[int, str | None]]) -> None:
        """Forget these messages and all before them, which may have been withdrawn meanwhile."""
        newest = max(key for key, _ in settled)
        self._strikes = {key: count for key, count in self._strikes.items() if key > newest}
