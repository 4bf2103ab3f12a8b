"""The example's settings on the real log of Guedj and Mandelbaum, with a smaller design to save time."""

import json

import pytest

from tests.app.daemon.support import in_process, stored, worked_off
from tests.needs import ROOT, evaluation_data, free_port
from tests.servers import DEADLINE
from twin.app.daemon.daemon import Daemon
from twin.ingest.settings_file import load_settings

WEEK_END, CUT = "1999-02-08", "1999-02-04"


def imported(config, log, until):
    """The snapshots of the calls that arrived before a day."""
    header, *rows = log.read_text().splitlines()
    column = header.split(",").index("arrived")
    path = config.with_name(f"{until}.csv")
    path.write_text("\n".join([header, *(row for row in rows if row.split(",")[column] < until)]))
    (snapshots := path.with_suffix(".jsonl")).write_text(in_process("import_log", path, config=config))
    return snapshots


def backtested(config, snapshots):
    in_process("backtest", snapshots, "--results", results := snapshots.with_suffix(".out"), config=config)
    return [json.loads(line) for line in results.read_text().splitlines()]


@pytest.fixture(scope="module")
def week(tmp_path_factory):
    log, config = (
        evaluation_data("bank-1999") / "1999-02.csv",
        tmp_path_factory.mktemp("bank") / "config.toml",
    )
    example = (ROOT / "examples/bank_calls/config.toml").read_text()
    config.write_text(
        f'mqtt.listen = "127.0.0.1:{free_port()}"\nhttp.listen = "127.0.0.1:0"\n'
        + example.replace(
            "[twins.bank]", "[twins.bank]\ndesign = { instances = 8, stacks = 1, replications = 8 }"
        )
    )
    snapshots = imported(config, log, WEEK_END)
    return config, log, snapshots, backtested(config, snapshots)


def test_a_week_replayed_into_the_daemon_gives_the_backtests_results(week):
    config, _, snapshots, results = week
    with Daemon(load_settings(config)) as daemon:
        daemon.wait_until_ready(DEADLINE)
        in_process("replay", snapshots, config=config)
        worked_off(daemon, len(snapshots.read_text().splitlines()), "bank")
        assert stored(daemon.store, twin="bank") == results
    assert len(results) > 200


def test_cutting_the_future_off_changes_no_earlier_result(week):
    config, log, _, results = week
    earlier = [
        each for each in backtested(config, imported(config, log, CUT)) if each["time"] < "1999-02-03T22"
    ]
    assert len(earlier) > 100
    assert earlier == results[: len(earlier)]
