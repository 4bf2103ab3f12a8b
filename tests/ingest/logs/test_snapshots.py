"""What the snapshots of a log say."""

import csv
from datetime import datetime

import pytest

from tests.ingest.logs.logs import HEADER, as_of, imported, simulate
from tests.ingest.saving import clean
from tests.ingest.support import SECOND_CLASS, TWIN, blueprint, read, unix, written
from tests.needs import ROOT, evaluation_data
from twin.core.clock import iso
from twin.ingest.logs.grid import Grid
from twin.ingest.settings_file import load_settings


@pytest.fixture
def snapshots_of(tmp_path):
    def snapshots_of(rows, more="", header=HEADER):
        return imported(blueprint(more), written(tmp_path / "log.csv", clean([header, *rows])))

    return snapshots_of


def spent(contacts):
    return [(each["class"], each.get("group"), each.get("waited", each.get("elapsed"))) for each in contacts]


def test_they_are_what_the_centre_itself_reported(snapshots_of):
    rows, reported = simulate("2024-03-12T20:00Z", 25, two_classes=True)
    snapshots = snapshots_of(rows, SECOND_CLASS)
    assert len(snapshots) == 24
    for ours, truth in zip(snapshots, reported, strict=False):
        assert ours["time"] == truth["time"]
        for key in ("waiting", "in_service"):
            close = [
                (*each[:2], pytest.approx(each[2], abs=1e-3)) for each in sorted(spent(truth["state"][key]))
            ]
            assert sorted(spent(ours["state"][key])) == close
        assert len(ours["kpis"]) == 5
        assert ours["kpis"] == pytest.approx({name: truth["kpis"][name] for name in ours["kpis"]}, abs=1e-3)
        seen, true = ours["observations"], truth["observations"]
        assert (seen["calls"], seen["urgent_calls"]) == (true["regular_calls"], true["urgent_calls"])
        for name, true_name in (("handling", "regular_handling"), ("urgent_handling", "urgent_handling")):
            assert sorted(seen.get(name, [])) == pytest.approx(sorted(true.get(true_name, [])), abs=1e-3)
        patience = sorted((each["censored"], round(each["value"], 3)) for each in true["regular_patience"])
        assert sorted((each["censored"], each["value"]) for each in seen["patience"]) == patience
        assert read(ours, blueprint(SECOND_CLASS))["time"] == unix(truth["time"])


def calls(*lines, day="2024-03-12"):
    """Rows from lines such as "09:00:00 09:00:10 09:05:00 ann", with - for nothing."""
    cells = (line.split() for line in lines)
    return [[*(each if each == "-" else f"{day} {each}Z" for each in row[:3]), *row[3:]] for row in cells]


NAMED = ["arrived", "started", "ended", "agent"]


def test_a_case_worked_by_hand(snapshots_of):
    rows = calls(
        "09:01:00 09:01:00 09:05:00 ann",
        "09:20:00 09:20:30 09:29:00 bob",
        "09:21:00 - 09:22:30 -",
        "09:28:00 09:28:00 09:40:00 cat",
        "09:29:00 09:30:00 09:31:00 dan",
    )
    (snapshot,) = snapshots_of(rows, header=NAMED)
    assert snapshot == {
        "twin": "support",
        "time": "2024-03-12T09:30:00Z",
        # Ann has been idle for too long, and Dan has not yet been seen.
        "state": {
            "agents": {"general": 2},
            "waiting": [{"class": "regular", "waited": 60}],
            "in_service": [{"class": "regular", "group": "general", "elapsed": 120}],
        },
        "kpis": {
            "mean_wait_seconds": 30,
            "abandon_ratio": 0.25,
            "regular.abandon_ratio": 0.25,
            "service_level_ratio": 0.5,
            "mean_queue_length": 0.1,
        },
        "observations": {
            "calls": [{"start": "2024-03-12T09:00:00Z", "end": "2024-03-12T09:30:00Z", "count": 5}],
            "handling": [240, 510],
            "patience": [{"value": value, "censored": value != 90} for value in (0, 30, 90, 0)],
        },
    }


def observations_for(tmp_path, *changes):
    """Of three calls, for a twin whose settings have those replacements. The daemon must accept them."""
    text = TWIN
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    twin = load_settings(written(tmp_path / "config.toml", text)).one(None)
    rows = calls("09:14:50 09:15:00 09:20:00 ann", "09:15:00 - 09:16:30 -", "09:18:00 09:20:12 09:31:00 ann")
    (snapshot,) = imported(twin, written(tmp_path / "log.csv", clean([NAMED, *rows])))
    assert read(snapshot, twin)["observations"].keys() == snapshot["observations"].keys()
    return snapshot["observations"]


GAMMA = 'handling.kind = "gamma"'


def test_the_features_that_a_log_shows_are_filled_in(tmp_path):
    learned = (
        'handling = { kind = "gamma", features = ["hour", "waited", "class"], '
        'categories.class = ["regular"], resample = "groups", group_by = "day" }'
    )
    by_period = 'patience = { kind = "exponential", periods = ["08:00", "12:00"] }'
    seen = observations_for(tmp_path, (GAMMA, learned), ('patience.kind = "exponential"', by_period))
    assert seen["handling"] == [
        {"value": 300, "hour": 10.25, "waited": 10, "class": "regular", "day": "2024-03-12"}
    ]
    assert seen["patience"][1] == {"value": 90, "censored": False, "time": "2024-03-12T09:15:00Z"}


def test_a_copula_gets_the_pair_of_each_call_that_has_ended(tmp_path):
    seen = observations_for(
        tmp_path,
        ('service = "handling", patience = "patience"', 'service = "pair.talk", patience = "pair.wait"'),
        (GAMMA, 'pair = { kind = "copula", parts = { talk = "gamma", wait = "gamma" } }'),
    )
    assert seen["pair"] == [
        {"talk": 300, "wait": 10, "wait_censored": True},
        {"wait": 90, "wait_censored": False},
    ]


def test_wrap_up_is_the_gap_before_a_call_that_was_waiting(tmp_path):
    wrapping = ('service = "handling"', 'service = "handling", wrap_up = "notes"')
    assert observations_for(tmp_path, wrapping, (GAMMA, f'{GAMMA}\nsubmodels.notes.kind = "gamma"'))[
        "notes"
    ] == [12]


def test_a_submodel_that_a_log_cannot_feed_is_left_out(tmp_path, caplog):
    seen = observations_for(tmp_path, (GAMMA, 'handling = { kind = "gamma", features = ["general.idle"] }'))
    assert set(seen) == {"calls", "patience"}
    assert "'handling' gets no observations, since a log does not show 'general.idle'" in caplog.text


def test_a_day_with_no_rows_is_a_gap(snapshots_of):
    rows = calls("09:01:00 09:01:00 09:05:00") + calls("09:01:00 09:01:00 09:35:00", day="2024-03-14")
    snapshots = snapshots_of(rows)
    counted = [(row["start"], row["count"]) for each in snapshots for row in each["observations"]["calls"]]
    # Berlin's midnight is at 23:00. The night before a day's first call is known to have been quiet.
    first_day = [(iso(unix("2024-03-12T09:00Z") + 1800 * index), int(index == 0)) for index in range(28)]
    third_day = [(iso(unix("2024-03-13T23:00Z") + 1800 * index), int(index == 20)) for index in range(21)]
    assert counted == first_day + third_day
    assert [each["time"] for each in snapshots[-2:]] == ["2024-03-12T23:00:00Z", "2024-03-14T09:30:00Z"]
    assert snapshots[-2]["kpis"]["mean_wait_seconds"] is None


def test_a_call_that_ends_in_a_gap_is_still_learned_from(snapshots_of):
    rows = calls("22:59:00 22:59:00 23:09:00") + calls("09:29:00 09:29:00 09:35:00", day="2024-03-14")
    assert snapshots_of(rows)[-1]["observations"]["handling"] == [600]


def test_a_call_that_lost_its_end_is_dropped_in_time(snapshots_of):
    snapshots = snapshots_of(
        calls("09:01:00 09:01:00 -", "11:01:00 - 11:02:00"), 'import.longest_call = "1h"'
    )
    assert [len(each["state"]["in_service"]) for each in snapshots] == [1, 1, 0, 0]


@pytest.mark.parametrize(
    ("step", "after", "boundary"),
    [
        (1800, "2024-03-31T00:45Z", "2024-03-31T01:00Z"),
        (3600, "2024-10-27T00:00Z", "2024-10-27T01:00Z"),
        (86_400, "2024-03-30T23:00Z", "2024-03-31T22:00Z"),
        (86_400, "2024-10-26T22:00Z", "2024-10-27T23:00Z"),
        (8 * 3600, "2024-03-30T23:00Z", "2024-03-31T06:00Z"),
    ],
)
def test_epochs_end_on_the_local_clock(step, after, boundary):
    assert Grid(step, blueprint().settings.zone).after(unix(after)) == unix(boundary)


@pytest.mark.parametrize("cut", ["2024-03-12T21:30:01Z", "2024-03-12T23:10Z", "2024-03-13T01:59:59Z"])
def test_cutting_the_future_off_changes_no_earlier_snapshot(snapshots_of, cut):
    rows, _ = simulate("2024-03-12T20:00Z", 16, two_classes=True)
    rows = [[*row, f"agent {number % 5}"] for number, row in enumerate(rows)]
    options = SECOND_CLASS + 'import.staffing.idle_after = "10m"', [*HEADER, "agent"]
    earlier = [each for each in snapshots_of(rows, *options) if unix(each["time"]) <= unix(cut)]
    # One more call shows that the log went on until the cut.
    last = [[unix(cut), None, None, "regular"]]
    assert len(earlier) >= 3
    assert snapshots_of(as_of(rows, unix(cut)) + last, *options) == earlier


def test_cutting_the_future_off_the_banks_log(tmp_path):
    """April 1999 has a clock change, holidays and a day that was cut short."""
    log = evaluation_data("bank-1999") / "1999-04.csv"
    twin = load_settings(ROOT / "examples/bank_calls/config.toml").one(None)
    whole = imported(twin, log)
    header, *rows = csv.reader(log.read_text().splitlines())
    for cut in ("1999-04-02 10:10:00", "1999-04-12 14:44:44"):
        # Who answered, and how the call ended, are as much in the future as when.
        known = [
            [*row[:4], row[4] if row[1] else None, row[5] if row[2] else None] for row in as_of(rows, cut)
        ]
        time = datetime.fromisoformat(cut).replace(tzinfo=twin.settings.zone).timestamp()
        earlier = [each for each in whole if unix(each["time"]) <= time]
        assert len(earlier) > 10 and any(row[2] is None for row in known)
        assert imported(twin, written(tmp_path / "cut.csv", clean([header, *known]))) == earlier
