"""Topic filters: which are valid, and which topics they match."""

import re
from typing import NamedTuple

_SHARED = re.compile(r"\$share/[^/]*/?|\$queue/")


class Subscription(NamedTuple):
    """A topic filter. With `as_published`, a message's retain flag is its publisher's, under MQTT 5.

    Otherwise the flag marks a stored message that the broker sends because of a new subscription.
    If the broker refuses an `optional` one, the session goes on without it.
    """

    filter: str
    as_published: bool = False
    optional: bool = False


def has_wildcard(topic: str) -> bool:
    return "+" in topic or "#" in topic


def is_filter(text: str) -> bool:
    """Tell whether each wildcard is a whole level, and `#` the last one."""
    *inner, last = text.split("/")
    levels = inner if last == "#" else [*inner, last]
    return bool(text) and all(level == "+" or not has_wildcard(level) for level in levels)


def check_filter(text: str) -> str:
    """Return a filter that a sole reader can subscribe to, or raise ValueError."""
    if shared := _SHARED.match(text):
        raise ValueError(
            f"{text!r} is a shared subscription, which gives each message to only one of several readers, "
            f"and a twin needs them all; write {text[shared.end() :] or 'the topic itself'!r}"
        )
    if not is_filter(text) or re.search(r"[\x00-\x1f]", text):
        raise ValueError(
            f"{text!r} is not a topic filter; '+' must be a whole level, and '#' the last, "
            "as in 'plant/+/state/#'"
        )
    return text


def matches(topic_filter: str, topic: str) -> bool:
    """Tell whether a filter covers a topic. A wildcard at the start covers none that begins with `$`."""
    if topic_filter == topic:
        return True
    wanted, levels = topic_filter.split("/"), topic.split("/")
    if topic.startswith("$") and has_wildcard(wanted[0]):
        return False
    if wanted[-1] == "#":
        wanted, levels = wanted[:-1], levels[: len(wanted) - 1]
    return len(wanted) == len(levels) and all(
        each in ("+", level) for each, level in zip(wanted, levels, strict=True)
    )
