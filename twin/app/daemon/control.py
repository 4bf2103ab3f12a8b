"""Ask the running daemon to do something, and wait for its answer."""

import time

from twin.core.errors import InputError, TwinError
from twin.ingest.settings_file import Settings
from twin.store.claim import running_daemon
from twin.store.requests import Action
from twin.store.store import Store


def ask(
    settings: Settings, twin: str, action: Action, submodel: str | None, version: int | None = None
) -> str:
    """What the daemon did. Raises InputError if it refused, and TwinError if it failed or is not running."""
    folder = settings.daemon.storage.dir
    if not running_daemon(folder):
        raise TwinError(f"no daemon is running on {folder}; start it with `twin run`")
    with Store(folder, "write") as store:
        sequence = store.requests.make(twin, action, submodel, version)
        while not (answer := store.requests.answer_to(sequence)):
            if not running_daemon(folder):
                raise TwinError(
                    "the daemon stopped before it answered; the request is kept for its next start"
                )
            time.sleep(0.1)
    if answer.outcome == "done":
        return answer.text
    raise (InputError if answer.outcome == "refused" else TwinError)(answer.text)
