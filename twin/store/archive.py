"""A twin's own memory, as a mapping whose changes wait for the transaction that they belong to."""

from collections.abc import Iterator, MutableMapping

from twin.store.database import Database, Transaction


class Archive(MutableMapping[str, bytes]):
    """A twin's stored memory. Changes wait for `write`; to discard them, drop the object."""

    def __init__(self, database: Database, twin: str) -> None:
        self._database = database
        self._twin = twin
        self._keys = set(database.column("SELECT key FROM archive WHERE twin = ?", twin))
        self._changes: dict[str, bytes | None] = {}

    def __getitem__(self, key: str) -> bytes:
        if key not in self._keys:
            raise KeyError(key)
        if (changed := self._changes.get(key)) is not None:
            return changed
        query = "SELECT value FROM archive WHERE twin = ? AND key = ?"
        return self._database.column(query, self._twin, key)[0]

    def __setitem__(self, key: str, value: bytes) -> None:
        self._keys.add(key)
        self._changes[key] = value

    def __delitem__(self, key: str) -> None:
        self._keys.remove(key)
        self._changes[key] = None

    def __contains__(self, key: object) -> bool:
        return key in self._keys

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(self._keys))

    def __len__(self) -> int:
        return len(self._keys)

    @property
    def changed(self) -> bool:
        return bool(self._changes)

    def write(self, transaction: Transaction) -> None:
        for key, value in self._changes.items():
            if value is None:
                transaction.execute("DELETE FROM archive WHERE twin = ? AND key = ?", (self._twin, key))
            else:
                transaction.execute("REPLACE INTO archive VALUES (?, ?, ?)", (self._twin, key, value))

    def committed(self) -> None:
        self._changes.clear()
