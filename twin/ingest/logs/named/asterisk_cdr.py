"""Asterisk's call detail records, Master.csv: no header, and a row for each phone that a call rang."""

import logging
import re
from collections.abc import Mapping, Sequence

import numpy as np

from twin.reading.sheets import Cells, Sheet

log = logging.getLogger(__name__)

DESCRIPTION = "Asterisk's Master.csv, which has no header and 16 or more columns"
# Positions from 1, as Asterisk's cdr_csv.c writes them. The unique id is there only if it is switched on.
_CHANNEL, _AGENT, APPLICATION, _ARGUMENTS, _START, _ANSWER, _END = map(str, range(6, 13))
CONTEXT, _DISPOSITION, _UNIQUE_ID = "4", "15", "17"
_DISPOSITIONS = {"ANSWERED", "NO ANSWER", "BUSY", "FAILED", "CONGESTION", "CANCEL"}
_UNIQUE = re.compile(r"(?:.+-)?\d{9,}\.\d+")


def fits(sheet: Sheet) -> bool:
    if not sheet.header.is_numbered or (column := sheet.find(_DISPOSITION)) is None:
        return False
    known = sheet.where(column, lambda word: word.upper() in _DISPOSITIONS)
    return known.sum() > len(sheet) / 2 and any("/" in each for each in sheet.cells_of(_CHANNEL).texts)


def columns(sheet: Sheet, only: Mapping[str, Sequence[str]]) -> dict[str, Cells]:
    cells = sheet.cells_of
    if APPLICATION not in only:
        _keep_queued_calls(sheet)
    # A caller who only hears the queue's music is ANSWERED too, but by no channel.
    answered = sheet.where(cells(_DISPOSITION).origin, lambda word: word.upper() == "ANSWERED")
    answered &= ~sheet.blanks(cells(_AGENT).origin)
    rows = zip(cells(APPLICATION).texts, cells(_ARGUMENTS).texts, strict=True)
    # The first argument of a Queue is its name. Those of a Dial may be somebody's number.
    queues = [re.split("[,|]", text, maxsplit=1)[0] if name.lower() == "queue" else "" for name, text in rows]
    rows = zip(cells(_UNIQUE_ID).texts, cells(_CHANNEL).texts, strict=True)
    ids = [unique if _UNIQUE.fullmatch(unique) else channel for unique, channel in rows]
    return {
        "arrived": cells(_START),
        "started": cells(_ANSWER),
        "ended": cells(_END),
        "agent": cells(_AGENT),
        "class": cells(_ARGUMENTS)._replace(texts=queues),
        "id": cells(_CHANNEL)._replace(texts=ids),
        "outcome": cells(_DISPOSITION)._replace(texts=np.where(answered, "answered", "abandoned").tolist()),
    }


def _keep_queued_calls(sheet: Sheet) -> None:
    column = sheet.cells_of(APPLICATION).origin
    queued = sheet.where(column, lambda word: word.lower() == "queue")
    if not queued.any() and not sheet.growing:
        log.warning(
            '%s: no call went through a Queue; for a group of phones, set import.only = { %s = "Dial" }',
            sheet.source,
            APPLICATION,
        )
    sheet.omit(~queued, "did not go through a queue")
