"""Ask the running daemon to do something, and wait for its answer."""

import time
from pathlib import Path

from twin.core.errors import InputError, TwinError
from twin.settings.file import load_daemon_settings
from twin.store.claim import require_daemon, running_daemon
from twin.store.requests import Action
from twin.store.store import Store


def ask(
    config: Path, twin: str | None, action: Action, submodel: str | None, version: int | None = None
) -> str:
    """Return what the daemon did. Raise InputError if it refused, TwinError if it failed or is absent."""
    settings = load_daemon_settings(config)
    folder, name = settings.daemon.storage.dir, settings.one(twin)
    require_daemon(folder)
    with Store(folder, "write") as store:
        sequence = store.requests.make(name, action, submodel, version)
        while not (answer := store.requests.answer_to(sequence)):
            if not running_daemon(folder):
                raise TwinError(
                    "the daemon stopped before it answered; the request is kept for its next start"
                )
            time.sleep(0.1)
    if answer.outcome == "done":
        return answer.text
    raise (InputError if answer.outcome == "refused" else TwinError)(answer.text)
