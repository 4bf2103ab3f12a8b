"""Any file as named columns of text."""

import gzip
import json

import pytest

from connectors.table_files import read_table
from connectors.text import ReadError
from tests.ingest.saving import as_workbook
from tests.ingest.support import written


@pytest.fixture
def read(tmp_path):
    def read(content, wanted=(), **options):
        table = read_table(written(tmp_path / "log", content), wanted, **options)
        return dict(zip(table.header.names, table.columns, strict=True)), table

    return read


ROWS = [["AGENT", "2026-03-25 09:01:00", "10,5"], ["HANG", "2026-03-25 09:02:00", "7,25"]]
BODY = "".join(f"{';'.join(row)}\n" for row in ROWS)
BY_POSITION = dict(zip("123", map(list, zip(*ROWS, strict=True)), strict=True))


@pytest.mark.parametrize("wanted", [(), ("2", "agent", "wait")])
@pytest.mark.parametrize(
    "content", [BODY, f"Calls of the day\n\n{BODY}", as_workbook(log=ROWS)], ids=range(3)
)
def test_columns_with_no_header_are_numbered(read, content, wanted):
    assert read(content, wanted)[0] == BY_POSITION


@pytest.mark.parametrize("wanted", [(), ("2",)])
def test_a_header_is_told_from_titles_and_rows_by_its_shape(read, wanted):
    columns, table = read(f"Exported;2026-03-26\nhow;when;seconds\n{BODY}", wanted)
    assert (list(columns), table.lines) == (["how", "when", "seconds"], [3, 4])


@pytest.mark.parametrize("time", ["990501,093000", "46097.395833,5"])
def test_a_first_row_with_a_date_of_digits_is_no_header(read, time):
    assert read(f"{time},ann\n{time},bob\n")[0]["3"] == ["ann", "bob"]


def test_spaces_part_the_columns_only_where_nothing_else_does(read):
    columns, _ = read("  date     time wait talk\n990501  9:30:00    5  120\n990501 10:30:00   15   60\n")
    assert (columns["time"], columns["talk"]) == (["9:30:00", "10:30:00"], ["120", "60"])
    assert read("when\n" + "Mon 2 March 2026 9:30\n" * 20)[0] == {"when": ["Mon 2 March 2026 9:30"] * 20}


def test_a_first_row_with_a_line_break_is_no_title(read):
    columns, _ = read(BODY.replace("AGENT", 'x;"AG\nENT"').replace("HANG", "y;HANG"))
    assert (columns["1"], columns["2"]) == (["x", "y"], ["AG\nENT", "HANG"])


RECORDS = [
    {"id": 1, "queue": {"name": "a", "wait": 1.234}, "tags": ["x"], "lost": False},
    {"id": 2, "queue": None, "lost": True},
]
LINES = "".join(f"{json.dumps(each)}\n" for each in RECORDS)
LAYOUTS = {
    "lines": LINES,
    "with a comment": f"# Calls\n{LINES}",
    "array": json.dumps(RECORDS),
    "array laid out": json.dumps(RECORDS, indent=2),
    "array with a line each": "[\n" + LINES.replace("\n", ",\n", 1) + "]",
    "objects laid out": "\n".join(json.dumps(each, indent=1) for each in RECORDS),
    "run together": LINES.replace("\n", ""),
    "wrapped": json.dumps({"count": 2, "data": {"calls": RECORDS}}),
    "UTF-16, packed": gzip.compress(("\r\n" + LINES).encode("utf-16")),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_json_in_any_layout(read, layout):
    # The closing zero keeps the number from being taken for a thousand.
    chosen = {"id": ["1", "2"], "queue.wait": ["1.2340", ""]}
    others = {"queue.name": ["a", ""], "tags.0": ["x", ""], "lost": ["false", "true"]}
    assert read(LAYOUTS[layout])[0] == chosen | others
    assert read(LAYOUTS[layout], ["ID", "Queue.Wait"])[0] == chosen | dict.fromkeys(others, ["", ""])  # noqa: RUF024


def test_a_damaged_line_of_json_costs_only_itself(read):
    columns, table = read(LINES.replace("\n", '\n{"id": 7, "que\n', 1))
    assert (columns["id"], table.lines) == (["1", "", "2"], [1, 2, 3])
    assert list(table.faults) == [1] and "not valid JSON" in table.faults[1]


XES = """
<?xml version="1.0" encoding="ISO-8859-1"?>
<log xmlns="http://www.xes-standard.org/">
<global scope="event"><string key="concept:name" value="DUMMY"/></global>
<string key="concept:name" value="the log"/>
<trace>
<event><string key="concept:name" value="Prüfen &amp; Packen"><int key="nested" value="1"/></string></event>
<event><string key="concept:name" value="Weld"/><string key="org:resource" value="M2"/></event>
<string key="concept:name" value="order 1"/>
</trace>
<trace><event><string key="concept:name" value="Weld"/></event></trace>
</log>
"""


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8", "utf-16"])
def test_xes(read, encoding):
    columns, table = read(XES.encode(encoding))
    assert table.lines == [7, 8, 11] and columns == {
        "concept:name": ["Prüfen & Packen", "Weld", "Weld"],
        "case:concept:name": ["order 1", "order 1", ""],
        "org:resource": ["", "M2", ""],
    }


@pytest.mark.parametrize(
    ("content", "reason"),
    [(XES[:-8], "line 12 is not valid XML"), ('<?xml version="1.0"?><calls/>', "not an XES event log")],
    ids=range(2),
)
def test_xml_that_cannot_be_read(read, content, reason):
    with pytest.raises(ReadError, match=reason):
        read(content)


@pytest.mark.parametrize("content", [BODY, LINES, LAYOUTS["wrapped"], XES], ids=range(4))
def test_the_first_rows_alone(read, content):
    assert len(read(content, most_rows=1)[1].lines) == 1
