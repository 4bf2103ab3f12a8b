"""A log that is followed gives the snapshots of a whole import, whatever happens to its file."""

import gzip
import json
import shutil
from contextlib import closing

import pytest

from tests.ingest.logs.logs import HEADER, as_of, imported, local, simulate, whole_seconds
from tests.ingest.saving import as_workbook, clean
from tests.ingest.support import blueprint, unix, written
from tests.needs import ROOT
from twin.core.errors import InputError, TwinError
from twin.ingest.logs.follower import Follower, load_bookmark, save_bookmark
from twin.ingest.logs.importer import Importer
from twin.ingest.settings_file import load_settings

# Across the hour that comes twice.
START = "2024-10-26T23:00Z"
UNIX = [row for row in whole_seconds(simulate(START, 9)[0]) if row[2]]
ROWS = local(UNIX)
HEAD = clean([HEADER]).encode()
LINES = clean(ROWS).encode().splitlines(keepends=True)
MUCH_LATER = unix("2025-01-01T00:00Z")


class Following:
    def __init__(self, path, more=""):
        self.path, self.snapshots = path, []
        self._importer = Importer(blueprint(more))
        self.follower = Follower(self._importer, [path])

    def poll(self, now=MUCH_LATER):
        self.follower.read(now)
        self.snapshots += map(json.loads, self.follower.due(now))

    def append(self, *parts, now=MUCH_LATER):
        with self.path.open("ab") as file:
            file.writelines(parts)
        self.poll(now)

    def restart(self):
        save_bookmark(bookmark := self.path.with_name("bookmark.json"), self.follower.bookmark())
        self.close()
        self.follower = Follower(self._importer, [self.path], load_bookmark(bookmark))

    def close(self):
        self.follower.close()


@pytest.fixture
def log(tmp_path):
    with closing(Following(tmp_path / "calls.csv")) as following:
        yield following


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    snapshots = imported(blueprint(), written(tmp_path_factory.mktemp("log") / "a", clean([HEADER, *UNIX])))
    assert len(snapshots) == 8
    return snapshots


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_half_written_lines(log, expected, encoding, caplog):
    rows = [["note", *HEADER], *(["één\ntwee", *row] for row in ROWS)]
    data = ("Calls\r\n" + clean(rows, ";", "\r\n")).encode(encoding)
    log.poll()
    for start in range(0, len(data), 97):
        log.append(data[start : start + 97])
    assert log.snapshots == expected
    assert "skipped" not in caplog.text


def rename(path):
    path.rename(f"{path}.1")


def copy_and_truncate(path):
    shutil.copy(path, f"{path}.1")
    path.write_bytes(b"")


def pack(path):
    path.with_name(f"{path.name}-20241027.gz").write_bytes(gzip.compress(path.read_bytes()))
    path.unlink()


@pytest.mark.parametrize("rotate", [rename, copy_and_truncate, pack])
@pytest.mark.parametrize("head", [HEAD, b""], ids=["new header", "no header"])
@pytest.mark.parametrize("stopped", [False, True], ids=["running", "stopped"])
def test_rotation_loses_no_row_that_was_not_yet_read(log, expected, rotate, head, stopped):
    log.append(HEAD, *LINES[:50])
    if stopped:
        log.restart()
    with log.path.open("ab") as file:
        file.writelines(LINES[50:70])
    rotate(log.path)
    log.append(head, *LINES[70:140])
    log.append(*LINES[140:])
    assert log.snapshots == expected


def test_a_writer_may_go_on_with_the_renamed_file(log, expected):
    log.append(HEAD, *LINES[:50])
    with log.path.open("ab") as old:
        rename(log.path)
        log.append(b"")
        old.writelines(LINES[50:70])
    log.append(HEAD, *LINES[70:])
    assert log.snapshots == expected


def test_a_restart_at_any_row_repeats_and_loses_nothing(log, expected):
    log.append(HEAD)
    for start in range(0, len(LINES), 13):
        log.append(*LINES[start : start + 13])
        log.restart()
    assert log.snapshots == expected


def test_an_export_that_is_replaced_as_a_whole(log, expected):
    for time in range(int(unix(START)) + 600, UNIX[-1][0] + 600, 600):
        written(log.path.with_name("new"), clean([HEADER, *as_of(UNIX, time)])).replace(log.path)
        log.poll()
    assert log.snapshots == expected


def test_a_row_for_each_step_of_a_call(log, expected):
    steps = sorted(
        (time, number, step, [f"c{number}", *row[: step + 1], *[None] * (2 - step), *row[3:]])
        for number, row in enumerate(UNIX)
        for step, time in enumerate(row[:3])
        if time
    )
    log.append(b"id,", HEAD)
    for start in range(0, len(steps), 5):
        log.append(clean([step[3] for step in steps[start : start + 5]]).encode())
    assert log.snapshots == expected


@pytest.mark.parametrize("delay", ["30m", "0s"])
def test_a_log_of_finished_calls_needs_a_delay(tmp_path, expected, delay, caplog):
    with closing(Following(tmp_path / "calls.csv", f'import.delay = "{delay}"')) as log:
        log.append(HEAD)
        for row in sorted(UNIX, key=lambda row: row[2]):
            log.append(clean([row]).encode())
    assert (log.snapshots[:7] == expected[:7]) == (delay == "30m")
    assert ("raise import.delay" in caplog.text) == (delay == "0s")


def test_the_wall_clock_closes_the_epoch_of_the_last_event_and_no_other(log, expected):
    end = unix(expected[0]["time"])
    log.append(HEAD, clean(as_of(UNIX, end)).encode(), now=end + 1)
    assert log.snapshots == []
    for now in (end + 6, end + 1810, end + 3610):
        log.poll(now)
        assert log.snapshots == expected[:1]


def test_a_call_that_ends_just_after_the_epoch_does_not_hold_it_open(log):
    end = unix(START) + 1800
    log.append(HEAD, clean([[end - 60, end - 60, end + 2]]).encode(), now=end + 6)
    assert [len(each["state"]["in_service"]) for each in log.snapshots] == [1]


def test_a_row_from_the_future_closes_no_epoch(log, expected, caplog):
    log.append(HEAD, *LINES[:50], LINES[50].replace(b"2024", b"2042"))
    log.append(*LINES[50:])
    assert log.snapshots == expected
    assert "from the future" in caplog.text


def test_the_order_of_dates_must_be_set(log):
    with pytest.raises(InputError, match=r'files\.date_order to "dmy"'):
        log.append(HEAD, b"27/10/2024 09:00:00,,27/10/2024 09:01:00\n")


def test_a_workbook_cannot_be_followed(log):
    with pytest.raises(InputError, match=r"calls\.csv: a workbook cannot be followed"):
        log.append(as_workbook(calls=[HEADER]))


def test_a_damaged_bookmark(tmp_path):
    with pytest.raises(TwinError, match="remove it"):
        load_bookmark(written(tmp_path / "bookmark.json", "{"))


@pytest.mark.parametrize("rows_kept", [20, 0], ids=["read again", "rotated away"])
def test_a_bookmark_of_the_first_release(tmp_path, rows_kept):
    """It was saved after 20 rows, and has another agent for each."""
    case = ROOT / "tests/ingest/logs/cases/agent-channel-suffix"
    twin = load_settings(case / "config.toml").one(None)
    header, *lines = (case / "log.csv").read_text().splitlines(keepends=True)
    path = written(tmp_path / "log.csv", "".join([header, *lines[:rows_kept], *lines[20:]]))
    with closing(Follower(Importer(twin), [path], load_bookmark(case / "bookmark-0.1.0.json"))) as follower:
        follower.read(now := unix("2026-03-25T09:40Z"))
        assert list(map(json.loads, follower.due(now))) == imported(twin, case / "log.csv")


@pytest.mark.parametrize("head", [b"", HEAD], ids=["no header", "a header"])
def test_columns_by_position(tmp_path, expected, head, caplog):
    more = "import.columns = { arrived = 1, started = 2, ended = 3 }"
    with closing(Following(tmp_path / "calls.csv", more)) as log:
        for part in (head, LINES[0], *(b"".join(LINES[n : n + 20]) for n in range(1, len(LINES), 20))):
            log.append(part)
    assert log.snapshots == expected and "skipped" not in caplog.text


def test_xes_cannot_be_followed(log):
    with pytest.raises(InputError, match="XES is written as a whole"):
        log.append(b'<?xml version="1.0"?>\n<log>\n')
