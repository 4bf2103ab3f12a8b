"""`twin run`."""

import logging
import os
import signal
from contextlib import suppress
from queue import Empty, SimpleQueue

from twin.app.commands.options import DEFAULT_CONFIG, Config
from twin.core.errors import TwinError

log = logging.getLogger(__name__)


def command(config: Config = DEFAULT_CONFIG) -> None:
    signals = _catch_signals()
    # These imports take seconds, in which a signal must not kill the process.
    from twin.app.daemon.daemon import Daemon
    from twin.app.daemon.logs import configure_logging
    from twin.ingest.roster import check_roster
    from twin.ingest.settings_file import Settings, load_settings

    def load() -> Settings:
        loaded = load_settings(config)
        for blueprint in loaded.twins.values():
            check_roster(blueprint)
        return loaded

    settings = load()
    configure_logging(settings.daemon.logging)
    with Daemon(settings) as daemon:
        while _next(signals) not in (signal.SIGINT, signal.SIGTERM):
            try:
                daemon.reload(load())
            except Exception as error:  # Settings can load users' code, which may raise anything.
                log.error("kept the old settings: %s", error, exc_info=not isinstance(error, TwinError))
            else:
                configure_logging(daemon.settings.daemon.logging)
                log.info("reloaded %s", config)
    # All is on disk. Python would wait for threads that are still compiling or simulating for nobody.
    logging.shutdown()
    os._exit(0)


def _catch_signals() -> SimpleQueue[int]:
    signals: SimpleQueue[int] = SimpleQueue()
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), lambda number, _: signals.put(number))
    return signals


def _next(signals: SimpleQueue[int]) -> int:
    # Handlers run only when the main thread does, and a signal that lands on another thread does not wake it.
    while True:
        with suppress(Empty):
            return signals.get(timeout=0.2)
