"""Numbers, durations and flags as people and spreadsheets write them.

Each parser raises ValueError with a phrase that reads on from the value, such as "is not a number".
"""

import math
import re
import unicodedata
from collections.abc import Iterable

_BLANKS = frozenset(
    {"", "-", "--", "\u2013", "\u2014", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "\\n"}
    | {"0000-00-00", "0000-00-00 00:00:00"}  # MySQL's time that never was.
    | {sign + word for sign in ("", "+", "-") for word in ("inf", "infinity")}
)
_FLAGS = dict.fromkeys(("true", "t", "yes", "y", "1", "1.0", "1,0", "wahr", "vrai"), True) | dict.fromkeys(
    ("false", "f", "no", "n", "0", "0.0", "0,0", "falsch", "faux"), False
)
_SEPARATORS = re.compile(r"[\s_-]+")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_PLAIN = re.compile(r"[+-]?(?:\d+([.,])?\d*|([.,])\d+)(?:[eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' \u2019])(?:\d{2,3}\1)*\d{3}(?:(?!\1)([.,])\d*)?")
_CLOCK = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]?\d)(?::([0-5]?\d))?([.,]\d+)?")
_AMOUNT = r"(\d+(?:\.\d+)?) ?"
_WITH_UNITS = re.compile(
    rf"(?:p(?=.*[dt]))?(?:{_AMOUNT}d ?)?t?(?:{_AMOUNT}h ?)?(?:{_AMOUNT}m(?:in)? ?)?(?:{_AMOUNT}s(?:ec)?)?"
)
# No number is longer, and the patterns above need not be quick on what is.
_LONGEST = 100


class AmbiguousError(ValueError):
    """A value that can be read in two ways. `option` is what would settle it, one of `choices`."""

    def __init__(self, message: str, option: str, choices: Iterable[str]) -> None:
        super().__init__(message)
        self.option = option
        self.choices = " or ".join(f'"{choice}"' for choice in choices)


def fold(name: str) -> str:
    """Normalise a name, so that case, spaces, '_' and '-' make no difference."""
    return _SEPARATORS.sub("", unicodedata.normalize("NFKC", name).casefold())


def is_blank(text: str) -> bool:
    """Tell whether trimmed text is one of the usual ways to write that there is no value."""
    return text.lower() in _BLANKS


def parse_flag(text: str) -> bool:
    if (flag := _FLAGS.get(text.lower())) is None:
        raise ValueError("is neither true nor false; write true, false, 1 or 0")
    return flag


def plain_decimal(number: float) -> str:
    """Write a number so that it reads back as itself, whatever the decimal mark is taken to be."""
    text = f"{number:.0f}" if number.is_integer() else repr(number)
    # A closing zero keeps 1.234 from looking like a thousand and more.
    return f"{text}0" if text[-4:-3] == "." and "e" not in text else text


def _tidy(text: str) -> str:
    if len(text) > _LONGEST:
        raise ValueError("is too long to be a number")
    return text if text.isascii() else unicodedata.normalize("NFKC", text).replace("\u2212", "-")


def parse_number(text: str, decimal_mark: str | None = None) -> float:
    """Parse a finite number. `decimal_mark` matters only for the likes of 1,234 and 1.234."""
    text = _tidy(text)
    if found := _EITHER_WAY.fullmatch(text):
        if decimal_mark is None:
            raise AmbiguousError("could hold a decimal mark or a thousands separator", "decimal_mark", ".,")
        return float(text.replace(found[1], "." if found[1] == decimal_mark else ""))
    if not _PLAIN.fullmatch(text):
        if not (found := _GROUPED.fullmatch(text)):
            raise ValueError("is not a number; write it like 212.5")
        text = text.replace(found[1], "")
    if not math.isfinite(number := float(text.replace(",", "."))):
        raise ValueError("is too large")
    return number


def parse_whole(text: str, decimal_mark: str | None = None) -> float:
    """Parse a number that should be whole: with no `decimal_mark`, both 1,234 and 1.234 are thousands."""
    return parse_number(text, decimal_mark or ("." if "," in _tidy(text) else ","))


def _decimal_mark_shown(text: str) -> str | None:
    if _EITHER_WAY.fullmatch(text):
        return None
    if found := _PLAIN.fullmatch(text):
        return found[1] or found[2]
    if found := _GROUPED.fullmatch(text):
        return found[2] or {".": ",", ",": "."}.get(found[1])
    return None


def infer_decimal_mark(cells: Iterable[str], *, semicolons: bool) -> str | None:
    """Find the decimal mark that a column's own numbers show, or None where they leave it open.

    `semicolons` between a file's cells suggest decimal commas.
    """
    texts = [_tidy(cell) for cell in cells if len(cell) <= _LONGEST and not is_blank(cell)]
    if shown := {_decimal_mark_shown(text) for text in set(texts)} - {None}:
        return shown.pop() if len(shown) == 1 else None
    # All marks are followed by three digits. Thousands would be the rare values among smaller ones.
    points = sum("." in text for text in texts)
    if points == len(texts) or (points > len(texts) / 2 and not semicolons):
        return "."
    return "," if semicolons and all("," in text for text in texts) else None


def parse_seconds(
    text: str, decimal_mark: str | None = None, short_durations: str | None = None, unit: float = 1.0
) -> float:
    """Parse a duration: a number of `unit` seconds, h:mm:ss, "3m 20s" or "PT3M20S"."""
    text = _tidy(text).lower()
    if found := _CLOCK.fullmatch(text):
        days, first, second, third, fraction = found.groups()
        if third is None and not fraction and short_durations is None:
            raise AmbiguousError("could be minutes or hours", "short_durations", ("m:ss", "h:mm"))
        if third is None and (fraction or short_durations == "m:ss"):
            first, second, third = 0, first, second
        whole = int(days or 0) * 86_400 + int(first) * 3600 + int(second) * 60 + int(third or 0)
        return float(f"{whole}.{(fraction or '.0')[1:]}")
    if text[-1:].isalpha() and (found := _WITH_UNITS.fullmatch(text)) and any(found.groups()):
        return sum(
            float(n or 0) * size for n, size in zip(found.groups(), (86_400, 3600, 60, 1), strict=True)
        )
    try:
        number = parse_number(text, decimal_mark)
    except AmbiguousError:
        raise
    except ValueError:
        raise ValueError("is not a duration; write seconds, such as 212.5, or h:mm:ss") from None
    return number * unit
