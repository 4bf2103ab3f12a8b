"""New settings in a running daemon, and across a restart."""

import signal

import pytest

from tests.app.daemon.support import (
    KPI,
    TOPIC,
    backtest,
    running,
    scrape,
    snapshots,
    stored,
    worked_off,
    write_config,
)
from tests.servers import DaemonProcess, Listener, Mosquitto, eventually
from twin.core.errors import InputError
from twin.ingest.settings_file import load_settings

LIMIT = "limits.mean_wait_seconds.upper = 60"


def reload(daemon):
    settings = load_settings(daemon.settings.path)
    daemon.reload(settings)
    eventually(
        lambda: all(each.blueprint is settings.twins[name] for name, each in daemon.statuses().items())
    )


def test_sighup_takes_right_settings_and_keeps_the_old_for_wrong_ones(tmp_path):
    messages = snapshots(9)
    with DaemonProcess(write_config(tmp_path)) as daemon, Listener(daemon.broker_port) as client:
        daemon.until(daemon.is_ready)
        client.publish(TOPIC, *messages[:3])
        write_config(tmp_path, twins={"support": "levle = 0.8"})
        daemon.process.send_signal(signal.SIGHUP)
        daemon.until_logged("kept the old settings")
        assert "did you mean 'level'?" in daemon.log
        client.publish(TOPIC, *messages[3:6])
        write_config(tmp_path, twins={"support": LIMIT})
        daemon.process.send_signal(signal.SIGHUP)
        daemon.until(lambda: daemon.scrape()("twin_kpi_limit_upper", kpi=KPI) == 60)
        client.publish(TOPIC, *messages[6:])
        daemon.until(lambda: len(client.documents("twin/support/result")) >= 9)
    assert client.documents("twin/support/result") == backtest(daemon.config, messages)


def test_a_missing_data_file_changes_nothing(tmp_path):
    with running(write_config(tmp_path)) as (daemon, client):
        write_config(tmp_path, twins={"support": LIMIT, "new": 'submodels.handling.data = "nowhere.csv"'})
        with pytest.raises(InputError, match=r"nowhere\.csv"):
            reload(daemon)
        client.publish(TOPIC, *snapshots(1))
        metrics = worked_off(daemon, 1)
    assert metrics("twin_kpi_limit_upper") is None and 'twin="new"' not in metrics.text


def test_a_model_that_cannot_be_loaded_changes_nothing(tmp_path):
    config = write_config(tmp_path)
    (tmp_path / "own.py").write_text("class Shop:\n    pass\n")
    with running(config) as (daemon, _):
        config.write_text(config.read_text().replace("contact_center", "own.py:Shpo"))
        with pytest.raises(InputError, match="Shpo is not defined"):
            reload(daemon)
        assert daemon.statuses()["support"].blueprint.settings.model == "contact_center"


def test_a_changed_submodel_is_refitted_on_its_kept_data_and_the_others_stay(tmp_path):
    config = write_config(tmp_path, twins={"support": 'retrain.schedule = "never"'})
    messages = snapshots(6)
    with running(config) as (daemon, client):
        client.publish(TOPIC, *messages)
        worked_off(daemon, 6)
        before = daemon.statuses()["support"].standing.submodels
        config.write_text(config.read_text().replace('"gamma"', '"lognormal"'))
        reload(daemon)
        after = daemon.statuses()["support"].standing.submodels
    assert (after["calls"], after["patience"]) == (before["calls"], before["patience"])
    assert after["handling"].version == 2 and "lognormal" in after["handling"].fit
    assert after["handling"].observations == sum(len(each["observations"]["handling"]) for each in messages)


def test_an_added_twin_is_served_and_a_removed_one_leaves_nothing_current(tmp_path):
    messages = snapshots(2)
    with running(write_config(tmp_path)) as (daemon, client):
        client.publish(TOPIC, messages[0])
        eventually(lambda: client.documents("twin/support/result"))
        write_config(tmp_path, twins={"sales": ""})
        reload(daemon)
        eventually(lambda: client.payloads("twin/support/result")[-1] == b"")
        client.publish("twin/sales/snapshot", messages[1])
        metrics = worked_off(daemon, 1, "sales")
        assert "support" not in metrics.text and metrics("twin_kpi_forecast", twin="sales") is not None
        assert len(stored(daemon.store)) == 1


def test_a_twin_removed_between_runs_loses_its_retained_result_and_its_subscription(tmp_path, caplog):
    first, second = snapshots(2)
    with Mosquitto(tmp_path) as broker:
        with running(write_config(tmp_path, broker)) as (_, client):
            client.publish(TOPIC, first)
            eventually(lambda: client.documents("twin/support/result"))
        with running(write_config(tmp_path, broker, twins={"sales": ""})) as (daemon, client):
            for count, message in enumerate((first, second), 1):
                client.publish(TOPIC, message)
                client.publish("twin/sales/snapshot", message)
                worked_off(daemon, count, "sales")
                eventually(lambda count=count: len(client.documents("twin/sales/result")) == count)
            with Listener(broker.port) as newcomer:
                eventually(lambda: newcomer.payloads("twin/sales/result"))
                newcomer.publish("twin/marker", b"after the retained ones")
                eventually(lambda: newcomer.payloads("twin/marker"))
    assert newcomer.payloads("twin/support/result") == []
    assert "no twin listens to any more" not in caplog.text


def test_what_needs_a_restart_is_said(tmp_path, caplog):
    with running(write_config(tmp_path)) as (daemon, _):
        write_config(tmp_path, process='compute.workers = 1\nmqtt.prefix = "other"')
        reload(daemon)
        assert scrape(daemon)("twin_broker_connected") == 1
    assert "changes to mqtt, compute take effect only after a restart" in caplog.text
