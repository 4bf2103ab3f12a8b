"""The store's format. Migration n takes a store from version n - 1 to n; a released one is never edited."""

APPLICATION_ID = int.from_bytes(b"twin")
_SOURCES = """
    CREATE TABLE sources (
        twin TEXT NOT NULL, source TEXT NOT NULL, state BLOB NOT NULL, PRIMARY KEY (twin, source)
    );

    CREATE TABLE pending (
        sequence INTEGER PRIMARY KEY,
        twin TEXT NOT NULL, source TEXT NOT NULL, time REAL NOT NULL, value BLOB NOT NULL
    );
    CREATE INDEX pending_by_time ON pending (twin, source, time);
    """

MIGRATIONS = (
    """
    CREATE TABLE identity (id TEXT NOT NULL);
    INSERT INTO identity VALUES (lower(hex(randomblob(6))));

    CREATE TABLE tallies (
        twin TEXT PRIMARY KEY,
        accepted INTEGER NOT NULL, late INTEGER NOT NULL, duplicate INTEGER NOT NULL,
        rejected INTEGER NOT NULL,
        done INTEGER NOT NULL, skipped INTEGER NOT NULL, set_aside INTEGER NOT NULL, pruned INTEGER NOT NULL,
        newest REAL, received REAL, pruned_until REAL
    );

    CREATE TABLE snapshots (
        sequence INTEGER PRIMARY KEY AUTOINCREMENT,
        twin TEXT NOT NULL, time REAL NOT NULL, received REAL NOT NULL,
        fate TEXT CHECK (fate IN ('done', 'skipped', 'set_aside')),
        payload BLOB NOT NULL,
        UNIQUE (twin, time)
    );
    CREATE INDEX waiting ON snapshots (twin, sequence) WHERE fate IS NULL;

    CREATE TABLE results (
        twin TEXT NOT NULL, time REAL NOT NULL, body TEXT NOT NULL, PRIMARY KEY (twin, time)
    );

    CREATE TABLE events (
        sequence INTEGER PRIMARY KEY, twin TEXT NOT NULL, time REAL NOT NULL, body TEXT NOT NULL
    );
    CREATE INDEX events_by_time ON events (twin, time);

    CREATE TABLE rejections (
        sequence INTEGER PRIMARY KEY,
        twin TEXT NOT NULL, received REAL NOT NULL, reason TEXT NOT NULL, size INTEGER NOT NULL,
        payload BLOB NOT NULL
    );
    CREATE INDEX rejections_by_twin ON rejections (twin);

    CREATE TABLE archive (
        twin TEXT NOT NULL, key TEXT NOT NULL, value BLOB NOT NULL, PRIMARY KEY (twin, key)
    );

    CREATE TABLE outbox (
        sequence INTEGER PRIMARY KEY AUTOINCREMENT,
        channel TEXT NOT NULL, twin TEXT NOT NULL, kind TEXT NOT NULL, created REAL NOT NULL,
        body TEXT NOT NULL
    );
    CREATE INDEX outbox_by_channel ON outbox (channel);

    CREATE TABLE requests (
        sequence INTEGER PRIMARY KEY AUTOINCREMENT,
        twin TEXT NOT NULL, action TEXT NOT NULL, submodel TEXT, version INTEGER, created REAL NOT NULL,
        outcome TEXT CHECK (outcome IN ('done', 'refused', 'failed')), answer TEXT
    );
    """,
    # A twin's memory may now also have updates beside it, which an older release would miss.
    _SOURCES,
)
# Commands can read a store that has not had these yet, since only the daemon uses what they add.
DAEMON_ONLY = {_SOURCES}
