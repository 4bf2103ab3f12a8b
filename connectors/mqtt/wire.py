"""The pieces of which MQTT packets are made."""

CONNECT, CONNACK, PUBLISH, PUBACK, PUBREC, PUBREL, PUBCOMP = range(1, 8)
SUBSCRIBE, SUBACK, UNSUBSCRIBE, UNSUBACK, PINGREQ, PINGRESP, DISCONNECT = range(8, 15)
# The most that a packet's length field can say.
MOST_LENGTH = 2**28 - 1


def variable_integer(value: int) -> bytes:
    """Encode a number as MQTT does lengths: seven bits a byte, the lowest first."""
    encoded = bytearray()
    while value > 0x7F:
        encoded.append(value & 0x7F | 0x80)
        value >>= 7
    encoded.append(value)
    return bytes(encoded)


def publish_size(topic: str, payload_bytes: int, qos: int) -> int:
    """Count the bytes of an MQTT 5 PUBLISH with no properties, as a Maximum Packet Size does."""
    length = 2 + len(topic.encode()) + (2 if qos else 0) + 1 + payload_bytes
    return 1 + len(variable_integer(length)) + length
