"""What clients expect of a broker. Each check takes a `Clients`, and raises AssertionError if it is not met.

The tests hold the embedded broker to these, and Mosquitto too, which shows that the checks are right.
"""

import queue
import threading
import time
from contextlib import ExitStack

from paho.mqtt.client import CallbackAPIVersion, Client, MQTTv5, MQTTv31, MQTTv311
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.subscribeoptions import SubscribeOptions

CHECKS = []


def check(function):
    CHECKS.append(function)
    return function


def properties(packet, **values):
    made = Properties(packet)
    for name, value in values.items():
        setattr(made, name, value)
    return made


class Peer:
    """A connected paho client. `stated` are the properties of its CONNECT, under MQTT 5."""

    def __init__(self, port, version, patience, name="", *, lasting=False, keepalive=60, will=None, **stated):
        self._patience, self._heard, self._answers = patience, queue.Queue(), queue.Queue()
        self.gone = threading.Event()
        clean = None if version == MQTTv5 else not lasting
        self.paho = client = Client(
            CallbackAPIVersion.VERSION2, name, clean, protocol=version, reconnect_on_failure=False
        )
        client.on_connect = lambda _, __, flags, reason, ___: self._answers.put((flags, reason))
        client.on_subscribe = lambda _, __, ___, reasons, ____: self._answers.put(reasons)
        client.on_unsubscribe = client.on_subscribe
        client.on_message = lambda _, __, message: self._heard.put(message)
        client.on_disconnect = lambda *_: self.gone.set()
        if will:
            client.will_set(**will)
        options = {}
        if version == MQTTv5:
            stated = {"SessionExpiryInterval": 600 * lasting} | stated
            options = {"clean_start": not lasting, "properties": properties(PacketTypes.CONNECT, **stated)}
        client.connect("127.0.0.1", port, keepalive, **options)
        client.loop_start()
        flags, reason = self._next(self._answers)
        assert not reason.is_failure, reason
        self.resumed = flags.session_present

    def _next(self, waiting):
        try:
            return waiting.get(timeout=self._patience)
        except queue.Empty:
            raise AssertionError("nothing came") from None

    def subscribe(self, topic, qos=1, identifier=None, **options):
        stated = identifier and properties(PacketTypes.SUBSCRIBE, SubscriptionIdentifier=identifier)
        wishes = {"options": SubscribeOptions(qos, **options)} if options else {"qos": qos}
        self.paho.subscribe(topic, **wishes, properties=stated)
        self.granted = self._next(self._answers)[0]
        return self

    def unsubscribe(self, topic):
        self.paho.unsubscribe(topic)
        self._next(self._answers)

    def publish(self, topic, payload, qos=1, retain=False, **stated):
        made = properties(PacketTypes.PUBLISH, **stated) if stated else None
        sent = self.paho.publish(topic, payload, qos, retain, made)
        sent.wait_for_publish(self._patience)
        assert sent.is_published()

    def message(self):
        return self._next(self._heard)

    def payloads(self, count):
        return [self.message().payload for _ in range(count)]

    def leave(self):
        self.paho.disconnect()
        self.paho.loop_stop()

    def vanish(self):
        self.paho.socket().shutdown(2)
        self.paho.loop_stop()


class Clients(ExitStack):
    """Makes peers of one broker. `port_5` is for a broker that needs another port for MQTT 5."""

    def __init__(self, port, patience, port_5=None):
        super().__init__()
        self.patience, self._port, self._port_5 = patience, port, port_5 or port

    def __call__(self, version=MQTTv311, *name, **options):
        peer = Peer(
            self._port_5 if version == MQTTv5 else self._port, version, self.patience, *name, **options
        )
        self.callback(peer.leave)
        return peer


def round_trip(peer, topic="t"):
    peer.subscribe(topic).publish(topic, b"back")
    assert peer.payloads(1) == [b"back"]


@check
def mqtt_31(clients):
    round_trip(clients(MQTTv31, "old"))


@check
def mqtt_311(clients):
    round_trip(clients())


@check
def mqtt_5(clients):
    round_trip(clients(MQTTv5))


@check
def no_keepalive(clients):
    round_trip(clients(keepalive=0))


@check
def a_client_id_with_a_slash(clients):
    round_trip(clients(MQTTv311, "plant/line#1"))


@check
def a_topic_that_begins_beyond_ascii(clients):
    reader = clients().subscribe("+/temp")
    clients().publish("Überwachung/temp", b"21")
    assert reader.message().topic == "Überwachung/temp"


@check
def a_subscription_to_system_topics(clients):
    round_trip(clients().subscribe("$SYS/none/#"))


@check
def properties_reach_mqtt_5_and_spare_311(clients):
    old, new = clients().subscribe("t"), clients(MQTTv5).subscribe("t", identifier=7)
    clients(MQTTv5).publish("t", b"x", ContentType="text/plain", UserProperty=("unit", "°C"))
    assert old.payloads(1) == [b"x"]
    stated = new.message().properties
    assert (stated.ContentType, stated.UserProperty) == ("text/plain", [("unit", "°C")])
    assert stated.SubscriptionIdentifier == [7]


@check
def topic_aliases(clients):
    reader, writer = clients(MQTTv5).subscribe("t"), clients(MQTTv5)
    writer.publish("t", b"1", TopicAlias=1)
    writer.publish("", b"2", TopicAlias=1)
    assert reader.payloads(2) == [b"1", b"2"]


@check
def each_qos_arrives_once_at_the_lower_of_the_two(clients):
    reader, writer = clients().subscribe("t", 1), clients()
    for qos in (0, 1, 2, 1):
        writer.publish("t", bytes([qos]), qos)
        message = reader.message()
        assert (message.payload, message.qos) == (bytes([qos]), min(qos, 1))


@check
def retained_messages_are_replaced_and_cleared(clients):
    writer = clients()
    for topic, payload in (("r/a", b"old"), ("r/a", b"new"), ("r/b", b"gone"), ("r/b", b"")):
        writer.publish(topic, payload, retain=True)
    reader = clients().subscribe("r/#")
    writer.publish("r/c", b"live")
    heard = [reader.message() for _ in range(2)]
    assert [(each.payload, each.retain) for each in heard] == [(b"new", True), (b"live", False)]


@check
def retained_messages_come_again_in_a_resumed_session(clients):
    clients().publish("again", b"kept", 0, retain=True)
    for _ in range(2):
        reader = clients(MQTTv311, "again", lasting=True).subscribe("again", 0)
        assert reader.payloads(1) == [b"kept"]
        reader.leave()


@check
def subscription_options(clients):
    writer, reader = clients(), clients(MQTTv5)
    writer.publish("options", b"stored", retain=True)
    reader.subscribe("options", noLocal=True, retainAsPublished=True, retainHandling=2)
    reader.publish("options", b"own")
    writer.publish("options", b"", retain=True)
    message = reader.message()
    assert (message.payload, message.retain) == (b"", True)


@check
def unsubscribing(clients):
    reader = clients().subscribe("u/+")
    reader.unsubscribe("u/+")
    reader.publish("u/1", b"unheard")
    round_trip(reader)


@check
def a_queue_for_an_absent_client(clients):
    clients(MQTTv311, "absent", lasting=True).subscribe("q").leave()
    writer, payloads = clients(), [b"%d" % each for each in range(300)]
    for payload in payloads:
        writer.publish("q", payload)
    reader = clients(MQTTv311, "absent", lasting=True)
    assert reader.resumed and reader.payloads(300) == payloads
    reader.leave()
    assert not clients(MQTTv311, "absent").resumed


@check
def what_was_not_acknowledged_comes_again(clients):
    reader = clients(MQTTv311, "forgetful", lasting=True).subscribe("f")
    reader.paho.manual_ack_set(True)
    clients().publish("f", b"twice")
    reader.message()
    reader.vanish()
    assert clients(MQTTv311, "forgetful", lasting=True).payloads(1) == [b"twice"]


@check
def a_last_will_only_without_a_goodbye(clients):
    reader = clients().subscribe("will")
    clients(will={"topic": "will", "payload": b"polite"}).leave()
    clients(will={"topic": "will", "payload": b"vanished"}).vanish()
    assert reader.payloads(1) == [b"vanished"]


@check
def a_namesake_takes_over(clients):
    first = clients(MQTTv311, "namesake")
    round_trip(clients(MQTTv311, "namesake"))
    assert first.gone.wait(clients.patience)


@check
def a_shared_subscription_gives_each_message_to_one(clients):
    readers, writer = [clients(MQTTv5).subscribe("$share/g/s") for _ in range(2)], clients()
    for payload in (b"1", b"2"):
        writer.publish("s", payload)
    assert {reader.message().payload for reader in readers} == {b"1", b"2"}


@check
def a_clients_largest_packet(clients):
    reader, writer = clients(MQTTv5, MaximumPacketSize=100).subscribe("m"), clients()
    writer.publish("m", b"x" * 200, 0)
    writer.publish("m", b"small")
    assert reader.payloads(1) == [b"small"]


@check
def messages_expire(clients):
    writer = clients(MQTTv5)
    writer.publish("e/brief", b"brief", retain=True, MessageExpiryInterval=1)
    writer.publish("e/long", b"long", retain=True, MessageExpiryInterval=600)
    time.sleep(2.1)  # Mosquitto counts whole seconds.
    reader = clients(MQTTv5).subscribe("e/brief").subscribe("e/long")
    message = reader.message()
    assert message.payload == b"long" and 0 < message.properties.MessageExpiryInterval < 600


@check
def a_message_of_eight_megabytes(clients):
    reader = clients().subscribe("big")
    clients().publish("big", b"x" * (8 << 20))
    assert len(reader.message().payload) == 8 << 20
