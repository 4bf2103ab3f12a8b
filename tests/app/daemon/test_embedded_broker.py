"""The daemon with its own broker: the clients that it takes, and what happens when it fails."""

import signal
import socket
import subprocess

import pytest

from connectors.mqtt import broker as embedded
from tests.app.daemon.support import TOPIC, running, scrape, snapshots, worked_off, write_config
from tests.needs import program
from tests.servers import DEADLINE, Listener, eventually, get


def is_served(daemon, seconds=DEADLINE):
    daemon.wait_until_ready(seconds)
    with Listener(daemon.broker.port) as client:
        client.publish(TOPIC, *snapshots(1))
    return worked_off(daemon, 1)("twin_kpi_forecast") is not None and get(f"{daemon.url}/-/healthy")[0] == 200


@pytest.mark.parametrize(
    "options", ["-V 5 -t plant", "-V 31 -t plant", "-i plant/line1 -t plant", "-t Überwachung/temp"]
)
def test_it_serves_clients_of_every_kind_on_one_port(tmp_path, options):
    with running(write_config(tmp_path)) as (daemon, _), Listener(daemon.broker.port, "#") as client:
        address = ["-h", "127.0.0.1", "-p", str(daemon.broker.port)]
        command = [program("mosquitto_pub"), *address, *options.split(), "-q", "1", "-m", "21"]
        subprocess.run(command, check=True, timeout=30)
        eventually(lambda: client.payloads(options.split()[-1]) == [b"21"], 30)
        assert is_served(daemon)


def test_a_broker_that_lives_and_passes_nothing_shows_and_is_restarted(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(embedded, "_WATCH_SECONDS", 0.25, raising=False)
    with running(write_config(tmp_path)) as (daemon, _):
        daemon._embedded._process.send_signal(signal.SIGSTOP)
        eventually(lambda: get(f"{daemon.url}/-/healthy")[0] == 503, 30)
        eventually(lambda: "the embedded broker passed no message for 2.5 s and was restarted" in caplog.text)
        assert is_served(daemon)
        assert scrape(daemon)("twin_embedded_broker_restarts_total") == 1


def test_a_broker_that_dies_is_restarted_once_its_port_is_free(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(embedded, "_WATCH_SECONDS", 0.25, raising=False)
    with running(write_config(tmp_path)) as (daemon, _), socket.socket() as squatter:
        start = daemon._embedded.start

        def start_after_the_squatter():
            daemon._embedded.start = start
            squatter.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            squatter.bind(daemon.broker)
            squatter.listen()
            start()

        daemon._embedded.start = start_after_the_squatter
        daemon._embedded._process.kill()
        eventually(lambda: "cannot be restarted (Address already in use" in get(f"{daemon.url}/-/ready")[1])
        assert get(f"{daemon.url}/-/healthy")[0] == 503 and scrape(daemon)("twin_broker_connected") == 0
        squatter.close()
        eventually(lambda: "the embedded broker died (signal 9) and was restarted" in caplog.text)
        assert is_served(daemon)
