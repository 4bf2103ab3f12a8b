import gzip
from datetime import datetime, timedelta
from itertools import pairwise

import pytest

from tests.ingest.saving import SAVINGS, as_workbook, clean
from tests.ingest.support import blueprint, unix, written
from twin.core.errors import InputError
from twin.ingest.data_files import read_data_file

PATIENCE = [[212.5, 0], [3725.0, 1], [0.0, 0], [1.25, 1]]
PATIENCE_TABLE = [["value", "censored"], *([timedelta(seconds=each), bool(flag)] for each, flag in PATIENCE)]
_EDGES = [datetime(2024, 3, 12, 23) + timedelta(minutes=30 * index) for index in range(5)]
CALLS_TABLE = [["start", "end", "count"], *([*_EDGES[i : i + 2], 600 * i] for i in range(4))]
CALLS = [[(start := unix("2024-03-12T22:00Z") + 1800 * i), start + 1800, 600 * i] for i in range(4)]


@pytest.fixture
def read(tmp_path):
    def read(content, submodel="patience", more=""):
        written(tmp_path / "data.csv", content)
        twin = blueprint(f'submodels.{submodel}.data = "data.csv"\n{more}', tmp_path)
        return read_data_file(twin, submodel).values.tolist()

    return read


@pytest.mark.parametrize("saving", SAVINGS)
def test_each_saving_gives_the_same_rows(read, saving, caplog):
    assert read(SAVINGS[saving](PATIENCE_TABLE)) == PATIENCE
    assert read(SAVINGS[saving](CALLS_TABLE), "calls") == CALLS
    assert "skipped" not in caplog.text


def test_one_column_with_decimal_commas(read):
    assert read("value\n212,5\n95\n") == [[212.5, 0], [95, 0]]


def test_thousands_in_counts(read):
    table = clean(CALLS_TABLE)
    assert read(table.replace(",1200", ',"1,200"').replace(",1800", ',"1,800"'), "calls") == CALLS
    assert read(table.replace(",1200", ",1.200"), "calls") == CALLS


def test_three_decimals_in_a_workbook_are_not_thousands(read):
    assert read(as_workbook(data=[["value"], [1.234], [950], [870]])) == [[1.234, 0], [950, 0], [870, 0]]


def test_rows_with_times_are_put_oldest_first(read):
    assert read(clean([CALLS_TABLE[0], *CALLS_TABLE[:0:-1]]), "calls") == CALLS


def test_the_unit_of_bare_numbers(read):
    assert read("value\n2.5\n0:00:10\n", more='files.duration_unit = "1m"') == [[150, 0], [10, 0]]


@pytest.mark.parametrize(
    ("content", "submodel", "cause", "setting", "first"),
    [
        ("value\n1,234\n2,345\n", "patience", "line 2.*thousands", 'decimal_mark = ","', 1.234),
        ("value\n950\n1.234\n870\n", "patience", "line 3.*thousands", 'decimal_mark = "."', 950),
        ("value\n3:32\n", "patience", "line 2.*minutes or hours", 'short_durations = "m:ss"', 212),
        (
            "start,end,count\n03/04/2024 09:00,03/04/2024 09:30,4\n",
            "calls",
            "line 2, column 'start'.*3 April 2024 or 4 March 2024",
            'date_order = "mdy"',
            unix("2024-03-04T08:00Z"),
        ),
        (as_workbook(a=[["value"], [1]], b=[["value"], [2]]), "patience", "same columns", 'sheet = "b"', 2),
    ],
    ids=["comma", "point", "duration", "date", "sheet"],
)
def test_what_is_ambiguous_names_the_setting_that_settles_it(read, content, submodel, cause, setting, first):
    with pytest.raises(InputError, match=rf"{cause}.*files\.{setting.split()[0]}"):
        read(content, submodel)
    assert read(content, submodel, f"files.{setting}")[0][0] == first


def test_skipped_rows_are_counted_and_reported(read, caplog):
    rows = read("value,censored\n1,no\nlong,no\n-2,no\n,no\n3,maybe\n4,no,5\n6,yes\n7\n8\n9\n")
    assert rows == [[1, 0], [6, 1], [7, 0], [8, 0], [9, 0]]
    for part in (
        "data.csv: skipped 5 of 10 rows",
        "line 3: column 'value': 'long' is not a duration",
        "line 4: column 'value': '-2' is negative",
        "line 5: has no value",
        "line 6: column 'censored': 'maybe'",
        "line 7: has more cells",
    ):
        assert part in caplog.text


def test_a_row_that_the_submodel_cannot_use_is_skipped(read, caplog):
    assert read(clean([*CALLS_TABLE, [_EDGES[1], _EDGES[0], 5]]), "calls") == CALLS
    assert "line 6: end is -1800 s after start" in caplog.text


def test_a_total_does_not_turn_day_numbers_into_unix_times(read):
    assert read(SAVINGS["spreadsheet day numbers"]([*CALLS_TABLE, ["Total", None, 3600]]), "calls") == CALLS


@pytest.mark.parametrize("content", ["", "value\n"])
def test_a_file_with_no_rows_is_reported(read, content, caplog):
    assert read(content) == []
    assert "has no rows" in caplog.text


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        ("seconds\n1\n", "no column 'value'; line 1 has 'seconds'; the file needs a header with value"),
        ("212\n95\n", "no column 'value'"),
        ("value,censord\n1,1\n", "no column 'censored'.*spell it exactly"),
        ("value,value\n1,2\n", "two columns are 'value'"),
        ("value\na\nb\n3\n", "could not read 2 of 3 rows\n  line 2"),
        (gzip.compress(b"value\n" + b"1\n" * 99)[:-12], "damaged or cut short"),
        (b"PK\x03\x04 and no more", "not a readable xlsx"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "save it as xlsx or CSV"),
    ],
    ids=range(8),
)
def test_a_file_that_cannot_be_used(read, content, reason):
    with pytest.raises(
        InputError, match=rf"twins\.support\.submodels\.patience\.data: .*data\.csv.*{reason}"
    ):
        read(content)


def test_a_file_that_is_not_there(tmp_path):
    with pytest.raises(InputError, match=r"gone\.csv: No such file"):
        read_data_file(blueprint('submodels.handling.data = "gone.csv"', tmp_path), "handling")


@pytest.mark.parametrize(
    ("day", "clocks", "first"),
    [
        ("2024-03-31", ["01:00", "01:30", "03:00", "03:30"], "2024-03-31T00:00Z"),
        ("2024-10-27", ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00", "03:30"], "2024-10-26T23:30Z"),
        ("2024-10-27", ["01:00", "02:00", "02:00", "03:00"], "2024-10-26T23:00Z"),
    ],
)
def test_both_clock_changes(read, day, clocks, first):
    lines = [f"{day} {start},{day} {end},1\n" for start, end in pairwise(clocks)]
    step = 1800 if "01:30" in clocks else 3600
    expected = [[unix(first) + step * i, unix(first) + step * (i + 1), 1] for i in range(len(lines))]
    assert read("start,end,count\n" + "".join(lines), "calls") == expected
