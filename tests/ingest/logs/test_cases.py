"""Small logs in the shapes that real systems write. Most hold the same nine calls."""

import json
import tomllib
from pathlib import Path

import pytest

from tests.ingest.logs.logs import imported
from tests.ingest.support import run_twin
from twin.ingest.settings_file import settings_from

CASES = Path(__file__).with_name("cases")


def at_half_past_nine(capsys, log, config="config.toml"):
    code, out, err = run_twin(capsys, "import", CASES / log, "-c", (CASES / log).with_name(config))
    assert code == 0 and "5550" not in out + err
    (snapshot,) = map(json.loads, out.splitlines())
    assert snapshot["time"] == "2026-03-25T09:30:00Z"
    return snapshot, err


def assert_nine_calls(snapshot):
    assert [each["count"] for each in snapshot["observations"]["calls"]] == [8]
    assert snapshot["kpis"]["abandon_ratio"] == 0.25
    assert snapshot["observations"]["handling"] == [180, 240, 300, 120, 200]
    assert [each["elapsed"] for each in snapshot["state"]["in_service"]] == [175]
    assert snapshot["state"]["waiting"] == []


@pytest.mark.parametrize(
    "log",
    [
        "ring-all-legs/nine-calls.csv",
        "no-agent-placeholder/log.txt",
        "zero-time-placeholder/log.txt",
        "log-in-utc/log.csv",
        "headerless-log/Master.csv",
        "total-duration-column/log.csv",
        "date-yymmdd/log.txt",
        "asterisk-queue-log/queue_log",
        "json-and-xes-logs/ctr.jsonl",
    ],
)
def test_the_nine_calls(capsys, log):
    snapshot, said = at_half_past_nine(capsys, log)
    assert_nine_calls(snapshot)
    assert snapshot["kpis"]["mean_wait_seconds"] == 25
    assert "calls: 9, on one day" in said and "given up: 22.2% (2 calls)" in said
    assert ("such as rings and repeats: 9" in said) == log.startswith("ring")
    assert "warning" not in said and "skipped" not in said


@pytest.mark.parametrize(
    "log", ["headerless-log/Master.csv", "asterisk-queue-log/queue_log", "json-and-xes-logs/ctr.jsonl"]
)
def test_a_named_format_needs_no_settings(log):
    tables = tomllib.loads((config := (CASES / log).with_name("config.toml")).read_text())
    del tables["twins"]["support"]["import"]
    (snapshot,) = imported(settings_from(tables, config).one(None), CASES / log)
    assert_nine_calls(snapshot)
    assert snapshot["kpis"]["mean_wait_seconds"] == 25


def test_xes_needs_no_columns():
    tables = tomllib.loads((config := CASES / "json-and-xes-logs/xes.toml").read_text())
    del tables["twins"]["line"]["import"]["columns"]
    seen = imported(settings_from(tables, config).one(None), config.with_name("log.xes"))[0]["observations"]
    assert (seen["orders"][0]["count"], seen["cutting"], seen["welding"]) == (4, [120] * 4, [180] * 3)


def test_two_phones_that_rang_are_one_answered_call(capsys):
    seen = at_half_past_nine(capsys, "ring-all-legs/log.csv")[0]["observations"]
    assert (seen["calls"][0]["count"], seen["handling"]) == (1, [180])
    assert seen["patience"] == [{"value": 10, "censored": True}]


@pytest.mark.parametrize("config", ["config.toml", "with-outcome.toml"])
def test_missed_calls_with_no_duration_count_but_show_no_patience(capsys, config):
    snapshot, said = at_half_past_nine(capsys, "missed-call-no-duration/log.csv", config)
    assert_nine_calls(snapshot)
    waits = [10, 20, 5, 30, 15, 5]
    assert snapshot["observations"]["patience"] == [{"value": each, "censored": True} for each in waits]
    assert snapshot["kpis"]["mean_wait_seconds"] == sum(waits) / 6
    assert "does not say how long 2 callers waited" in said


def test_a_channel_with_a_new_suffix_is_the_same_agent(capsys):
    snapshot, said = at_half_past_nine(capsys, "agent-channel-suffix/log.csv")
    assert snapshot["state"]["agents"] == {"general": 1} and "agents: 1\n" in said
