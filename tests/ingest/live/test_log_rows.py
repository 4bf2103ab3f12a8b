"""Rows that come as messages give the snapshots that an import of the same rows gives."""

import csv
import json
import random
import re

import pytest

from tests.ingest.live.support import Rig
from tests.ingest.logs.exports import CALLER, EXPORTS, plain, queue_log
from tests.ingest.logs.logs import imported, simulate, whole_seconds
from tests.ingest.logs.test_cases import CASES
from tests.ingest.support import SECOND_CLASS, blueprint, unix, written
from twin.core.clock import DAY, iso
from twin.core.errors import InputError
from twin.ingest.live.log_rows import SILENCE
from twin.ingest.settings_file import load_settings

IN_UTC = 'import.timezone = "UTC"\n'
NINE = int(unix("2024-03-12T09:00Z"))
LATER = NINE + 100 * DAY
CALLS = [
    (*row[:3], "regular", f"20{number % 3}" if row[1] else None)
    for number, row in enumerate(whole_seconds(simulate("2024-03-12T09:00Z", 5)[0]))
    if row[2]
]


def records(calls=CALLS):
    return [each | {"caller": CALLER} for each in csv.DictReader(plain(calls).splitlines())]


def rig(more="", now=LATER):
    return Rig(blueprint(IN_UTC + more), now)


def finished(live):
    return live.at(live.hearing.now + SILENCE).snapshots


def counted(live):
    return {outcome: count for outcome, count in live.source.counts.rows.items() if count}


@pytest.fixture
def read(tmp_path):
    return lambda text, more="": imported(blueprint(IN_UTC + more), written(tmp_path / "log", text))


@pytest.fixture
def expected(read):
    snapshots = read(plain(CALLS))
    assert len(snapshots) >= 4
    return snapshots


def test_old_rows_close_their_epochs_by_their_own_times(expected):
    live = rig()
    for call, record in zip(CALLS, records(), strict=True):
        live.send(record)
        assert [each["time"] for each in live.at().snapshots] == [
            each["time"] for each in expected if each["time"] <= iso(call[0])
        ]
    assert finished(live) == expected
    assert counted(live) == {"accepted": len(CALLS)} and live.refusals == []


@pytest.mark.parametrize(
    "messages",
    [
        lambda rows: [rows],
        lambda rows: [{"calls": rows[:50]}, {"calls": rows[50:]}],
        lambda rows: ["\n".join(map(json.dumps, rows))],
        lambda rows: [json.dumps(each, indent=2).encode("utf-8-sig") for each in rows],
        lambda rows: [json.dumps(rows).encode("utf-16")],
        lambda rows: [{key.upper(): value or None for key, value in each.items()} for each in rows],
        lambda rows: [{key: value for key, value in each.items() if value} for each in rows],
        lambda _: [plain(CALLS[:50]), plain(CALLS[50:]).replace(",", ";").replace("\n", "\r\n")],
        lambda _: plain(CALLS).splitlines(),
    ],
)
def test_the_shapes_of_messages(expected, messages):
    live = rig()
    live.send(*messages(records()))
    assert live.refusals == [] and finished(live) == expected


def test_lines_with_no_header_take_it_from_the_settings(expected):
    header, *lines = plain(CALLS).splitlines()
    live, unaided = rig(f'messages.log_header = "{header}"'), rig()
    live.send(*lines)
    unaided.send(lines[0])
    assert finished(live) == expected
    assert "messages.log_header" in unaided.refusals[0]


@pytest.mark.parametrize("export", EXPORTS)
def test_each_phone_systems_rows_with_restarts_and_no_number_is_kept(read, export):
    """All but Asterisk's events are written when they are over, so their epochs have to wait."""
    text, live = EXPORTS[export](CALLS), rig('import.delay = "40m"' * (export != "queue_log"))
    lines = text.splitlines()
    for start in range(0, len(lines), 7):
        live.send(*lines[start : start + 7])
        assert CALLER not in live.at().stored
        if start % 5 == 0:
            live.rebuild()
    assert live.refusals == [] and finished(live) == read(text)


def test_a_lines_operations():
    config = CASES / "overlapping-operations/config.toml"
    twin, log = load_settings(config).one(None), config.with_name("log.csv")
    live = Rig(twin, unix("2027-01-01T00:00Z"))
    for row in csv.DictReader(log.read_text().splitlines()):
        live.send(row)
        live.rebuild()
    assert finished(live) == imported(twin, log) != []


def test_repeats_and_disorder_change_nothing(expected):
    live, rows, rng = rig('import.delay = "20m"'), records(), random.Random(1)
    order = sorted([*range(len(rows))] * 2, key=lambda row: CALLS[row][0] + rng.uniform(0, 1100))
    for number, row in enumerate(order):
        live.send(rows[row])
        live.at()
        if number % 50 == 0:
            live.rebuild()
    live.send(rows)
    assert finished(live) == expected
    assert counted(live) == {"accepted": len(rows), "duplicate": 2 * len(rows)}


def test_equal_rows_are_two_calls_within_one_message_or_with_ids():
    for messages, calls in [
        (lambda row: [row, row], 1),
        (lambda row: [[row, row], [row, row], row], 2),
        (lambda row: [row | {"id": 1}, row | {"id": 2}], 2),
    ]:
        live = rig()
        live.send(*messages(records()[0]), records()[-1])
        assert sum(each["count"] for each in live.at().snapshots[0]["observations"]["calls"]) == calls


def test_a_call_may_be_sent_again_at_each_step(expected):
    steps = []
    for call, record in zip(CALLS, records(), strict=True):
        steps += [(call[0], {"arrived": record["arrived"]}), (call[2], record)]
        steps += [(call[1], record | {"ended": None, "outcome": None})] * bool(call[1])
    live = rig(now=NINE)
    for time, record in sorted(steps, key=lambda step: step[0]):
        live.at(time).send(record)
    assert live.refusals == [] and "late" not in counted(live)
    assert live.at(live.hearing.now + 1).snapshots[: len(expected)] == expected


def test_a_late_row_is_counted_and_bears_on_later_snapshots(expected, caplog):
    boundary = unix(expected[0]["time"])
    (late, *_) = (row for row, call in enumerate(CALLS) if call[1] and call[0] < boundary < call[2])
    live, rows = rig(), records()
    first = sum(call[0] < boundary for call in CALLS) + 1
    live.send(*rows[:late], *rows[late + 1 : first])
    live.at().send(rows[late], *rows[first:])
    made = finished(live)
    assert made[0]["observations"]["calls"][0]["count"] == first - 2
    assert made[1]["observations"]["handling"] == expected[1]["observations"]["handling"]
    assert counted(live)["late"] == 1 and "raise import.delay" in caplog.text


def test_the_clock_closes_a_live_epoch_but_not_while_a_backlog_is_coming(read):
    lines = queue_log(CALLS).splitlines()
    before = [each for each in lines if int(each[:10]) < NINE + 1500]
    held_up = [each for each in lines if NINE + 1500 <= int(each[:10]) < NINE + 1800]
    live = rig(now=NINE + 1500)
    live.send(*before)
    live.restart(NINE + 1900)
    assert held_up and live.at(NINE + 1960).snapshots == []
    live.send(*held_up)
    live.catch_up()
    assert live.at(NINE + 1961).snapshots == []
    assert live.at(NINE + 1966).snapshots == read(queue_log(CALLS))[:1]


def test_after_an_outage_the_publisher_is_given_time_to_come_back():
    live = rig(now=NINE + 1500)
    live.send(*records([call for call in CALLS if call[2] < NINE + 1500]))
    live.restart(NINE + 1900)
    live.catch_up()
    assert [len(live.at(NINE + 1900 + second).snapshots) for second in (6, 60, 121)] == [0, 0, 1]


def test_a_writer_that_has_stopped_is_not_a_centre_with_no_calls():
    live = rig(now=NINE + 1000)
    live.send(*records([call for call in CALLS if call[2] < NINE + 1000]))
    for minute in range(20, 240, 5):
        live.at(NINE + 60 * minute)
    assert [each["time"] for each in live.snapshots] == [iso(NINE + 1800)]


@pytest.mark.parametrize(
    ("away", "resent", "excluded"), [(600, False, True), (600, True, False), (30, False, False)]
)
def test_an_epoch_whose_rows_the_broker_lost_is_excluded(away, resent, excluded):
    live, gone = rig(now=NINE), NINE + 2000
    lines = queue_log(CALLS).splitlines()
    lost = [each for each in lines if gone <= int(each[:10]) < gone + away]
    for line in [each for each in lines if each not in lost]:
        if (time := int(line[:10])) >= gone > live.hearing.now:
            live.at(gone).restart(gone + away, resumed=False)
            live.send(*lost * resent)
        live.at(time).send(line)
    assert [each.get("excluded", False) for each in live.snapshots[:3]] == [False, excluded, False]


def test_a_bad_row_costs_no_other_and_its_reason_quotes_no_number(expected):
    live, rows = rig(), records()
    slipped = rows[0] | {"started": f"+31 20 {CALLER}"}
    live.send(
        [*rows[:3], slipped, *rows[3:9]], f"{{broken {CALLER}", b"\xff\x00\xfe", {"id": CALLER}, rows[9:]
    )
    assert finished(live) == expected
    assert len(live.refusals) == 4 and any("row 4: column 'started'" in each for each in live.refusals)
    assert CALLER not in "".join(live.refusals) + live.stored


def test_an_unknown_word_is_named_with_its_mend():
    live = rig(SECOND_CLASS)
    live.send(records()[0] | {"class": "sales"})
    assert "'sales' is none of" in live.refusals[0] and "import.classes" in live.refusals[0]


@pytest.mark.parametrize(("ahead", "refused"), [(365 * DAY, 1), (4000, 0)])
def test_one_row_from_the_future_closes_nothing(ahead, refused):
    live = rig(now=NINE + 1000)
    live.send(*records([*CALLS[:5], (int(NINE + ahead), None, int(NINE + ahead + 5), "regular", None)]))
    assert live.at().snapshots == []
    assert ["in the future" in each for each in live.refusals] == [True] * refused


def test_one_mistyped_year_in_an_old_log_makes_no_row_late(expected):
    live, rows = rig(now=NINE + 900 * DAY), records()
    live.send(*rows[:5], json.dumps(rows[5]).replace("2024", "2025"))
    live.at().send(*rows[5:])
    assert live.at().snapshots[:3] == expected[:3] and "late" not in counted(live)


@pytest.mark.parametrize("export", EXPORTS)
def test_no_reason_quotes_a_caller_wherever_the_number_has_slipped(export):
    lines = EXPORTS[export](CALLS[:3]).splitlines()
    live = rig(SECOND_CLASS)
    live.send(*lines, {f"{CALLER}99": {"arrived": 1}})
    for cell in re.finditer(r'[^,|"{}]+', lines[-1]):
        for personal in (f"+1{CALLER}", "ann@example.com"):
            live.send(lines[-1][: cell.start()] + personal + lines[-1][cell.end() :])
    assert len(live.refusals) > 3 and not re.search(f"{CALLER}|ann@", "".join(live.refusals))


def test_what_bears_on_no_later_snapshot_is_dropped(read):
    days = [
        [(*(time and int(time + day * DAY) for time in call[:3]), *call[3:]) for call in CALLS[:40]]
        for day in range(8)
    ]
    live = rig()
    for calls in days:
        live.send(records(calls))
        live.at().rebuild()
    assert finished(live) == read(plain([call for calls in days for call in calls]))
    assert len(live.parts) <= 3


def test_stored_rows_follow_a_change_of_the_classes(read):
    calls = [(*call[:3], ("regular", "urgent")[number % 2], call[4]) for number, call in enumerate(CALLS)]
    live = rig(SECOND_CLASS)
    live.send(records(calls))
    system = live.twin.settings.system
    live.twin = live.twin.with_settings(
        system=system | {key: dict(reversed(system[key].items())) for key in ("classes", "groups")}
    )
    live.rebuild()
    assert [each["observations"] for each in finished(live)] == [
        each["observations"] for each in read(plain(calls), SECOND_CLASS)
    ]


def test_settings_that_cannot_work():
    with pytest.raises(InputError, match="also covers twin/support/snapshot"):
        blueprint('messages.log_topic = "twin/#"')
    with pytest.raises(InputError, match="shared subscription"):
        blueprint('messages.log_topic = "$share/all/calls"')
    live = rig('messages.percent = ["kpis.regular.abandon_ratio"]')
    live.send(records())
    assert finished(live) == [] and "messages.percent is for a publisher" in live.refusals[0]
