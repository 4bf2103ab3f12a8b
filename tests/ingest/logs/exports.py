"""Calls written out as phone systems write them. A call is (arrived, started, ended, queue, agent).

Times are whole Unix seconds; `started` and `agent` are None for a caller who gave up.
"""

import csv
import io
import json
from datetime import UTC, datetime
from functools import lru_cache

CALLER = "5550123"
# Asterisk rings the phones anew after so many seconds.
_ROUND = 20


@lru_cache(maxsize=64)
def _minute(minute):
    return f"{datetime.fromtimestamp(60 * minute, UTC):%Y-%m-%d %H:%M}"


def _clock(time):
    return "" if time is None else f"{_minute(time // 60)}:{time % 60:02}"


def _iso(time):
    return "" if time is None else f"{_clock(time).replace(' ', 'T')}Z"


def _csv(rows, **options):
    csv.writer(text := io.StringIO(), lineterminator="\n", **options).writerows(rows)
    return text.getvalue()


def plain(calls):
    rows = ([*map(_iso, call[:3]), *call[3:], "answered" if call[1] else "abandoned"] for call in calls)
    return _csv([["arrived", "started", "ended", "class", "agent", "outcome"], *rows])


def queue_log(calls, others=()):
    """`others` are further lines, each as its time and the rest."""
    lines = list(others)
    for number, (arrived, started, ended, queue, agent) in enumerate(calls):
        call, wait = f"{arrived}.{number}|{queue}", (started or ended) - arrived
        lines.append((arrived, f"{call}|NONE|ENTERQUEUE||{CALLER}|1"))
        if wait > _ROUND:
            lines.append((arrived + _ROUND, f"{call}|PJSIP/999|RINGNOANSWER|15000"))
        if started is None:
            how = ("ABANDON|1|1", "EXITWITHTIMEOUT|1|1", "EXITWITHKEY|0|1|1")[number % 3]
            lines.append((ended, f"{call}|NONE|{how}|{wait}"))
            continue
        how = ("COMPLETECALLER", "COMPLETEAGENT", "BLINDTRANSFER|300|office", "ATTENDEDTRANSFER|BRIDGE|b1")
        lines.append((started, f"{call}|PJSIP/{agent}|CONNECT|{wait}|{started}.{number}1|2"))
        lines.append((ended, f"{call}|PJSIP/{agent}|{how[number % 4]}|{wait}|{ended - started}|1"))
    return "".join(f"{time}|{rest}\n" for time, rest in sorted(lines, key=lambda line: line[0]))


def contact_records(calls):
    """JSON Lines, in which some records come twice and some contacts are no queued calls."""
    records = []
    for number, (arrived, started, ended, queue, agent) in enumerate(calls):
        record = {
            "ContactId": f"c-{number}",
            "Channel": "VOICE",
            "CustomerEndpoint": {"Address": CALLER, "Type": "TELEPHONE_NUMBER"},
            "InitiationTimestamp": _iso(arrived - 12),
            "Queue": {"Name": queue, "EnqueueTimestamp": _iso(arrived)},
            "Agent": started and {"Username": agent, "ConnectedToAgentTimestamp": _iso(started)},
            "Recordings": [{"Location": "bucket/key", "Status": "AVAILABLE"}],
            "DisconnectTimestamp": _iso(ended),
            "LastUpdateTimestamp": _iso(ended + 70),
        }
        records.append(record)
        if number % 5 == 0:
            records.append(
                record | {"DisconnectTimestamp": _iso(ended + 9), "LastUpdateTimestamp": _iso(ended + 10)}
            )
        if number % 7 == 0:
            records.append(record | {"ContactId": f"d-{number}", "Queue": None})
            records.append(record | {"ContactId": f"e-{number}", "Channel": "CHAT"})
    return "".join(f"{json.dumps(record)}\n" for record in records)


def _rings(call):
    """Yield start, answer, end and phone of each ring: as the call comes, and again when a phone is free."""
    arrived, started, ended, _, agent = call
    left = started or ended
    last = arrived if left - arrived <= _ROUND else left - 4
    yield (arrived, None, left if last == arrived else arrived + 15, "999")
    yield last, started, ended, agent or "998"


def master_csv(calls):
    """A row for each ring, in the order of their ends, and among them calls that went to no queue."""
    rows = []
    for number, call in enumerate(calls):
        for leg, (start, answer, end, phone) in enumerate(_rings(call)):
            channels = [f"PJSIP/trunk-{number:08x}", f"PJSIP/{phone}-{number * 64 + leg:08x}"]
            row = [
                "",
                CALLER,
                "600",
                "queues",
                f'"Caller, A" <{CALLER}>',
                *channels,
                "Queue",
                f"{call[3]},t,,",
            ]
            row += [*map(_clock, (start, answer, end)), end - start, end - answer if answer else 0]
            rows.append(
                [*row, "ANSWERED" if answer else "NO ANSWER", "DOCUMENTATION", f"{call[0]}.{number}", ""]
            )
        if number % 7 == 0:
            rows.append(
                [*rows[-1][:7], "Dial", f"PJSIP/{CALLER}@trunk", *rows[-1][9:16], f"{call[0]}.0{number}", ""]
            )
    return _csv(sorted(rows, key=lambda row: row[11]), quoting=csv.QUOTE_NONNUMERIC)


def rings(calls):
    """A row for each ring, under a header with the roles' own names."""
    rows = [
        [f"call {number}", *map(_iso, times), call[3], phone]
        for number, call in enumerate(calls)
        for *times, phone in _rings(call)
    ]
    return _csv([["id", "arrived", "started", "ended", "class", "agent"], *rows])


EXPORTS = {each.__name__: each for each in (queue_log, contact_records, master_csv, rings)}
