"""However it is stopped, the daemon ends where an undisturbed run does."""

import itertools
import json
import signal

import pytest

from benchmarks.kills import trial
from tests.app.daemon.support import (
    FROZEN,
    TOPIC,
    running,
    snapshots,
    store_directly,
    stored,
    undisturbed,
    worked_off,
    write_config,
)
from tests.servers import DaemonProcess, Listener, eventually, listening
from twin.store.database import StoreError
from twin.store.journal import Journal


def test_kills_and_broker_restarts_lose_and_double_nothing(tmp_path):
    done, compared = trial(tmp_path, kills=4, seed=1)
    assert done["broker crashes"] == done["broker restarts"] == 1
    for what, (found, expected) in compared.items():
        assert expected and found == expected, what


def test_losing_every_other_commit_changes_nothing(tmp_path, monkeypatch):
    """Each piece of work is done, dropped at the last moment, and done again by a twin restored from disk."""
    config, messages = write_config(tmp_path), snapshots(60, slower_from=25)
    results, events = undisturbed(config, messages)
    assert {"drift_began", "retraining_promoted", "drift_ended"} <= {each["kind"] for each in events}
    commit, fails = Journal.commit, itertools.cycle([True, False])

    def unreliable(*arguments):
        if next(fails):
            raise StoreError("the power failed")
        commit(*arguments)

    monkeypatch.setattr(Journal, "commit", unreliable)
    monkeypatch.setattr("twin.app.daemon.runner._FIRST_PAUSE", 0)
    store_directly(config, messages)
    with running(config) as (daemon, _):
        worked_off(daemon, 60)
        eventually(lambda: len(stored(daemon.store, "events")) >= len(events))
        assert stored(daemon.store) == results
        assert stored(daemon.store, "events") == events


def test_a_restart_shows_the_same_forecast_and_open_episode_at_once(tmp_path):
    config = write_config(tmp_path, twins={"support": FROZEN})
    with running(config) as (daemon, client):
        client.publish(TOPIC, *snapshots(40, slower_from=20))
        before = worked_off(daemon, 40)
        last = stored(daemon.store)[-1]
    assert before("twin_submodel_drift_firing", submodel="handling") == 1
    with running(config) as (daemon, client):
        after = worked_off(daemon, 40)
        # The embedded broker is new, and has been given the retained result again.
        assert eventually(lambda: client.documents("twin/support/result"))[-1] == last

    def lasting(scrape):
        return [each for each in scrape.samples if not each.name.startswith(("process", "twin_epoch_dur"))]

    assert lasting(after) == lasting(before)


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_stops_it_cleanly_in_the_middle_of_work(tmp_path, how):
    config = write_config(tmp_path, process='logging.format = "json"')
    store_directly(config, snapshots(300))
    with DaemonProcess(config) as daemon:
        daemon.until_logged("forecast the epoch")
        with Listener(daemon.broker_port) as client:
            assert daemon.stop(how) == 0
    records = [json.loads(line) for line in daemon.log.splitlines()]
    assert records[-1]["message"] == "stopped"
    assert "error" not in {each["level"] for each in records}
    assert client.payloads("twin/status")[0] == b"online"
    assert not listening(daemon.broker_port)
    assert {each.name for each in daemon.store.iterdir()} == {"twin.db", "daemon.lock"}


def test_the_embedded_broker_does_not_outlive_a_killed_daemon(tmp_path):
    with DaemonProcess(write_config(tmp_path)) as daemon:
        assert listening(daemon.broker_port)
    eventually(lambda: not listening(daemon.broker_port))
