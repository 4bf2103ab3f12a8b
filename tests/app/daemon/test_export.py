"""`twin export` and `twin backup`, beside a running daemon."""

import csv
import io
import json

import pytest

from tests.app.daemon.support import (
    KPI,
    TOPIC,
    backtest,
    in_process,
    running,
    snapshots,
    stored,
    worked_off,
    write_config,
)
from twin.core.errors import InputError


def exported(config, *arguments):
    return [json.loads(line) for line in in_process("export", *arguments, config=config).splitlines()]


def test_exported_snapshots_backtest_to_the_exported_results(tmp_path):
    config, made = write_config(tmp_path), snapshots(8)
    messages = [*made[:3], *made[4:], made[3]]
    untidy = "\ufeff" + json.dumps(messages[0], indent=2)
    with running(config) as (daemon, client):
        client.publish(TOPIC, untidy, b"<b>no</b>", *messages[1:])
        worked_off(daemon, 8)
        lines, results = exported(config), exported(config, "results")
        table = list(
            csv.DictReader(io.StringIO(in_process("export", "results", "--format", "csv", config=config)))
        )
        assert [each["payload"] for each in exported(config, "rejected")] == ["<b>no</b>"]
    assert lines == [each | {"twin": "support"} for each in messages]
    assert results == backtest(config, lines)
    assert exported(config, "events")[0]["kind"] == "retraining_requested"
    assert [(row["time"], float(row["mean"]), float(row["prediction_interval.upper"])) for row in table] == [
        (each["time"], each["kpis"][KPI]["mean"], each["kpis"][KPI]["prediction_interval"][1])
        for each in results
    ]
    assert table[0]["bias.estimate"] == ""


def test_a_backup_taken_in_the_middle_of_work_carries_on_to_the_same_results(tmp_path):
    config, messages = write_config(tmp_path), snapshots(40)
    with running(config) as (daemon, client):
        client.publish(TOPIC, *messages)
        worked_off(daemon, 3)
        in_process("backup", tmp_path / "copy", config=config)
        with pytest.raises(InputError, match="exists already"):
            in_process("backup", tmp_path / "copy", config=config)
    assert [each.name for each in (tmp_path / "copy").iterdir()] == ["twin.db"]
    with running(write_config(tmp_path, process='storage.dir = "copy"')) as (daemon, client):
        assert daemon.statuses()["support"].progress.done >= 3
        client.publish(TOPIC, *messages)
        worked_off(daemon, 40)
        assert stored(daemon.store) == backtest(config, messages)


def test_with_no_store_it_says_so_and_makes_none(tmp_path):
    for command in (["export"], ["backup", tmp_path / "copy"]):
        with pytest.raises(InputError, match="there is no store"):
            in_process(*command, config=write_config(tmp_path))
    assert [each.name for each in tmp_path.iterdir()] == ["config.toml"]
