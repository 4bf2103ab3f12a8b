"""Asterisk's queue_log: a line for each event of a call or an agent, written as it happens.

A line is `time|call|queue|agent|EVENT|data...`. The events and their data are those of app_queue.c.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from connectors.times import looks_like_time
from twin.reading.sheets import Cells, Sheet

DESCRIPTION = "Asterisk's queue_log, whose lines are like 1774429260|1774429260.1|600|NONE|ENTERQUEUE"
_EVENTS = {
    "ENTERQUEUE": "arrived",
    "CONNECT": "answered",
    **dict.fromkeys(("COMPLETEAGENT", "COMPLETECALLER", "TRANSFER", "BLINDTRANSFER"), "ended"),
    "ATTENDEDTRANSFER": "ended",
    **dict.fromkeys(("ABANDON", "EXITWITHTIMEOUT", "EXITEMPTY", "EXITWITHKEY", "WITHDRAW"), "left"),
    "QUEUESTART": "restarted",
    **dict.fromkeys(("ADDMEMBER", "AGENTLOGIN", "AGENTCALLBACKLOGIN"), "logged_in"),
    **dict.fromkeys(("REMOVEMEMBER", "AGENTLOGOFF", "AGENTCALLBACKLOGOFF"), "logged_out"),
    **dict.fromkeys(("PAUSE", "PAUSEALL"), "paused"),
    **dict.fromkeys(("UNPAUSE", "UNPAUSEALL"), "unpaused"),
}
_WITHOUT_EFFECT = ("CONFIGRELOAD", "RINGNOANSWER", "RINGCANCELED", "AGENTDUMP", "SYSCOMPAT", "PENALTY")
# Which of an event's data is the wait. Where the call has ended, the talk comes next.
_WAIT_AT = {
    **dict.fromkeys(("CONNECT", "COMPLETEAGENT", "COMPLETECALLER"), 0),
    **dict.fromkeys(("TRANSFER", "BLINDTRANSFER", "ABANDON", "EXITWITHTIMEOUT", "EXITEMPTY", "WITHDRAW"), 2),
    "EXITWITHKEY": 3,
    "ATTENDEDTRANSFER": -3,
}
# The columns' names where Asterisk logs to a database, and the table is exported.
_NAMES = ("time", "callid", "queuename", "agent", "event", *(f"data{number}" for number in range(1, 7)))


def _name(sheet: Sheet, index: int) -> str:
    return str(index + 1) if sheet.header.is_numbered else _NAMES[index]


def fits(sheet: Sheet) -> bool:
    time, call, _, _, event = (sheet.find(_name(sheet, index)) for index in range(5))
    if time is None or call is None or event is None:
        return False
    known = sheet.where(event, lambda word: word in _EVENTS or word in _WITHOUT_EFFECT)
    # Users can log words of their own, but a column of a call's outcomes has no more than ABANDON.
    # Under a header, the events of any other phone system may have a CONNECT too.
    common = ("ABANDON", "TRANSFER", *["CONNECT"] * (not sheet.header.is_numbered))
    telling = known & ~sheet.where(event, lambda word: word in common)
    return bool(telling.any()) and looks_like_time(sheet.texts(time)[telling.argmax()])


def columns(sheet: Sheet, only: Mapping[str, Sequence[str]]) -> dict[str, Cells]:
    time, call, queue, agent, word, *data = (sheet.cells_of(_name(sheet, n)) for n in range(len(_NAMES)))
    events = [_EVENTS.get(each.upper(), "") for each in word.texts]
    sheet.refuse(sheet.blanks(word.origin), lambda _: "has no event; the line may have been cut short")
    sheet.pass_over(np.array([not each for each in events], bool))
    # Nothing else is taken from the data, which hold callers' numbers and names.
    waits, talks = [""] * len(sheet), [""] * len(sheet)
    for row, (name, *values) in enumerate(zip(word.texts, *(each.texts for each in data), strict=True)):
        if (at := _WAIT_AT.get(name)) is not None:
            if at < 0:
                at = max(at + max((n for n, each in enumerate(values, 1) if each), default=0), 0)
            waits[row] = _seconds(values[at])
            talks[row] = _seconds(values[at + 1]) if events[row] == "ended" else ""
        elif name == "ADDMEMBER" and values[0] == "PAUSED":
            events[row] = "logged_in_paused"
    return {
        "time": time,
        "id": call,
        "class": queue,
        "agent": agent,
        "event": word._replace(texts=events),
        "wait": word._replace(texts=waits),
        "talk": word._replace(texts=talks),
    }


def _seconds(text: str) -> str:
    return text if text.isascii() and text.isdigit() and len(text) < 7 else ""
