"""The session and the publisher, against Mosquitto."""

import threading
from contextlib import contextmanager

import pytest

from connectors.mqtt.connection import Login
from connectors.mqtt.publisher import Publisher, PublishError
from connectors.mqtt.session import Session
from tests.needs import free_port
from tests.servers import Listener, Mosquitto, eventually


class Box:
    def __init__(self):
        self.payloads, self.before_keeping = [], lambda: None

    def topics(self):
        return ["in"]

    def receive(self, messages):
        self.before_keeping()
        self.payloads += [each.payload for each in messages]

    def outgoing(self, after, most):
        return []

    def begin_afresh(self):
        pass


@contextmanager
def connected(broker, box, **options):
    session = Session(lambda: Login("127.0.0.1", broker.port, "box", lasting=True, **options), box)
    session.start()
    try:
        eventually(lambda: session.connected)
        yield session
    finally:
        session.stop()


def send(broker, *payloads):
    with Listener(broker.port) as client:
        client.publish("in", *payloads)


@pytest.mark.parametrize("version_5", [True, False])
def test_exactly_the_messages_that_were_not_kept_come_again(tmp_path, version_5):
    first, second = Box(), Box()
    with Mosquitto(tmp_path) as broker:
        with connected(broker, first, version_5=version_5) as session:
            send(broker, b"kept")
            eventually(lambda: first.payloads)
            first.before_keeping = lambda: 1 / 0
            send(broker, b"one", b"two")
            eventually(lambda: "division by zero" in (session.problem or ""))
        with connected(broker, second, version_5=version_5):
            eventually(lambda: len(second.payloads) >= 2)
    assert (first.payloads, second.payloads) == ([b"kept"], [b"one", b"two"])


def test_an_old_acknowledgement_confirms_nothing_on_a_restarted_broker(tmp_path):
    """Both messages have packet id 1, and the first is still being kept when the second is sent."""
    box, keeping, restarted = Box(), threading.Event(), threading.Event()
    box.before_keeping = lambda: (keeping.set(), restarted.wait())
    with Mosquitto(tmp_path) as broker, connected(broker, box):
        send(broker, b"old")
        eventually(keeping.is_set)
        broker.kill()
        (tmp_path / "mosquitto.db").unlink(missing_ok=True)
        broker.start()
        with Listener(broker.port, "in", "box"):
            pass
        box.before_keeping = lambda: None
        send(broker, b"new")
        restarted.set()
        eventually(lambda: box.payloads == [b"old", b"new"], explain=lambda: box.payloads)


def test_the_publisher_rides_out_a_restart_and_keeps_the_order(tmp_path):
    payloads, box = [b"%d" % each for each in range(300)], Box()
    with Mosquitto(tmp_path) as broker, connected(broker, box):
        with Publisher(lambda: Login("127.0.0.1", broker.port, "sender"), patience=None) as publisher:
            for number, payload in enumerate(payloads):
                publisher.publish("in", payload)
                if number == 150:
                    broker.stop()
                    broker.start()
        eventually(lambda: payloads[-1] in box.payloads)
    assert list(dict.fromkeys(box.payloads)) == payloads


def test_the_publisher_says_when_there_is_no_broker_or_it_refuses_a_message(tmp_path):
    with (
        pytest.raises(PublishError, match="cannot reach"),
        Publisher(lambda: Login("127.0.0.1", free_port(), "a"), 1),
    ):
        pass
    (tmp_path / "rights").write_text("topic readwrite allowed\n")
    with (
        Mosquitto(tmp_path, f"allow_anonymous true\nacl_file {tmp_path}/rights") as broker,
        pytest.raises(PublishError, match="refused a message on forbidden"),
        Publisher(lambda: Login("127.0.0.1", broker.port, "a"), 30) as publisher,
    ):
        publisher.publish("forbidden", b"")
