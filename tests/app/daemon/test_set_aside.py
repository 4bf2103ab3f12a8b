"""A fault of the daemon's own, or of its machine, costs no snapshot."""

import errno

import pytest

from tests.app.daemon.support import (
    TOPIC,
    backtest,
    in_process,
    running,
    scrape,
    snapshots,
    stored,
    worked_off,
    write_config,
)
from tests.servers import eventually, get
from twin.core.errors import TwinError
from twin.ingest.settings_file import load_settings
from twin.pipeline.twin import Twin


@pytest.fixture
def fault(monkeypatch):
    """While `fault.error` is set, each step raises it, or only those with a KPI in `fault.only`."""
    step = Twin.step

    def breaking(twin, snapshot, **options):
        outcome = step(twin, snapshot, **options)
        if breaking.error and (not breaking.only or snapshot.kpis["mean_wait_seconds"] in breaking.only):
            raise breaking.error
        return outcome

    breaking.error = breaking.only = None
    monkeypatch.setattr(Twin, "step", breaking)
    return breaking


def break_after_two(daemon, client, fault, messages):
    client.publish(TOPIC, *messages[:2])
    worked_off(daemon, 2)
    fault.error = ZeroDivisionError("a bug")
    client.publish(TOPIC, *messages[2:5])
    worked_off(daemon, 5)


def has_results(daemon, expected):
    eventually(lambda: len(stored(daemon.store)) == len(expected) and not daemon.problems(), 60)
    return stored(daemon.store) == expected


def test_repeated_failure_shows_and_a_restart_does_not_hide_it(tmp_path, fault):
    config = write_config(tmp_path)
    with running(config) as (daemon, client):
        break_after_two(daemon, client, fault, snapshots(5))
        status, text = get(f"{daemon.url}/-/ready")
        assert status == 503 and "3 snapshots in a row could not be used" in text and "a bug" in text
        assert scrape(daemon)("twin_stalled") == 1
    with type(daemon)(load_settings(config)) as daemon:
        eventually(lambda: "3 snapshots in a row" in "".join(daemon.problems()))
        assert scrape(daemon)("twin_snapshots_set_aside_total") == 3


@pytest.mark.parametrize("then", ["a restart", "a reload", "the next snapshot", "twin retry"])
def test_once_the_fault_is_gone_the_results_are_those_of_an_undisturbed_run(tmp_path, fault, then):
    config, messages = write_config(tmp_path), snapshots(6)
    expected = backtest(config, messages)
    with running(config) as (daemon, client):
        break_after_two(daemon, client, fault, messages)
        fault.error = None
        if then == "a reload":
            daemon.reload(load_settings(config))
        elif then == "twin retry":
            assert in_process("retry", config=config) == "ran again in their turn: 3\n"
        elif then == "the next snapshot":
            client.publish(TOPIC, messages[5])
        assert then == "a restart" or has_results(daemon, expected[: 5 + (then == "the next snapshot")])
    with running(config) as (daemon, client):
        assert has_results(daemon, expected[: 5 + (then == "the next snapshot")])
        client.publish(TOPIC, messages[5])
        assert has_results(daemon, expected)
        assert worked_off(daemon, 6)("twin_backlog_snapshots") == 0


def test_one_that_the_twin_has_moved_past_is_learned_from_on_request(tmp_path, fault):
    config, messages = write_config(tmp_path), snapshots(6)
    expected = backtest(config, [*messages[:3], messages[4], messages[3], messages[5]])
    fault.error, fault.only = ZeroDivisionError("a bug"), [messages[3]["kpis"]["mean_wait_seconds"]]
    with running(config) as (daemon, client):
        client.publish(TOPIC, *messages[:5])
        worked_off(daemon, 5)
        assert not daemon.problems()
        with pytest.raises(TwinError, match=r"failed again: 1.*a bug"):
            in_process("retry", config=config)
        fault.error = None
        assert "learned from without a forecast" in in_process("retry", config=config)
        assert in_process("retry", config=config) == "no snapshot is set aside\n"
        client.publish(TOPIC, messages[5])
        assert has_results(daemon, expected)


def test_a_fault_of_the_machine_makes_snapshots_wait(tmp_path, fault):
    config, messages = write_config(tmp_path), snapshots(2)
    expected = backtest(config, messages)
    with running(config) as (daemon, client):
        fault.error = OSError(errno.EMFILE, "Too many open files")
        client.publish(TOPIC, *messages)
        eventually(lambda: "Too many open files" in "".join(daemon.problems()), 30)
        fault.error = None
        assert has_results(daemon, expected) and scrape(daemon)("twin_snapshots_set_aside_total") == 0
