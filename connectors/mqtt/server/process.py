"""The broker as a process. It reads its settings as a line of JSON, and ends when its input does.

It writes lines of JSON too: first its port, and then what it refuses.
"""

import asyncio
import json
import os
import socket
import sys
import threading
import time
from collections import Counter

from connectors.mqtt.server.link import Broker, Link
from connectors.mqtt.server.router import Router

_QUIET_SECONDS = 60.0
_MOST_TOLD = 50


class _Reports:
    """Tells each thing once a minute, since a refused client comes straight back, and counts all losses."""

    def __init__(self) -> None:
        self._told: Counter[str] = Counter()
        self._since, self._lost = time.monotonic(), 0

    def __call__(self, text: str, lost: int = 0) -> None:
        self._lost += lost
        if text not in self._told and len(self._told) >= _MOST_TOLD:
            text = "refuses more than its log can name"
        if text not in self._told:
            _say(told=text)
        self._told[text] += 1

    def flush(self) -> None:
        if self._lost:
            _say(lost=self._lost)
            self._lost = 0
        if time.monotonic() - self._since > _QUIET_SECONDS:
            for text, times in self._told.items():
                if times > 1:
                    _say(told=f"{text} ({times:,} times in the last minute)")
            self._told, self._since = Counter(), time.monotonic()


def _say(**facts: str | int) -> None:
    print(json.dumps(facts), flush=True)


async def _serve(host: str, port: int, packet_bytes: int, queue_bytes: int, login: list[str] | None) -> None:
    reports = _Reports()
    broker = Broker(
        Router(queue_bytes, reports), reports, packet_bytes, (login[0], login[1]) if login else None
    )
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    both = host == "::" and socket.has_dualstack_ipv6()
    listener = socket.create_server((host, port), family=family, dualstack_ipv6=both)
    # Asyncio sets this only on the connections of sockets that it made itself.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    server = await asyncio.get_running_loop().create_server(lambda: Link(broker), sock=listener, backlog=1000)
    _say(port=server.sockets[0].getsockname()[1])
    while True:
        await asyncio.sleep(0.25)
        for link in list(broker.links):
            link.check_silence()
        broker.router.sweep()
        reports.flush()


def _end_with_parent() -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    os._exit(0)


def main() -> None:
    settings = json.loads(sys.stdin.readline())
    threading.Thread(target=_end_with_parent, daemon=True).start()
    asyncio.run(_serve(**settings))
