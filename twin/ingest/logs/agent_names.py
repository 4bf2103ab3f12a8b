"""The words that logs write in place of an agent's name."""

from connectors.cells import fold, is_blank

# The call was taken, but by no agent.
_MACHINES = frozenset(map(fold, ("voicemail", "mailbox", "answering machine", "IVR", "auto attendant")))
_NO_NAMES = frozenset(
    map(
        fold,
        (
            *(
                "no server",
                "no agent",
                "no user",
                "no one",
                "nobody",
                "unassigned",
                "not assigned",
                "unknown",
            ),
            *("no answer", "not answered", "unanswered", "missed", "abandoned", "abandon", "not applicable"),
        ),
    )
)


def _plain(word: str) -> str:
    return fold(word.strip("()[]<>*"))


def is_machine(word: str) -> bool:
    return _plain(word) in _MACHINES


def is_nobody(word: str) -> bool:
    """Tell whether a cell of the agents' column names no agent."""
    return word == "-1" or is_blank(plain := _plain(word)) or is_blank(word) or plain in _NO_NAMES | _MACHINES
