"""A broker that is late, away, frozen, unwilling or shared with a namesake."""

import signal
import subprocess

from tests.app.daemon.support import (
    TOPIC,
    backtest,
    running,
    scrape,
    snapshots,
    stored,
    worked_off,
    write_config,
)
from tests.needs import program
from tests.servers import DEADLINE, DaemonProcess, Listener, Mosquitto, eventually, get
from twin.app.daemon.daemon import Daemon
from twin.ingest.settings_file import load_settings


def not_ready_because(daemon, reason):
    def says_so():
        status, text = get(f"{daemon.url}/-/ready")
        return status == 503 and reason in text

    eventually(says_so, explain=daemon.problems)
    assert scrape(daemon)("twin_broker_connected") == 0
    assert get(f"{daemon.url}/-/healthy")[0] == 200


def test_it_starts_before_the_broker_and_rides_out_its_restart(tmp_path):
    broker, messages = Mosquitto(tmp_path), snapshots(6)
    config = write_config(tmp_path, broker)
    with Daemon(load_settings(config)) as daemon:
        not_ready_because(daemon, f"cannot reach the broker at 127.0.0.1:{broker.port}")
        with broker:
            daemon.wait_until_ready(DEADLINE)
            with Listener(broker.port) as client:
                client.publish(TOPIC, *messages[:3])
            broker.stop()
            not_ready_because(daemon, "cannot reach")
            broker.start()
            with Listener(broker.port) as client:
                client.publish(TOPIC, *messages[3:])
            assert worked_off(daemon, 6)("twin_broker_connected") == 1
            assert stored(daemon.store) == backtest(config, messages)


def test_a_broker_that_forgot_everything_is_subscribed_to_and_told_again(tmp_path):
    messages = snapshots(2)
    with Mosquitto(tmp_path) as broker, running(write_config(tmp_path, broker)) as (daemon, client):
        client.publish(TOPIC, messages[0])
        (first,) = eventually(lambda: client.documents("twin/support/result"))
        broker.kill()
        (tmp_path / "mosquitto.db").unlink(missing_ok=True)
        not_ready_because(daemon, "cannot reach")
        broker.start()
        daemon.wait_until_ready(DEADLINE)
        with Listener(broker.port) as newcomer:
            assert eventually(lambda: newcomer.documents("twin/support/result"))[0] == first
            newcomer.publish(TOPIC, messages[1])
            worked_off(daemon, 2)


def test_the_broker_keeps_more_than_its_default_thousand_for_an_absent_daemon(tmp_path):
    with Mosquitto(tmp_path) as broker:
        config = write_config(tmp_path, broker)
        with running(config):
            pass
        with Listener(broker.port, "twin/status") as client:
            assert eventually(lambda: client.payloads("twin/status")) == [b"offline"]
            state = {"agents": {"general": 1}}
            client.publish(TOPIC, *({"time": 1.7e9 + 1800 * each, "state": state} for each in range(1500)))
        with running(config) as (daemon, _):
            eventually(lambda: scrape(daemon)("twin_stored_snapshots") == 1500)
            assert scrape(daemon)("twin_snapshots_total", outcome="late") == 0


def test_a_frozen_broker_is_noticed(tmp_path):
    with Mosquitto(tmp_path) as broker:
        config = write_config(tmp_path, broker, process='mqtt.keepalive = "2s"')
        with running(config) as (daemon, _):
            broker.process.send_signal(signal.SIGSTOP)
            not_ready_because(daemon, "the broker at")
            broker.process.send_signal(signal.SIGCONT)
            daemon.wait_until_ready(DEADLINE)


def test_a_refused_login_is_named_and_a_mended_password_is_picked_up(tmp_path, caplog):
    accounts, password = tmp_path / "accounts", tmp_path / "password"
    subprocess.run([program("mosquitto_passwd"), "-b", "-c", accounts, "twin", "right-horse"], check=True)
    password.write_text("wrong-horse\n")
    with Mosquitto(tmp_path, f"password_file {accounts}") as broker:
        login = 'mqtt.username = "twin"\nmqtt.password_file = "password"'
        with Daemon(load_settings(write_config(tmp_path, broker, process=login))) as daemon:
            not_ready_because(daemon, "refused the login")
            password.write_text("right-horse\n")
            daemon.wait_until_ready(DEADLINE)
    assert "refused the login" in caplog.text and "horse" not in caplog.text


def test_a_client_id_in_use_is_named(tmp_path):
    with Mosquitto(tmp_path) as broker:
        config = write_config(tmp_path, broker, process='mqtt.client_id = "namesake"')
        with running(config) as (daemon, _), Listener(broker.port, "elsewhere", "namesake"):
            not_ready_because(daemon, "the client id 'namesake' is probably in use")


def test_the_last_will_tells_of_a_killed_daemon(tmp_path):
    with Mosquitto(tmp_path) as broker, Listener(broker.port) as client:
        with DaemonProcess(write_config(tmp_path, broker)):
            assert eventually(lambda: client.payloads("twin/status")) == [b"online"]
        eventually(lambda: client.payloads("twin/status") == [b"online", b"offline"])
