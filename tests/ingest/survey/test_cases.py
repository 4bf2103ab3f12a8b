"""`twin init --from` on the small made-up logs in the shapes that real systems write."""

import pytest

from tests.ingest.survey.made_up import surveyed  # noqa: F401
from tests.needs import ROOT

# ruff: noqa: F811
CASES = ROOT / "tests/ingest/logs/cases"
NINE_CALLS = [
    "asterisk-queue-log/queue_log",
    "date-yymmdd/log.txt",
    "headerless-log/Master.csv",
    "json-and-xes-logs/ctr.jsonl",
    "log-in-utc/log.csv",
    "missed-call-no-duration/log.csv",
    "no-agent-placeholder/log.txt",
    "ring-all-legs/nine-calls.csv",
    "total-duration-column/log.csv",
    "zero-time-placeholder/log.txt",
]


@pytest.mark.parametrize("case", NINE_CALLS)
def test_the_nine_calls(surveyed, case):
    found = surveyed(CASES / case)
    (snapshot,) = found.snapshots
    assert snapshot["time"] == "2026-03-25T09:30:00Z" and snapshot["observations"]["calls"][0]["count"] == 8
    assert snapshot["kpis"]["abandon_ratio"] == 0.25
    assert "missed" in case or snapshot["kpis"]["mean_wait_seconds"] == 25
    assert sorted(snapshot["observations"]["handling"]) == [120, 180, 200, 240, 300]
    assert [each["elapsed"] for each in snapshot["state"]["in_service"]] == [175]
    assert ("agents not named" if "utc" in case else "agents 2,") in found.found
    assert "55501" not in found.everything


def test_one_agent_behind_many_channels(surveyed):
    assert "agents 1," in surveyed(CASES / "agent-channel-suffix/log.csv").found


def test_two_rows_of_one_call(surveyed):
    (snapshot,) = surveyed(CASES / "ring-all-legs/log.csv").snapshots
    assert snapshot["observations"]["calls"][0]["count"] == 1 and snapshot["observations"]["handling"] == [
        180
    ]


@pytest.mark.parametrize(
    ("case", "weldings"),
    [("json-and-xes-logs/log.xes", [180] * 3), ("overlapping-operations/log.csv", [180, 240, 180])],
)
def test_four_orders_are_cut_and_welded(surveyed, case, weldings):
    (snapshot,) = surveyed(CASES / case).snapshots
    seen = snapshot["observations"]
    assert (seen["arrivals"][0]["count"], seen["cutting_time"], seen["welding_time"]) == (
        4,
        [120] * 4,
        weldings,
    )


def test_a_log_with_no_starts_gives_its_orders_and_says_what_it_lacks(surveyed):
    found = surveyed(CASES / "complete-only-log/log.csv")
    assert found.snapshots[0]["observations"]["arrivals"][0]["count"] == 4 and "no starts" in found.found
