import sqlite3
from contextlib import closing

import pytest

from twin.store import database
from twin.store.claim import claim, record_address, running_daemon
from twin.store.database import Database, StoreError
from twin.store.schema import MIGRATIONS
from twin.store.store import Store


def directly(folder, statement):
    with closing(sqlite3.connect(folder / "twin.db", isolation_level=None)) as connection:
        return connection.execute(statement).fetchall()


@pytest.fixture
def folder(tmp_path):
    with Store(tmp_path, "own") as store:
        store.requests.make("a", "retrain", None, None)
    return tmp_path


@pytest.mark.parametrize("access", ["own", "read"])
def test_a_newer_format_is_refused_and_left_alone(folder, access):
    directly(folder, "PRAGMA user_version = 99")
    before = (folder / "twin.db").read_bytes()
    with pytest.raises(StoreError, match="has format 99, and this release knows only up to"):
        Store(folder, access)
    assert (folder / "twin.db").read_bytes() == before


def test_another_programs_database_is_refused(tmp_path):
    directly(tmp_path, "CREATE TABLE accounts (name)")
    with pytest.raises(StoreError, match="another program's database"):
        Store(tmp_path, "own")


def test_only_the_daemon_migrates_and_a_backup_can_be_taken_before(folder, monkeypatch):
    monkeypatch.setattr(database, "MIGRATIONS", (*MIGRATIONS, "ALTER TABLE requests ADD COLUMN who"))
    with pytest.raises(StoreError, match="older format"):
        Store(folder)
    with closing(Database(folder, "read")) as old:
        old.copy_to(folder / "copy")
    with Store(folder, "own") as store:
        assert store.database.rows("SELECT twin, who FROM requests") == [("a", None)]
    versions = [directly(each, "PRAGMA user_version")[0][0] for each in (folder / "copy", folder)]
    assert versions == [len(MIGRATIONS), len(MIGRATIONS) + 1]


def test_a_migration_that_breaks_off_changes_nothing(folder, monkeypatch):
    monkeypatch.setattr(database, "MIGRATIONS", (*MIGRATIONS, "DELETE FROM requests; DROP TABLE absent"))
    with pytest.raises(StoreError):
        Store(folder, "own")
    assert directly(folder, "SELECT twin FROM requests") == [("a",)]
    assert directly(folder, "PRAGMA user_version") == [(len(MIGRATIONS),)]


def test_a_commit_waits_for_the_disk(folder):
    with Store(folder, "own") as store, store.database.transaction() as transaction:
        assert transaction.execute("PRAGMA synchronous").fetchone() == (2,)


def test_a_card_counts_only_while_the_directory_is_held(tmp_path):
    with claim(tmp_path):
        assert running_daemon(tmp_path) is None
        record_address(tmp_path, "http://here", "there:1883")
        assert running_daemon(tmp_path).http == "http://here"
    record_address(tmp_path, "http://left-by-a-crash", "there:1883")
    assert running_daemon(tmp_path) is None


def test_only_the_transaction_that_asks_for_it_goes_unflushed(tmp_path):
    with Store(tmp_path, "own") as store:
        levels = []
        for options in ({}, {"flushed": False}, {}):
            with store.database.transaction(**options) as transaction:
                levels += transaction.execute("PRAGMA synchronous").fetchone()
    full, normal = 2, 1
    assert levels == [full, normal, full]
