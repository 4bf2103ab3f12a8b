"""Rows that are not simply one call each: rings, repeats, placeholders and missing ends."""

import math

import pytest

from tests.ingest.support import blueprint, unix, written
from twin.core.errors import InputError
from twin.ingest.logs.importer import Importer

DAY = "2024-03-12"


@pytest.fixture
def calls_in(tmp_path):
    """Read lines of cells with - for none. Gives arrival, wait, whether answered and talk of each call."""

    def calls_in(header, *lines, more=""):
        rows = [f"date {header}", *(f"{DAY} {line}" for line in lines)]
        text = "\n".join(",".join(cell.replace("~", " ") for cell in row.split()) for row in rows)
        importer = Importer(blueprint(f'import.timezone = "UTC"\n{more}'))
        calls = importer.format.timeline(importer.read_file(written(tmp_path / "log.csv", text), 0)).calls
        waits = [
            "?" if untimed else wait
            for untimed, wait in zip(calls.untimed, calls.left_queue - calls.arrived, strict=True)
        ]
        talks = [
            "open" if math.isnan(end) else end - start if start > 0 else "lost"
            for start, end in zip(calls.started, calls.ended, strict=True)
        ]
        minutes = ((calls.arrived - unix(f"{DAY}T09:00Z")) / 60).tolist()
        return [
            (at, None if wait != wait else wait, talk)
            for at, wait, talk in zip(minutes, waits, talks, strict=True)
        ]

    return calls_in


RINGS = "id arrived started ended agent class"


@pytest.mark.parametrize(
    ("lines", "calls"),
    [
        pytest.param(
            ["a 9:00:00 - 9:00:15 ann q", "a 9:04:00 - 9:04:15 bob q", "a 9:04:20 9:04:25 9:06:25 ann q"],
            [(0, 265, 120)],
            id="rounds, minutes apart",
        ),
        pytest.param(
            ["a 9:00:20 - 9:00:31 ann q", "a 9:00:00 - 9:00:15 ann q"], [(0, 31, "lost")], id="nobody answers"
        ),
        pytest.param(
            ["1 9:00:00 - 9:00:15 ann q", "\uff11 9:00:00 - 9:00:15 bob q"],
            [(0, 15, "lost")],
            id="wide digits",
        ),
        pytest.param(["a 9:00:00 9:00:05 9:02:05 ann q"] * 3, [(0, 5, 120)], id="a record that is repeated"),
        pytest.param(
            ["a 9:00:00 9:00:05 - ann q", "a 9:00:00 - 9:00:05 bob q"], [(0, 5, "open")], id="still talking"
        ),
        pytest.param(
            ["a 9:00:00 9:00:00 9:02:30 - q", "a 9:00:00 9:00:30 9:02:30 ann q"],
            [(0, 30, 120)],
            id="the caller's own line",
        ),
        pytest.param(
            ["a 9:00:00 9:00:05 9:02:00 ann q", "a 9:02:00 9:02:04 9:05:05 bob q"],
            [(0, 5, 300)],
            id="handed to a colleague",
        ),
        pytest.param(
            ["a 9:00:00 9:00:05 9:02:00 ann q", "a 9:02:00 9:02:40 9:05:00 bob r"],
            [(0, 5, 115), (2, 40, 140)],
            id="sent on to another queue",
        ),
        pytest.param(
            ["a 9:00:00 9:00:05 9:02:05 ann q", "a 9:10:00 - 9:10:20 - q", "a 11:00:00 - 11:00:30 - q"],
            [(0, 5, 120), (10, 20, "lost"), (120, 30, "lost")],
            id="an id that is used again",
        ),
    ],
)
def test_rows_with_one_id(calls_in, lines, calls):
    assert calls_in(RINGS, *lines) == calls
    assert calls_in(RINGS, *lines[::-1]) == calls


def test_a_callers_number_joins_only_the_rows_that_are_close_enough(calls_in):
    lines = ["a 9:00:00 - 9:00:15 ann q", "a 9:00:00 - 9:00:15 bob q", "a 9:00:30 - 9:00:45 ann q"]
    lines += ["Anonymous 9:01:00 - 9:02:00 ann q"] * 2 + ["Anonymous 9:01:30 - 9:02:00 ann q"]
    withheld = [(1, 60, "lost"), (1.5, 30, "lost")]
    assert calls_in(RINGS, *lines, more='import.between_rings = "20s"') == [(0, 45, "lost"), *withheld]
    apart = [(0, 15, "lost"), (0.5, 15, "lost"), *withheld]
    assert calls_in(RINGS, *lines, more='import.between_rings = "10s"') == apart
    assert calls_in(RINGS, *lines, more="import.between_rings = 0") == apart


def test_of_a_repeated_record_the_latest_counts(calls_in):
    lines = [
        f"a 9:00:00 9:00:05 {end} {DAY}T{at}" for end, at in (("9:01:05", "10:00"), ("9:09:05", "09:30"))
    ]
    more = 'import.columns.updated = "changed"'
    assert calls_in("id arrived started ended changed", *lines, more=more) == [(0, 5, 60)]


@pytest.mark.parametrize(
    "never",
    ["0:00:00", "00:00", "--:--", "0", f"{DAY}~00:00:00", "1970-01-01T00:00:00Z", "01/01/1900", "9999-12-31"],
)
@pytest.mark.parametrize("hour", [9, 15, 23])
def test_stand_ins_for_never(calls_in, never, hour):
    lines = [f"{hour}:30:00 {never} {hour}:30:45 45", f"{hour}:31:00 {never} {never} 20"]
    at = (hour - 9) * 60 + 30
    assert calls_in("arrived started ended wait", *lines) == [(at, 45, "lost"), (at + 1, 20, "lost")]


def test_midnight_itself_is_a_time(calls_in):
    lines = ["23:58:00 23:58:10 0:00:00", "23:59:00 0:00:00 0:02:00"]
    assert calls_in("arrived started ended", *lines) == [(898, 10, 110), (899, 60, 120)]


def test_a_call_that_never_queued_arrives_as_it_is_answered(calls_in):
    assert calls_in("arrived started ended", "0:00:00 9:05:00 9:06:00") == [(5, 0, 60)]


@pytest.mark.parametrize(
    ("header", "line", "call"),
    [
        ("arrived wait talk agent", "9:00:00 45 0 ann", (0, 45, "lost")),
        ("arrived wait talk agent", "9:00:00 45 - (none)", (0, 45, "lost")),
        ("arrived wait talk agent", "9:00:00 45 30 Voicemail", (0, 45, "lost")),
        ("arrived wait talk agent", "9:00:00 45 30 Nachtband", (0, 45, "lost")),
        ("arrived wait talk agent", "9:00:00 45 30 unknown", (0, 45, 30)),
        ("arrived wait talk agent", "9:00:00 - 0 ann", (0, "?", "lost")),
        ("arrived wait talk agent", "9:00:00 - 30 ann", (0, "?", 30)),
        ("arrived started ended agent", "9:00:00 9:00:00 9:00:45 NO_SERVER", (0, 45, "lost")),
        ("arrived started ended agent", "9:00:00 9:00:45 9:00:45 -", (0, 45, "lost")),
        ("arrived started ended agent", "9:00:00 9:00:45 9:00:45 ann", (0, 45, 0)),
        ("arrived wait talk outcome", "9:00:00 45 0 answered", (0, 45, 0)),
        ("arrived started ended outcome", "9:00:00 - - missed", (0, "?", "lost")),
        ("arrived duration talk", "9:00:00 75 30", (0, 45, 30)),
        ("arrived duration talk", "9:00:00 45 -", (0, 45, "lost")),
        ("arrived duration wait", "9:00:00 0:01:15 0:00:45", (0, 45, 30)),
        ("arrived duration started", "9:00:00 45 -", (0, 45, "lost")),
        ("arrived wait talk agent", "9:00:00 45 30 Niemand", (0, 45, "lost")),
        ("arrived started ended", "9:00:00 NO~ANSWER 9:00:45", (0, 45, "lost")),
        ("arrived started ended agent", "9:00:00 9:00:00 9:00:45 IVR", (0, 45, "lost")),
        ("arrived started ended", "090000 090045 090115", (0, 45, 30)),
        ("arrived wait talk", "09.00.00 45 30", (0, 45, 30)),
        ("arrived wait talk", "0.375 45 30", (0, 45, 30)),
        ("ended wait talk", "9:01:15 45 30", (0, 45, 30)),
        ("ended duration talk", "9:00:45 45 0", (0, 45, "lost")),
        ("arrived wait talk abandoned_after", "9:00:00 0 0 45", (0, 45, "lost")),
        ("arrived started ended abandoned_after", "9:00:00 - - 45", (0, 45, "lost")),
        ("arrived started ended abandoned_at", "9:00:00 - - 9:00:45", (0, 45, "lost")),
        ("arrived duration wait talk outcome", "9:00:00 45 - - busy", (0, 45, "lost")),
    ],
)
def test_what_one_row_says(calls_in, header, line, call):
    assert calls_in(header, line, more='import.nobody = "Nachtband"') == [call]


@pytest.mark.parametrize(
    ("column", "lost"), [("Answered?", "N"), ("Abandoned", "Yes"), ("Not~answered", "1")]
)
def test_yes_and_no_are_read_by_the_columns_name(calls_in, column, lost):
    more = f'import.columns.outcome = "{column.replace("~", " ")}"'
    assert calls_in(f"arrived wait talk {column}", f"9:00:00 45 7 {lost}", more=more) == [(0, 45, "lost")]


def test_a_row_with_no_end_waits_only_while_it_may_be_under_way(calls_in):
    lines = ["9:00:00 - -", "9:10:00 - 9:10:40", "9:20:00 9:20:05 9:30:05", "9:29:00 - -"]
    calls = [(0, "?", "lost"), (10, 40, "lost"), (20, 5, 600), (29, None, "open")]
    assert calls_in("arrived started ended", *lines) == calls
    # With no caller who gives up in another way, that is how this log writes them.
    assert calls_in("arrived started ended", lines[0], *lines[2:])[-1] == (29, "?", "lost")


def test_a_wait_with_no_talk_is_given_up_once_the_log_has_gone_on(calls_in):
    lines = ["9:00:00 45 - ann", "9:40:00 5 60 ann"]
    assert calls_in("arrived wait talk agent", *lines) == [(0, 45, "lost"), (40, 5, 60)]
    assert calls_in("arrived wait talk agent", lines[0]) == [(0, 45, "open")]


def test_waits_of_zero_for_all_who_gave_up_are_no_waits(calls_in):
    lines = ["9:00:00 0 0", "9:01:00 0 0", "9:02:00 0 60"]
    assert calls_in("arrived wait talk", *lines) == [(0, "?", "lost"), (1, "?", "lost"), (2, 0, 60)]


def test_only_the_chosen_rows_count(calls_in):
    lines, more = ["9:00:00 5 60 Inbound", "9:01:00 noise - out"], 'import.only.way = ["inbound"]'
    assert calls_in("arrived wait talk way", *lines, more=more) == [(0, 5, 60)]
    with pytest.raises(InputError, match=r"no column 'way'.*import\.only"):
        calls_in("arrived wait talk", "9:00:00 5 60", more=more)


@pytest.mark.parametrize(
    ("row", "blamed"),
    [
        ("991341,9:00:00,9:00:05,9:01:00", "'date': '991341' is not a time"),
        (",9:00:00,9:00:05,9:01:00", "'date': '' is empty"),
        ("990501,9:00:61,9:00:05,9:01:00", "'arrived': '9:00:61' is not a time"),
        ("990501,9:00:00,+49 171 5550123,9:01:00", "'started': what may be personal data is not a time"),
        ("990501,9:00:00,9:00:05,ann@example.org", "'ended': what may be personal data is not a time"),
        ("990501,9:00:00,9:00:05,8:59:00", "'ended': '8:59:00' is out of order"),
    ],
)
def test_an_error_blames_the_cell_at_fault(tmp_path, row, blamed):
    with pytest.raises(InputError, match=f"line 2: column {blamed}"):
        Importer(blueprint()).read_file(written(tmp_path / "log", f"date,arrived,started,ended\n{row}"), 0)
