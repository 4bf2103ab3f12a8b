"""The embedded broker's side of MQTT."""

import socket
import time
from contextlib import contextmanager, suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from paho.mqtt.client import MQTTv5, MQTTv311

from connectors.mqtt.broker import EmbeddedBroker
from tests.connectors.broker_checks import CHECKS, Clients, properties, round_trip
from tests.servers import DEADLINE, Mosquitto, eventually

HELLO_5 = b"\x10\x0d\x00\x04MQTT\x05\x02\x00\x00\x00\x00\x00"
HELLO_311 = b"\x10\x0c\x00\x04MQTT\x04\x02\x00\x00\x00\x00"


@contextmanager
def embedded(packet_bytes=32 << 20, queue_bytes=64 << 20, login=None):
    broker = EmbeddedBroker("127.0.0.1", 0, packet_bytes=packet_bytes, queue_bytes=queue_bytes, login=login)
    broker.start()
    try:
        yield broker
    finally:
        broker.stop()


@pytest.fixture(scope="module")
def ours():
    with embedded() as broker:
        yield broker


@pytest.fixture(scope="module")
def mosquitto(tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("mosquitto")) as broker:
        yield broker


def answer_to(broker, data, *, hang_up=False):
    """All that the broker sends until it closes the connection."""
    with socket.create_connection(("127.0.0.1", broker.port), DEADLINE) as client:
        client.sendall(data)
        if hang_up:
            with suppress(OSError):
                client.shutdown(socket.SHUT_WR)
        with suppress(ConnectionResetError), client.makefile("rb") as answer:
            return answer.read()


@pytest.mark.parametrize("check", CHECKS, ids=lambda check: check.__name__)
@pytest.mark.parametrize("broker", ["ours", "mosquitto"])
def test_it_does_what_clients_expect_as_mosquitto_does(request, broker, check):
    with Clients(request.getfixturevalue(broker).port, DEADLINE) as clients:
        check(clients)


@pytest.mark.parametrize(
    ("data", "ending", "logged"),
    [
        (b"\x16\x03\x01\x02\x00", b"", "it speaks TLS"),
        (b"GET /mqtt HTTP/1.1\r\n", b"", "it speaks HTTP or WebSocket"),
        (HELLO_311.replace(b"MQTT\x04", b"MQTT\x06"), b"\x20\x02\x00\x01", "none of MQTT 3.1, 3.1.1 and 5"),
        (HELLO_311.replace(b"\x04\x02", b"\x04\x00"), b"\x20\x02\x00\x02", "has no client id"),
        (HELLO_5 + b"\x30\x06\x00\x03a/#\x00", b"\xe0\x02\x90\x00", "it publishes on 'a/#'"),
        (HELLO_5 + b"\x30\x05\x00\x02\xdcb\x00", b"\xe0\x02\x81\x00", "is not text in UTF-8"),
        (HELLO_5 + b"\x30\x06\x00\x00\x03\x23\x00\x07", b"\xe0\x02\x94\x00", "topic alias 7"),
        (
            HELLO_5 + b"\x30\xff\xff\xff\x7f",
            b"\xe0\x02\x95\x00",
            "268,435,455 bytes; the limit is 33,554,432",
        ),
        (HELLO_5.replace(b"\x02\x00\x00", b"\x02\x00\x01"), b"\xe0\x02\x8d\x00", "longer than its keepalive"),
    ],
)
def test_a_refusal_is_answered_and_logged(ours, caplog, data, ending, logged):
    assert answer_to(ours, data).endswith(ending)
    eventually(lambda: logged in caplog.text)


def test_a_repeat_at_qos_2_is_passed_on_once(ours):
    publish, release = b"\x34\x07\x00\x024s\x00\x09!", b"\x62\x02\x00\x09"
    with Clients(ours.port, DEADLINE) as clients:
        reader = clients().subscribe("4s")
        answer = answer_to(ours, HELLO_311 + publish * 2 + release + publish[:-1] + b"?", hang_up=True)
        assert reader.payloads(2) == [b"!", b"?"]
    assert answer[4:] == b"\x50\x02\x00\x09" * 2 + b"\x70\x02\x00\x09" + b"\x50\x02\x00\x09"


def test_a_will_waits_for_its_delay_and_a_session_ends_at_its_expiry(ours):
    will = {"topic": "late", "payload": b"gone", "properties": properties(99, WillDelayInterval=600)}
    with Clients(ours.port, DEADLINE) as clients:
        reader, writer = (
            clients().subscribe("late"),
            clients(MQTTv5, "brief", will=will, SessionExpiryInterval=1),
        )
        began = time.monotonic()
        writer.vanish()
        assert reader.payloads(1) == [b"gone"] and time.monotonic() - began >= 1
        assert not clients(MQTTv5, "brief", lasting=True).resumed


def test_a_full_queue_loses_its_oldest_and_they_are_counted(caplog):
    with embedded(queue_bytes=100_000) as broker, Clients(broker.port, DEADLINE) as clients:
        clients(MQTTv311, "absent", lasting=True).subscribe("q").leave()
        writer = clients()
        for number in range(10):
            writer.publish("q", bytes([number]) * 30_000)
        assert [each[0] for each in clients(MQTTv311, "absent", lasting=True).payloads(3)] == [7, 8, 9]
        eventually(lambda: broker.lost == 7)
    assert caplog.text.count("drops the oldest messages for 'absent'") == 1


def test_a_wrong_login_is_refused_and_its_password_not_logged(caplog):
    hello = b"\x10\x19\x00\x04MQTT\x04\xc2\x00\x00\x00\x00\x00\x04twin\x00\x05"
    with embedded(login=("twin", "right")) as broker:
        for attempt, code in ((hello + b"right", 0), (hello + b"horse", 4), (HELLO_311, 4)):
            assert answer_to(broker, attempt, hang_up=True) == bytes([0x20, 2, 0, code])
        eventually(lambda: "user name or password is wrong" in caplog.text)
    assert "horse" not in caplog.text


def test_garbled_packets_cost_only_their_own_connection(caplog):
    packets = st.builds(
        lambda first, body: bytes([first, len(body)]) + body, st.integers(0, 255), st.binary(max_size=20)
    )
    with embedded() as broker, Clients(broker.port, DEADLINE) as clients:
        bystander = clients()

        @settings(max_examples=300, deadline=None)
        @given(st.sampled_from([b"", HELLO_311, HELLO_5]), st.lists(packets, max_size=3))
        def garble(hello, rest):
            answer_to(broker, hello + b"".join(rest), hang_up=True)

        garble()
        round_trip(bystander)
    assert "a fault in the broker" not in caplog.text
