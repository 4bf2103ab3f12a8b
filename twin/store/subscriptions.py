"""The topic filters that the broker holds for this store's daemon."""

import json
from collections.abc import Collection

from twin.store.database import Database

# They are kept in the archive, under a name that no twin can have.
_DAEMON, _KEY = "", "subscriptions"


class Subscriptions:
    """The session's `SessionRecord`. It knows only the latest client, which is an id and a broker."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def filters(self, client: str) -> list[str] | None:
        query = "SELECT value FROM archive WHERE twin = ? AND key = ?"
        return next(
            (json.loads(each).get(client) for each in self._database.column(query, _DAEMON, _KEY)), None
        )

    def note(self, client: str, filters: Collection[str]) -> None:
        if self.filters(client) != sorted(filters):
            row = (_DAEMON, _KEY, json.dumps({client: sorted(filters)}).encode())
            with self._database.transaction() as transaction:
                transaction.execute("REPLACE INTO archive VALUES (?, ?, ?)", row)
