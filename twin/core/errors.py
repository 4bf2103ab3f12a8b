"""Errors that are meant to be read by a user."""

from collections.abc import Iterable
from difflib import get_close_matches


class TwinError(Exception):
    """A failure that its message explains. Commands print it without a traceback and exit 1."""


class InputError(TwinError, ValueError):
    """A wrong setting, file or message. It names the place, the value and the fix; commands exit 2."""


def suggest(name: str, known: Iterable[str]) -> str:
    """Suggest a fix for an unknown name: the nearest known one, or else all of them."""
    names = sorted(known)
    if nearest := get_close_matches(name.lower(), names, n=1):
        return f"did you mean {nearest[0]!r}?"
    if len(names) > 30:
        return f"choose one such as {', '.join(names[:3])}"
    return f"choose from {', '.join(names)}" if names else "none is declared"
