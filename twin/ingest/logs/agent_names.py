"""The words that logs write in place of an agent's name."""

from connectors.cells import fold, is_blank


def _words(listed: str) -> frozenset[str]:
    return frozenset(map(fold, listed.split(",")))


_MACHINES = _words("voicemail, mailbox, answering machine, IVR, auto attendant")
_UNANSWERED = _words(
    "no server, no agent, no one, nobody, no answer, not answered, unanswered, missed, abandoned, abandon, "
    "niemand, kein agent, geen agent, personne, aucun agent, nadie, sin agente, ningu\u00e9m, nessuno"
)
_UNNAMED = _words("unknown, unassigned, not assigned, no user, not applicable")
_WITHHELD = _words(
    "anonymous, anonym, anonyme, anoniem, unknown, unbekannt, onbekend, inconnu, withheld, restricted, "
    "private, unavailable, blocked, hidden, no caller id"
)


def _plain(word: str) -> str:
    return fold(word.strip("()[]<>*"))


def before_last(mark: str, name: str) -> str:
    """Cut an agent's name at the last `mark`, after which it differs from call to call."""
    return name.rpartition(mark)[0] or name


def is_withheld(word: str) -> bool:
    """Tell whether a cell stands in for a caller's number that is not known."""
    return not word[-1:].isdigit() and _plain(word) in _WITHHELD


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
