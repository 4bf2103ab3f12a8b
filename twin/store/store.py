"""The parts of the store, opened together."""

from pathlib import Path
from typing import Self

from twin.store.archive import Archive
from twin.store.database import Access, Database, StoreError
from twin.store.history import History
from twin.store.journal import Journal
from twin.store.outbox import Outbox
from twin.store.pending import Pending
from twin.store.readings import Readings
from twin.store.requests import Requests
from twin.store.subscriptions import Subscriptions


class Store:
    """An open store. To "own" it, hold its `claim`. Raises StoreError, or InputError if there is none."""

    def __init__(self, folder: Path, access: Access = "read") -> None:
        self.database = Database(folder, access)
        if self.database.outdated:
            self.database.close()
            raise StoreError(f"the store in {folder} has an older format; `twin run` brings it up to date")
        self.id: str = self.database.column("SELECT id FROM identity")[0]
        self.journal = Journal(self.database)
        self.history = History(self.database)
        self.outbox = Outbox(self.database)
        self.pending = Pending(self.database)
        self.requests = Requests(self.database)
        self.subscriptions = Subscriptions(self.database)
        self.readings = Readings()

    def archive(self, twin: str) -> Archive:
        return Archive(self.database, twin)

    def copy_of_archive(self, twin: str) -> dict[str, bytes]:
        """Read a twin's whole archive as it was at one moment, also beside a running daemon."""
        return dict(self.database.rows("SELECT key, value FROM archive WHERE twin = ?", twin))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.database.close()
