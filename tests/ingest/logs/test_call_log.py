"""However a log is laid out and saved, it gives the same snapshots, or says why not."""

from datetime import datetime

import pytest

from tests.ingest.logs.logs import BERLIN, HEADER, imported, local, simulate, whole_seconds, with_durations
from tests.ingest.saving import SAVINGS, as_text, as_workbook, clean
from tests.ingest.support import SECOND_CLASS, blueprint, written
from twin.core.errors import InputError


def finished_calls(start, epochs):
    return [row for row in whole_seconds(simulate(start, epochs)[0]) if row[2] and row[1] != row[2]]


# Past midnight, so that calls cross it and the dates show their order.
UNIX = finished_calls("2024-03-12T22:00Z", 5)
ROWS = local(UNIX)


@pytest.fixture
def read(tmp_path):
    return lambda content, more="": imported(blueprint(more), written(tmp_path / "log.csv", content))


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    snapshots = imported(blueprint(), written(tmp_path_factory.mktemp("log") / "a", clean([HEADER, *UNIX])))
    assert len(snapshots) == 4 and any(each["state"]["waiting"] for each in snapshots)
    return snapshots


@pytest.mark.parametrize("saving", SAVINGS)
def test_each_saving(read, expected, saving, caplog):
    assert read(SAVINGS[saving]([HEADER, *ROWS])) == expected
    assert "skipped" not in caplog.text


@pytest.mark.parametrize("saving", ["CRLF", "h:mm:ss", "decimal commas", "xlsx"])
def test_durations_in_place_of_times(read, expected, saving):
    assert read(SAVINGS[saving]([["arrived", "wait", "talk"], *with_durations(ROWS)])) == expected


@pytest.mark.parametrize("names", ["wait ended", "talk ended", "started wait talk"])
def test_any_mix_that_settles_the_three_times(read, expected, names):
    columns = dict(zip(HEADER, zip(*ROWS, strict=True), strict=True))
    columns |= dict(zip(["arrived", "wait", "talk"], zip(*with_durations(ROWS), strict=True), strict=True))
    header = ["arrived", *names.split()]
    assert read(clean([header, *zip(*(columns[name] for name in header), strict=True)])) == expected


@pytest.mark.parametrize("save", [clean, lambda rows: as_workbook(log=rows)])
def test_a_date_with_times_of_day(read, expected, save):
    rows = [[row[0].date(), *(each and each.time() for each in row[:3])] for row in ROWS]
    assert read(save([["date", *HEADER[:3]], *rows])) == expected


def test_times_with_an_offset_or_in_milliseconds(read, expected):
    def aware(cell):
        return cell.replace(tzinfo=BERLIN).isoformat() if isinstance(cell, datetime) else cell

    assert read(as_text([HEADER, *ROWS], cell=aware)) == expected
    assert (
        read(as_text([HEADER, *UNIX], cell=lambda cell: cell * 1000 if type(cell) is int else cell))
        == expected
    )


@pytest.mark.parametrize("never", ["0", "0000-00-00 00:00:00", "-"])
def test_ways_to_say_never_answered(read, expected, never):
    assert read(clean([HEADER, *([row[0], row[1] or never, row[2]] for row in UNIX)])) == expected


def test_the_order_of_rows_makes_no_difference(read, expected):
    assert read(clean([HEADER, *ROWS[::-1]])) == expected
    assert read(clean([HEADER, *sorted(ROWS, key=lambda row: row[2])])) == expected


OWN_WORDS = """
files.encoding = "cp1251"
import.columns = { arrived = "Пришёл", started = "Ответ", ended = "Конец", class = "Линия", outcome = "Итог" }
import.classes = { "Офис" = "regular", "*" = "" }
import.outcomes = { "Да" = "answered", "Нет" = "abandoned", "Тест" = "" }
"""


def test_columns_and_words_are_mapped_in_a_named_code_page(read, expected, caplog):
    rows = [[row[0], row[1] or row[2], row[2], "Офис", "Да" if row[1] else "Нет"] for row in ROWS]
    others = [[*ROWS[9][:3], "Склад", "Да"], [*ROWS[9][:3], "Офис", "Тест"]]
    header = ["Пришёл", "Ответ", "Конец", "Линия", "Итог"]
    assert read(clean([header, *rows, *others]).encode("cp1251"), OWN_WORDS) == expected
    assert f"skipped 2 of {len(rows) + 2} rows" in caplog.text


def test_any_other_word_does_not_cover_an_empty_group_or_outcome(read, expected):
    rows = [[*row, "OK" if row[1] else None] for row in ROWS]
    more = 'import.groups = { "*" = "" }\nimport.outcomes = { OK = "answered", "*" = "" }'
    assert read(clean([[*HEADER, "outcome"], *rows]), more) == expected


def test_classes_that_are_merged_unasked_are_reported(read, expected, caplog):
    assert read(clean([HEADER, *([*row[:3], "sales"] for row in ROWS)])) == expected
    assert "calls of every class count as 'regular'" in caplog.text


def updates(row, name):
    arrived, started, _, *rest = row
    return [[name, arrived, None, None, *rest], [name, arrived, started, None, *rest], [name, *row]]


def test_a_row_for_each_step_of_a_call_needs_an_id(read, expected):
    rows = [step for number, row in enumerate(ROWS) for step in updates(row, f"c{number}")]
    assert read(clean([["id", *HEADER], *rows])) == expected
    with pytest.raises(InputError, match=r"several rows for each call.*import\.columns\.id"):
        read(clean([["number", *HEADER], *rows]))


def test_files_may_overlap_and_come_in_any_order(tmp_path, expected):
    unfinished = [[row[0], None, None, *row[3:]] for row in ROWS[58:60]]
    first = written(tmp_path / "1.csv", clean([HEADER, *ROWS[:58], *unfinished]))
    second = written(tmp_path / "2.csv", clean([HEADER, *ROWS[40:]], ";"))
    assert imported(blueprint(), second, first, second) == expected


def test_equal_rows_in_one_file_are_two_calls(read, expected):
    count = read(clean([HEADER, ROWS[0], *ROWS]))[0]["observations"]["calls"][0]["count"]
    assert count == expected[0]["observations"]["calls"][0]["count"] + 1


def test_bad_rows_are_skipped_and_reported(read, expected, caplog):
    early, late = ROWS[0][0], ROWS[9][0]
    bad = [
        ["noon", None, late],
        [None, None, late],
        [late, early, late],
        [early, None, late, None, None, "answered"],
    ]
    assert read(clean([[*HEADER, "outcome"], *bad, *ROWS])) == expected
    for part in (
        f"log.csv: skipped 4 of {len(ROWS) + 4} rows",
        "line 2: column 'arrived': 'noon' is not a time",
        "line 3: column 'arrived': '' is empty",
        f"line 4: column 'started': '{early}' is out of order",
        "line 5: column 'started': '' does not say when the call was answered",
    ):
        assert part in caplog.text


def test_times_that_lost_their_seconds_are_reported(read, caplog):
    read(as_text([HEADER, *ROWS], cell=lambda cell: str(cell)[:16]))
    assert "column 'arrived' has no seconds" in caplog.text


@pytest.mark.parametrize(
    ("rows", "more", "reason"),
    [
        ([["when", "started", "ended"], ROWS[0][:3]], "", r"no column 'arrived'.*'when'.*columns\.arrived"),
        ([HEADER, *ROWS], 'import.columns.agent = "Who"', r"no column 'Who'.*import\.columns\.agent"),
        ([["arrived", "ended"], ROWS[0][:3:2]], "", r"no column 'started'.*columns\.wait"),
        ([["arrived", "started"], ROWS[0][:2]], "", r"no column 'ended'.*columns\.talk"),
        ([HEADER[:3], ["09:00:00", "09:00:05", "09:04:00"]], "", r"has no date.*import\.columns\.date"),
        ([["arrived", "wait", "talk"], *[["2024-03-12", 5, 60]] * 40], "", "no times of day"),
        ([["date", "arrived", "wait", "talk"], ["240312", "09:00:00", 5, 60]], "", "'date'.*date_order"),
        ([["date", "arrived", "wait", "talk"], ["2024-03-12", 32_475, 5, 60]], "", "not on a likely date"),
        ([["arrived", "wait", "talk"], ["03/04/2024 09:00:00", 5, 60]], "", r"files\.date_order"),
        ([HEADER, [*ROWS[0][:3], "vip"]], SECOND_CLASS, r"'vip' is none of regular, urgent.*import\.classes"),
    ],
    ids=range(10),
)
def test_a_log_that_would_be_misread_is_refused(read, rows, more, reason):
    with pytest.raises(InputError, match=rf"(?s)log\.csv.*{reason}"):
        read(clean(rows), more)


@pytest.mark.parametrize("start", ["2024-03-30T23:00Z", "2024-10-26T23:00Z"], ids=["forward", "back"])
@pytest.mark.parametrize("order", [0, 2], ids=["by arrival", "by end"])
def test_both_clock_changes(read, start, order, caplog):
    rows = sorted(finished_calls(start, 9), key=lambda row: row[order])
    truth = read(clean([HEADER, *rows]))
    times = [datetime.fromisoformat(each["time"]).timestamp() for each in truth]
    assert times == [datetime.fromisoformat(start).timestamp() + 1800 * (1 + index) for index in range(8)]
    assert read(clean([HEADER, *local(rows)])) == truth
    assert ("the hour that comes twice" in caplog.text) == ("-10-" in start)


def test_a_lone_call_across_the_end_of_the_hour_that_comes_twice(read):
    calls = [["01:00:00", "01:00:00", "01:01:00"], ["02:58:00", "02:59:00", "03:02:00"], ["04:10:00"] * 3]
    snapshots = read(clean([["date", *HEADER[:3]], *(["2024-10-27", *call] for call in calls)]))
    assert [value for each in snapshots for value in each["observations"].get("handling", [])] == [60, 180]
