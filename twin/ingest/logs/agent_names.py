"""The words that logs write in place of an agent's name."""

from connectors.cells import fold, is_blank


def _words(listed: str) -> frozenset[str]:
    return frozenset(map(fold, listed.split(",")))


_MACHINES = _words("voicemail, mailbox, answering machine, IVR, auto attendant")
_UNANSWERED = _words(
    "no server, no agent, no one, nobody, no answer, not answered, unanswered, missed, abandoned, abandon"
)
_UNNAMED = _words("unknown, unassigned, not assigned, no user, not applicable")


def _plain(word: str) -> str:
    return fold(word.strip("()[]<>*"))


def is_machine(word: str) -> bool:
    """Tell whether a cell of the agents' column says that a machine took the call."""
    return _plain(word) in _MACHINES


def says_unanswered(word: str) -> bool:
    return _plain(word) in _UNANSWERED


def is_nobody(word: str) -> bool:
    """Tell whether a cell of the agents' column names no agent, for whatever reason."""
    if word == "-1" or is_blank(word) or is_blank(plain := _plain(word)):
        return True
    return plain in _UNNAMED or plain in _UNANSWERED or plain in _MACHINES
