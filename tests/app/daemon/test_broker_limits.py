"""Brokers that allow less than the daemon would like, retained and oversize messages, and WebSockets."""

import json
import select
import socket
import threading
import tracemalloc
from contextlib import suppress
from subprocess import run

import pytest

from tests.app.daemon.support import (
    TOPIC,
    backtest,
    in_process,
    running,
    scrape,
    snapshots,
    store_directly,
    stored,
    worked_off,
    write_config,
)
from tests.needs import free_port, program
from tests.servers import DEADLINE, Listener, Mosquitto, eventually, make_certificate
from twin.app.daemon.daemon import Daemon
from twin.core.errors import InputError
from twin.ingest.messages import MOST_BYTES
from twin.ingest.settings_file import load_settings

RESULT, REJECTED = "twin/support/result", "twin/support/rejected"
OPEN = "allow_anonymous true"


def rejected(daemon):
    return scrape(daemon)("twin_snapshots_total", outcome="rejected")


def send(port, payload, *options):
    """Publish with Mosquitto's own client, in a process of its own."""
    command = [program("mosquitto_pub"), "-h", "127.0.0.1", "-p", str(port), "-t", TOPIC, "-q", "1", "-s"]
    run([*command, *options], input=payload, check=True)


def test_it_works_without_retained_messages_and_at_qos_0_and_says_what_that_costs(tmp_path, caplog):
    messages = snapshots(3)
    (tmp_path / "s.jsonl").write_text("\n".join(map(json.dumps, messages)))
    with Mosquitto(tmp_path, f"{OPEN}\nretain_available false\nmax_qos 0") as broker:
        config = write_config(tmp_path, broker)
        with running(config) as (_, client):
            in_process("replay", tmp_path / "s.jsonl", config=config)
            eventually(lambda: len(client.documents(RESULT)) == 3)
            assert client.documents(RESULT) == backtest(config, messages)
    assert "allows only QoS 0" in caplog.text and "keeps no retained messages" in caplog.text
    assert "password" not in caplog.text and "lost the connection" not in caplog.text


@pytest.mark.parametrize(
    ("limit", "cause"),
    [
        ("max_packet_size 1500", "maximum packet size is 1,500 bytes"),
        ("message_size_limit 1500", "too large"),
    ],
)
def test_a_result_that_is_too_large_is_named_and_blocks_nothing(tmp_path, caplog, limit, cause):
    with Mosquitto(tmp_path, f"{OPEN}\n{limit}") as broker:
        config = write_config(tmp_path, broker)
        store_directly(config, snapshots(5))
        with running(config) as (daemon, client):
            worked_off(daemon, 5)
            client.publish(TOPIC, b"behind the results")
            eventually(lambda: client.documents(REJECTED))
            assert len(stored(daemon.store)) == 5 and not client.payloads(RESULT)
            daemon.wait_until_ready(DEADLINE)
    (first, *_) = (line for line in caplog.text.splitlines() if f"refused a message on {RESULT}" in line)
    assert cause in first and "user" not in first
    assert "client id" not in caplog.text


def test_a_shorter_session_than_was_asked_for_is_warned_of(tmp_path, caplog):
    """Mosquitto 2.0 grants any, so a relay adds the limit of an hour to its CONNACK."""

    def relay(server):
        client, _ = server.accept()
        with client, socket.create_connection(("127.0.0.1", broker.port)) as upstream, suppress(OSError):
            upstream.sendall(client.recv(4096))
            _, length, *flags, stated_length = upstream.recv(5, socket.MSG_WAITALL)
            client.sendall(bytes([0x20, length + 5, *flags, stated_length + 5, 0x11]) + (3600).to_bytes(4))
            while data := (source := select.select([client, upstream], [], [])[0][0]).recv(4096):
                (upstream if source is client else client).sendall(data)

    with Mosquitto(tmp_path) as broker, socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=relay, args=(server,), daemon=True).start()
        broker.url = f"mqtt://127.0.0.1:{server.getsockname()[1]}"
        with Daemon(load_settings(write_config(tmp_path, broker))) as daemon:
            daemon.wait_until_ready(DEADLINE)
    assert "messages for only 3,600 s while it is away" in caplog.text


def test_a_session_lost_while_the_daemon_was_away_is_warned_of(tmp_path, caplog):
    with Mosquitto(tmp_path) as broker:
        config = write_config(tmp_path, broker)
        for _ in range(2):
            with running(config):
                assert "lost the session" not in caplog.text
        broker.kill()
        (tmp_path / "mosquitto.db").unlink(missing_ok=True)
        broker.start()
        with running(config):
            assert caplog.text.count("has lost the session") == 1


def test_a_retained_bad_message_is_rejected_once_and_clearing_it_is_no_error(tmp_path):
    good = snapshots(2)
    with Mosquitto(tmp_path) as broker:
        config = write_config(tmp_path, broker)
        with running(config) as (daemon, client):
            client.publish(TOPIC, b"not JSON", retain=True)
            eventually(lambda: rejected(daemon) == 1)
        with running(config) as (daemon, client):
            client.publish(TOPIC, b"", retain=True)
            client.publish(TOPIC, good[0])
            worked_off(daemon, 1)
            assert rejected(daemon) == 1
            client.publish(TOPIC, b"not JSON", good[1])
            worked_off(daemon, 2)
            assert rejected(daemon) == 2


def test_a_shared_subscription_is_refused_with_the_topic_to_write(tmp_path):
    config = write_config(tmp_path, twins={"support": 'messages.topic = "$share/twins/plant/state"'})
    with pytest.raises(InputError, match=r"shared subscription.*write 'plant/state'"):
        load_settings(config)


def test_an_oversize_message_is_counted_in_little_memory(tmp_path):
    huge = b"x" * (3 * MOST_BYTES)
    with (
        Mosquitto(tmp_path) as broker,
        Daemon(load_settings(write_config(tmp_path, broker))) as daemon,
        Listener(broker.port, RESULT) as client,
    ):
        daemon.wait_until_ready(DEADLINE)
        tracemalloc.start()
        try:
            send(broker.port, huge, "-V", "5", "-D", "publish", "content-type", "text/plain")
            eventually(lambda: daemon.store.journal.tally("support").rejected)
            _, peak = tracemalloc.get_traced_memory()
        finally:
            tracemalloc.stop()
        client.publish(TOPIC, *snapshots(1))
        worked_off(daemon, 1)
        (rejection,) = daemon.store.history.recent_rejections("support", 10)
    assert rejection.size == len(huge) and f"has {len(huge):,} bytes" in rejection.reason
    assert peak < len(huge) / 4


@pytest.mark.parametrize("scheme", ["ws", "wss"])
def test_it_works_over_a_websocket(tmp_path, scheme):
    port, (certificate, key), messages = free_port(), make_certificate(tmp_path, "broker"), snapshots(2)
    listener = [OPEN, f"listener {port} 127.0.0.1", "protocol websockets"]
    tls = [f"certfile {certificate}", f"keyfile {key}"] if scheme == "wss" else []
    with Mosquitto(tmp_path, "\n".join(listener + tls)) as broker, Listener(broker.port, RESULT) as client:
        broker.url = f"{scheme}://127.0.0.1:{port}"
        config = write_config(tmp_path, broker, process=f'mqtt.ca_file = "{certificate}"' if tls else "")
        with Daemon(load_settings(config)) as daemon:
            daemon.wait_until_ready(DEADLINE)
            client.publish(TOPIC, *messages)
            eventually(lambda: len(client.documents(RESULT)) == 2)
    assert client.documents(RESULT) == backtest(config, messages)


def test_a_websocket_url_for_a_plain_port_is_named(tmp_path):
    with Mosquitto(tmp_path) as broker:
        broker.url = f"ws://127.0.0.1:{broker.port}/ws?key=horse"
        with Daemon(load_settings(write_config(tmp_path, broker))) as daemon:
            eventually(lambda: "did not open a WebSocket at /ws (" in "".join(daemon.problems()))
