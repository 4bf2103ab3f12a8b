"""The session and the publisher, against Mosquitto."""

import threading
from contextlib import contextmanager

import pytest
from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.client import topic_matches_sub

from connectors.mqtt.connection import Login, Message
from connectors.mqtt.publisher import Publisher, PublishError
from connectors.mqtt.session import Session
from connectors.mqtt.stream import KEPT_BYTES
from connectors.mqtt.topics import matches
from tests.needs import free_port
from tests.servers import Listener, Mosquitto, eventually


class Box:
    def __init__(self, *topics):
        self.payloads, self.before_keeping, self._topics = [], lambda: None, topics or ["in"]

    def topics(self):
        return self._topics

    def receive(self, messages):
        self.before_keeping()
        self.payloads += [each.payload for each in messages]

    def outgoing(self, after, most):
        return []

    def begin_afresh(self):
        pass


@contextmanager
def connected(broker, box, record=None, **options):
    session = Session(lambda: Login("127.0.0.1", broker.port, "box", lasting=True, **options), box, record)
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


class Record(dict):
    filters, note = dict.get, dict.__setitem__


def test_wildcards_keep_delivering_and_those_of_an_earlier_run_are_dropped(tmp_path):
    first, second, record = Box("old/#", "new/+"), Box("new/+"), Record()
    with Mosquitto(tmp_path) as broker, Listener(broker.port, "command") as client:
        with connected(broker, first, record) as session:
            for count in (1, 2):
                client.publish("old/a/b", b"heard")
                eventually(lambda count=count: len(first.payloads) == count)
            session.send(Message("command", b"once", qos=0))
            assert eventually(lambda: client.payloads("command")) == [b"once"]
        with connected(broker, second, record):
            client.publish("old/c", b"unheard")
            client.publish("new/c", b"heard")
            assert eventually(lambda: second.payloads) == [b"heard"]


def test_a_message_that_a_311_broker_hangs_up_on_blocks_nothing(tmp_path, caplog):
    waiting = {key: Message("out", b"x" * size) for key, size in enumerate([1, 3000, 2, 3], 1)}
    refusals = []

    class Sender(Box):
        def outgoing(self, after, most):
            return [each for each in waiting.items() if each[0] > after][:most]

        def confirm(self, answers):
            refusals.extend((waiting.pop(key).size, why) for key, why in answers)

    with (
        Mosquitto(tmp_path, "allow_anonymous true\nmax_packet_size 2000") as broker,
        Listener(broker.port, "out") as client,
        connected(broker, Sender(), version_5=False),
    ):
        eventually(lambda: not waiting and b"xxx" in client.payloads("out"))
    assert list(dict.fromkeys(client.payloads("out"))) == [b"x", b"xx", b"xxx"]
    ((size, why),) = (each for each in refusals if each[1])
    assert size == 3000 and "too large" in why and "client id" not in caplog.text


def test_a_message_that_takes_longer_than_the_keepalive_to_come_is_not_taken_for_silence(tmp_path, caplog):
    port, box = free_port(), Box()
    slow = f"allow_anonymous true\nlistener {port} 127.0.0.1\nprotocol websockets"  # 40 kB a second.
    with Mosquitto(tmp_path, slow) as broker, Listener(broker.port) as client:
        broker.port = port
        with connected(broker, box, websocket_path="/", keepalive=1, most_bytes=20_000):
            client.publish("in", b"x" * 150_000, b"behind")
            eventually(lambda: len(box.payloads) == 2)
            assert box.payloads == [b"x" * KEPT_BYTES, b"behind"]
            assert "lost the connection" not in caplog.text


def levels(*choices):
    return st.lists(st.sampled_from(choices), min_size=1, max_size=3).map("/".join)


@given(levels("a", "b", "", "$s", "+"), st.sampled_from(["", "/#"]), levels("a", "b", "", "$s"))
def test_filters_match_as_in_paho(start, end, topic):
    assert matches(start + end, topic) == topic_matches_sub(start + end, topic)
    assert matches("#", topic) == topic_matches_sub("#", topic)
