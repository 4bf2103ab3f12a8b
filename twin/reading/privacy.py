"""Tell the cells of a log that a message must not quote."""

import re

from connectors.times import looks_like_time

# A phone's number has nine digits or more, in whatever groups. No date has, and a time has its colon.
_NUMBER = re.compile(r"(?<![\d.,:])\d(?:[ ()/-]{0,2}\d){8,}(?![\d:])")
# An e-mail or SIP address, or a caller's id such as "Name" <201>.
_ADDRESS = re.compile(r"\w@\w|<\+?\d+>")


def may_be_personal(text: str) -> bool:
    """Tell whether a cell looks like somebody's number or address, as where a row's cells have slipped."""
    text = text[:200]
    if _ADDRESS.search(text):
        return True
    return ":" not in text and _NUMBER.search(text) is not None and not looks_like_time(text)
