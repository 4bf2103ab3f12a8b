import gzip
import json

import pytest

from tests.ingest.support import TWIN, message, plain, read, settings_with, unix, written
from twin.core.errors import InputError
from twin.ingest.snapshot_files import count_lines, read_snapshot_file

MESSAGES = [message(time=f"2024-03-04T1{hour}:00:00Z", site="Zürich") for hour in range(3)]
LINES = [json.dumps(each, ensure_ascii=False) for each in MESSAGES]
TEXT = "\n".join(LINES) + "\n"
TWO_TWINS = TWIN.replace("support", "sales")
FORMS = {
    "clean": TEXT,
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "joined files with marks": b"".join(f"{line}\n".encode("utf-8-sig") for line in LINES),
    "UTF-16": TEXT.replace("\n", "\r\n").encode("utf-16"),
    "code page": TEXT.encode("cp1252"),
    "empty lines": "\n" + TEXT.replace("\n", "\n \n"),
    "a line separator in a text": TEXT.replace("Zürich", "Z\u2028\x85"),
    "gzip": gzip.compress(TEXT.encode()),
    "one array": json.dumps(MESSAGES),
    "one array, laid out": json.dumps(MESSAGES, indent=2),
    "laid out one after another": "\n".join(json.dumps(each, indent=2) for each in MESSAGES),
}


@pytest.fixture
def lines_of(tmp_path):
    def lines_of(content, more="", only=None):
        return list(read_snapshot_file(written(tmp_path / "s.jsonl", content), settings_with(more), only))

    return lines_of


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_snapshots(lines_of, form):
    lines = lines_of(FORMS[form])
    assert [plain(line.snapshot) for line in lines] == [read(each) for each in MESSAGES]
    assert [read(line.payload) for line in lines] == [read(each) for each in MESSAGES]


@pytest.mark.parametrize("position", range(3))
def test_a_damaged_line_costs_only_itself(lines_of, position):
    damaged = [line[:40] if index == position else line for index, line in enumerate(LINES)]
    lines = lines_of("\n".join(damaged))
    assert [(line.number, line.snapshot is None) for line in lines] == [
        (i + 1, i == position) for i in range(3)
    ]
    assert "not JSON" in lines[position].problem


def test_whose_a_line_is(lines_of):
    text = "\n".join(json.dumps(message(twin=name)) for name in ("sales", "Support", None, "suport"))
    lines = lines_of(text, TWO_TWINS)
    assert [line.twin for line in lines] == ["sales", "support", None, None]
    assert "--twin" in lines[2].problem and "did you mean 'support'" in lines[3].problem
    assert [line.number for line in lines_of(text, TWO_TWINS, "support") if line.snapshot] == [2, 3]


def test_the_order_of_lines_tells_the_hour_that_comes_twice(lines_of):
    clocks = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    lines = lines_of("\n".join(json.dumps(message(time=f"2024-10-27 {each}")) for each in clocks))
    expected = [unix("2024-10-26T23:30Z") + 1800 * index for index in range(6)]
    assert [line.snapshot.time for line in lines] == expected
    assert [read(line.payload)["time"] for line in lines] == expected


def test_a_file_that_is_not_there(tmp_path):
    with pytest.raises(InputError, match=r"gone: No such file.*check the path"):
        list(read_snapshot_file(tmp_path / "gone", settings_with(), None))


def test_lines_are_counted_for_the_progress_bar(tmp_path):
    assert count_lines(written(tmp_path / "s.gz", FORMS["gzip"])) == 3
